"""Rows of cells from JSON records, which stand one to a line or in one list."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from cics_gym.errors import CICSError, LimitError
from cics_gym.reading.files.grid import MAX_COLUMNS, Grid, cell_of, check_grid_size
from cics_gym.reading.files.json_file import check_extent, parse_json, parse_json_line

# No line of a single JSON value both ends an object and is followed by one that starts another.
NEXT_RECORD = re.compile(r"\}[ \t]*[\r\n]\s*\{")


def holds_records(text: str, suffix: str) -> bool:
    """Tell records from an instance file, which is one object."""
    is_one_record = suffix in (".jsonl", ".ndjson") and '"alternatives"' not in text
    return is_one_record or text.lstrip().startswith("[") or bool(NEXT_RECORD.search(text))


def records_grid(text: str) -> Grid:
    """Make a column of each key. Those of a nested object are joined by dots, and a list is left as text."""
    if text.lstrip().startswith("["):
        numbered = list(enumerate(parse_json(text), 1))
    else:
        check_extent(text)
        check_grid_size(text.count("\n"), 0)
        numbered = [(at, parse_json_line(line, at)) for at, line in enumerate(text.split("\n"), 1) if line.strip()]
    check_grid_size(len(numbered), 0)
    records = [(at, _flat_record(record, at)) for at, record in numbered]
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    if len(keys) > MAX_COLUMNS:
        raise LimitError(f"the records have more than the limit of {MAX_COLUMNS:,} keys")
    check_grid_size(len(records), len(records) * len(keys))
    return Grid([(0, [key.strip() for key in keys])], lambda _: _rows(records, keys), has_known_header=True)


def _rows(records: Sequence[tuple[int, dict[str, Any]]], keys: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    return ((at, list(map(cell_of, map(record.get, keys)))) for at, record in records)


def _flat_record(record: Any, at: int) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise CICSError(f'row {at}: expected a record such as {{"name": "A", "value": 1}}, got {type(record).__name__}')
    if {dict, list}.isdisjoint(map(type, record.values())):
        return record
    flat = dict(pairs := list(_leaves(record, "")))
    if len(flat) < len(pairs):
        raise CICSError(f"row {at}: a key with a dot has the name of a nested one; rename it")
    return flat


def _leaves(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, content in record.items():
        if isinstance(content, dict):
            yield from _leaves(content, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(content) if isinstance(content, list) else content
