"""Rows of cells from ARFF, the format of Weka, OpenML and the algorithm selection library."""

import re
from collections.abc import Iterator

from cics_gym.errors import CICSError
from cics_gym.model.files.grid import Grid, NumberedRow, check_grid_size

QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
ATTRIBUTE = re.compile(rf"@attribute\s+({QUOTED}|[^\s{{]+)", re.IGNORECASE)
CELL = re.compile(rf"""\s*({QUOTED}|[^,'"\s][^,]*|)\s*(,|$)""")


def is_arff(text: str) -> bool:
    """Say whether the first line that is neither blank nor a comment names a relation."""
    first = re.search(r"^[ \t]*([^%\s].*)", text, re.MULTILINE)
    return first is not None and bool(re.match(r"@relation\s", first[1], re.IGNORECASE))


def arff_grid(text: str) -> Grid:
    all_lines, headings = re.split(r"\r\n?|\n", text), list[str]()
    check_grid_size(len(all_lines), 0)
    lines = [(at, line) for at, line in enumerate(map(str.strip, all_lines), 1) if line and line[0] != "%"]
    for position, (at, line) in enumerate(lines):
        if line.lower().startswith("@data"):
            data = lines[position + 1 :]
            check_grid_size(len(data), len(data) * len(headings))
            return Grid([(at, headings)], lambda _, data=data: _rows(data, len(headings)), ",", has_known_header=True)  # type: ignore[misc]
        if attribute := ATTRIBUTE.match(line):
            headings.append(_unquoted(attribute[1]))
    raise CICSError("the ARFF file has no @DATA line")


def _rows(data: list[tuple[int, str]], width: int) -> Iterator[NumberedRow]:
    for at, line in data:
        if line.startswith("{"):
            raise CICSError(f"line {at}: is sparse ARFF; save the table in the dense form")
        cells = _quoted_cells(line, at) if "'" in line or '"' in line else list(map(str.strip, line.split(",")))
        if len(cells) != width:
            raise CICSError(f"line {at}: has {len(cells)} cells, but there are {width} attributes")
        yield at, ["" if cell == "?" else _unquoted(cell) for cell in cells]


def _quoted_cells(line: str, at: int) -> list[str]:
    cells, position = [], 0
    while found := CELL.match(line, position):
        cells.append(found[1].strip())
        if not found[2]:
            return cells
        position = found.end()
    raise CICSError(f"line {at}: a quote is never closed")


def _unquoted(cell: str) -> str:
    return re.sub(r"\\(['\"\\%])", r"\1", cell[1:-1]).strip() if cell.startswith(("'", '"')) else cell
