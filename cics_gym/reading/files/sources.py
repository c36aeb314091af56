"""Telling what kind of file a path holds, and opening it as that kind."""

import os
from pathlib import Path

from cics_gym.errors import CICSError
from cics_gym.reading.files.archive import gunzip
from cics_gym.reading.files.arff import arff_grid, is_arff
from cics_gym.reading.files.delimited import text_grids
from cics_gym.reading.files.grid import Grid
from cics_gym.reading.files.records import holds_records, records_grid
from cics_gym.reading.files.table_options import TableOptions
from cics_gym.reading.files.text_file import MAX_TEXT_BYTES, decode_text
from cics_gym.storage import read_bytes

GZIP_MAGIC, ZIP_MAGIC, OLD_OFFICE_MAGIC = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
PARQUET_MAGIC = b"PAR1"


def open_source(path: str | os.PathLike[str], options: TableOptions) -> str | list[Grid]:
    """Return the text of a JSON instance, or each way in which a table may be cut into cells. The file may be gzipped.

    Raises:
        CICSError: The file cannot be read or is past the limits, or an option does not suit its kind.
    """
    content = read_bytes(path, MAX_TEXT_BYTES)
    if content.startswith(GZIP_MAGIC):
        content = gunzip(content)
    if content.startswith(OLD_OFFICE_MAGIC):
        raise CICSError("this is an old .xls workbook or has a password; save the sheet as CSV or as plain .xlsx")
    is_workbook, is_parquet = content.startswith(ZIP_MAGIC), content.startswith(PARQUET_MAGIC) and b"\0" in content
    if options.encoding is not None and (is_workbook or is_parquet):
        raise CICSError(f"encoding: a {'workbook' if is_workbook else 'Parquet file'} states its own")
    # The imports are deferred because openpyxl and pyarrow take a while to load.
    if is_workbook:
        from cics_gym.reading.files.workbook import workbook_grid

        return [workbook_grid(content, options.sheet)]
    if options.sheet is not None:
        raise CICSError(f"sheet: only a workbook has sheets, and this is a {'Parquet' if is_parquet else 'text'} file")
    if is_parquet:
        from cics_gym.reading.files.parquet import parquet_grid

        return [parquet_grid(content, options.wide)]
    return _of_text(
        decode_text(content, options.encoding), Path(Path(path).name.lower().removesuffix(".gz")).suffix, options
    )


def _of_text(text: str, suffix: str, options: TableOptions) -> str | list[Grid]:
    if is_arff(text):
        return [arff_grid(text)]
    if suffix != ".json" and (suffix in (".csv", ".tsv") or not text.lstrip().startswith(("{", "["))):
        return text_grids(text)
    if holds_records(text, suffix):
        return [records_grid(text)]
    if misplaced := [name for name in options.given() if name != "encoding"]:
        raise CICSError(
            f"{misplaced[0]}: is for a table, and this file is JSON with one object; a table is a list of records"
        )
    return text
