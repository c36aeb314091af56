"""Rows of cells from ARFF, the format of Weka, OpenML and the algorithm selection library."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cics_gym.errors import CICSError
from cics_gym.reading.files.grid import DeclaredText, Grid, NumberedRow, cell_of, check_grid_size, lacks_value

QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
ATTRIBUTE = re.compile(rf"@attribute\s+({QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
# A cell ends at a comma, a tab, a comment or the end of the line.
CELL = re.compile(rf"""[ ]*({QUOTED}|[^,'"\s%][^,\t%]*|)[ ]*(\s*,\s*|\s*%.*|\t\s*|$)""")
WEIGHT = re.compile(r"\{\s*([^{}\s]+)\s*\}")
NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?|inf(?:inity)?)", re.IGNORECASE)


class _Attribute(NamedTuple):
    name: str
    is_numeric: bool
    labels: frozenset[str] | None  # those of a nominal attribute


def is_arff(text: str) -> bool:
    """Say whether the first line that is neither blank nor a comment names a relation."""
    first = re.search(r"^[ \t]*([^%\s].*)", text, re.MULTILINE)
    return first is not None and bool(re.match(r"@relation\s", first[1], re.IGNORECASE))


def arff_grid(text: str) -> Grid:
    all_lines, attributes = re.split(r"\r\n?|\n", text), list[_Attribute]()
    check_grid_size(len(all_lines), 0)
    lines = [(at, line) for at, line in enumerate(map(str.strip, all_lines), 1) if line and line[0] != "%"]
    for position, (at, line) in enumerate(lines):
        if line.lower().startswith("@data"):
            check_grid_size(len(data := lines[position + 1 :]), len(data) * len(attributes))
            has_weights = any("{" in row and WEIGHT.fullmatch(_cells(row, number)[-1]) for number, row in data)
            header = (at, [*[each.name for each in attributes], *["weight"] * has_weights])
            rows = list(_rows(data, attributes, has_weights))
            return Grid([header], lambda _, rows=rows: rows, ",", has_known_header=True, has_weights=has_weights)  # type: ignore[misc]
        if found := ATTRIBUTE.match(line):
            nominal = re.match(r"\{(.*)\}", found[2])
            labels = frozenset(map(_unquoted, _cells(nominal[1].strip(), at))) if nominal else None
            attributes.append(
                _Attribute(_unquoted(found[1]), bool(re.match("(?i)numeric|real|integer", found[2])), labels)
            )
    raise CICSError("the ARFF file has no @DATA line")


def _rows(data: list[tuple[int, str]], attributes: list[_Attribute], has_weights: bool) -> Iterator[NumberedRow]:
    for at, line in data:
        if line.startswith("{"):
            raise CICSError(f"line {at}: is sparse ARFF; save the table in the dense form")
        cells = _cells(line, at) if re.search("['\"%\t]", line) else list(map(str.strip, line.split(",")))
        weight = cells.pop()[1:-1].strip() if has_weights and WEIGHT.fullmatch(cells[-1]) else "1"
        if len(cells) != len(attributes):
            raise CICSError(f"line {at}: has {len(cells)} cells, but there are {len(attributes)} attributes")
        typed = [_typed(cell, attribute, at) for cell, attribute in zip(cells, attributes, strict=True)]
        yield at, [*typed, _typed(weight, _Attribute("weight", True, None), at)] if has_weights else typed


def _typed(cell: str, attribute: _Attribute, at: int) -> str:
    if cell == "?":
        return ""
    text = _unquoted(cell)
    if attribute.is_numeric and NUMBER.fullmatch(text):
        return cell_of(float(text))
    if attribute.is_numeric and not lacks_value(text):
        raise CICSError(f"line {at}: {attribute.name!r} is declared numeric, but has {text[:40]!r}")
    if attribute.labels is not None and text not in attribute.labels:
        raise CICSError(f"line {at}: {text[:40]!r} is not among the declared values of {attribute.name!r}")
    return text if attribute.is_numeric else DeclaredText(text)


def _cells(line: str, at: int) -> list[str]:
    cells, position = [], 0
    while found := CELL.match(line, position):
        cells.append(found[1].strip())
        if found[2].lstrip()[:1] == "%" or not found[2]:
            return cells
        position = found.end()
    raise CICSError(f"line {at}: a quote is never closed")


def _unquoted(cell: str) -> str:
    return re.sub(r"\\(['\"\\%])", r"\1", cell[1:-1]).strip() if cell.startswith(("'", '"')) else cell
