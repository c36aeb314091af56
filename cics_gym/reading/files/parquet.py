"""Rows of cells from Parquet, through pyarrow. The limits are checked on the file's metadata, before it is unpacked."""

import importlib.util
from collections.abc import Iterator
from typing import Any

from cics_gym.errors import CICSError, LimitError, require_extra
from cics_gym.reading.files.archive import MAX_UNPACKED_BYTES
from cics_gym.reading.files.frame import frame_grid
from cics_gym.reading.files.grid import MAX_CELLS, MAX_COLUMNS, Grid, cell_of, check_grid_size
from cics_gym.reading.files.json_file import MAX_NESTING

require_extra("parquet", "pyarrow", "reading Parquet")

import pyarrow as pa  # noqa: E402
import pyarrow.parquet as pq  # noqa: E402


def parquet_grid(content: bytes, wide: bool) -> Grid:
    """Number the rows from 0, as a frame's are. A pandas index is no alternative, so it has no heading if `wide`."""
    try:
        metadata = pq.read_metadata(pa.BufferReader(content))
        paths = _checked_paths(metadata)
        # Texts stay in their dictionaries, since one long text in every row would unpack to gigabytes.
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=paths).read(use_threads=False)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        if any(map(_is_pandas_type, table.schema)):
            if importlib.util.find_spec("pandas") is None:
                raise CICSError("has a column of pandas periods or intervals, which only pandas can read; install it")
            return frame_grid(table.to_pandas(), wide)
        named = [
            pair
            for name, column in zip(table.column_names, table.columns, strict=True)
            for pair in _leaves(name, column)
        ]
        # A range is not stored as a column. Like any named index, it counts as one unless the table is wide.
        for each in [each for each in index if isinstance(each, dict) and each.get("name") and not wide]:
            numbers = range(each["start"], each["stop"], each["step"])[: table.num_rows + 1]
            if len(numbers) == table.num_rows and each["name"] not in table.column_names:
                named.insert(0, (str(each["name"]), list(map(cell_of, numbers))))
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        if isinstance(error, CICSError):
            raise
        raise CICSError(f"the Parquet file is damaged or cannot be read: {str(error).splitlines()[0]}") from None
    headings = ["" if name in index and (wide or name.startswith("__")) else name.strip() for name, _ in named]
    columns = [cells for _, cells in named]
    return Grid([(-1, headings)], lambda _: enumerate(map(list, zip(*columns, strict=True))), has_known_header=True)


def _is_pandas_type(field: Any) -> bool:
    """Arrow knows such a type by name only once pandas has registered it."""
    name = (
        getattr(field.type, "extension_name", "") or (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    )
    return name.startswith("pandas.")


def _checked_paths(metadata: Any) -> list[str]:
    if metadata.num_columns > MAX_COLUMNS:
        raise LimitError(f"header: has more than the limit of {MAX_COLUMNS:,} columns")
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    check_grid_size(rows, rows * metadata.num_columns)
    chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
    if sum(each.total_uncompressed_size for each in chunks) > MAX_UNPACKED_BYTES:
        raise LimitError(f"the file unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB")
    if sum(each.num_values for each in chunks) > MAX_CELLS:
        raise LimitError(f"the table's lists have more than the limit of {MAX_CELLS:,} entries")
    leaves = [metadata.schema.column(at) for at in range(metadata.num_columns)]
    if any(each.max_definition_level > MAX_NESTING for each in leaves):
        raise LimitError(f"the file is nested deeper than the limit of {MAX_NESTING}")
    return [each.path for each in leaves]


def _leaves(name: str, column: Any) -> Iterator[tuple[str, list[str]]]:
    """Yield each column's heading and cells. The fields of a struct are joined to its name by dots."""
    if pa.types.is_struct(column.type):
        for field, part in zip(column.type, column.flatten(), strict=True):
            yield from _leaves(f"{name}.{field.name}", part)
    else:
        yield name, [cell for chunk in column.chunks for cell in _cells(chunk)]


def _cells(array: Any) -> list[str]:
    if pa.types.is_dictionary(array.type):
        known = _cells(array.dictionary)
        return ["" if at is None else known[at] for at in array.indices.to_pylist()]
    if pa.types.is_duration(array.type):
        return ["" if count is None else f"{count}{array.type.unit}" for count in array.view(pa.int64()).to_pylist()]
    if pa.types.is_nested(array.type):
        return ["[a list]"] * len(array)
    try:
        return list(map(cell_of, array.to_pylist()))
    except (ValueError, OverflowError):  # Python has no such date
        return list(map(cell_of, array.cast(pa.string()).to_pylist()))
