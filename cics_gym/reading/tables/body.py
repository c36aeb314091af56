"""The rows below a header that hold observations, checked for the ways in which text is cut wrongly."""

import re
from collections.abc import Callable
from typing import NamedTuple

from cics_gym.errors import CICSError, warn
from cics_gym.reading.files.delimited import DELIMITERS
from cics_gym.reading.files.grid import UNCALCULATED
from cics_gym.reading.tables.header import Header

SPLIT_NUMBER = re.compile(r"-?[1-9]\d{0,2},\d{3}(\.\d+)?")


class Body(NamedTuple):
    header: Header
    lines: list[int]
    rows: list[tuple[str, ...]]  # the garbage collector would go through lists again and again
    blank_rows: int  # between the first row and the last

    def column(self, at: int) -> list[str]:
        """Return one column's cells, with blanks where a row ends early. Refuse a formula without a stored value."""
        cells = [row[at] if at < len(row) else "" for row in self.rows]
        if UNCALCULATED in cells:
            raise uncalculated_formula(self.lines[cells.index(UNCALCULATED)], at)
        return cells


def uncalculated_formula(line: int, at: int) -> CICSError:
    """Return the error for a cell whose value is unknown, since no formula is evaluated."""
    return CICSError(
        f"row {line}, column {at + 1}: is a formula with no stored value; "
        "recalculate the workbook in a spreadsheet program and save it"
    )


def read_body(header: Header, is_header: Callable[[int, list[str]], bool]) -> Body:
    """Read the filled rows below `header`, less those that `is_header` knows as its repeats, as in joined files.

    Raises:
        CICSError: There is no such row, or a row does not fit the header.
    """
    lines, rows = list[int](), list[tuple[str, ...]]()
    width, delimiter = header.width, header.grid.delimiter
    blank_rows = pending_blanks = 0
    previous = header.line
    for line, cells in header.grid.below(header.line):
        if header.grid.sheet is not None:  # a sheet does not store its blank rows
            pending_blanks += max(line - previous - 1, 0)
            previous = line
        if not any(cells):
            pending_blanks += 1
        elif not is_header(line, cells):
            if delimiter:
                _check_cut(line, cells, width, delimiter)
            if rows:
                blank_rows += pending_blanks
            pending_blanks = 0
            lines.append(line)
            rows.append(tuple(cells))
    if not rows:
        raise CICSError("there are no rows below the header")
    return Body(header, lines, rows, blank_rows)


def _check_cut(line: int, cells: list[str], width: int, delimiter: str) -> None:
    if len(cells) > width and any(cells[width:]):
        hint = "; quote a number that has a comma in it" if delimiter == "," else ""
        raise CICSError(f"line {line}: has more cells than the header{hint}")
    # Such a row would otherwise pass for a name whose value is blank.
    if len(cells) == 1 and any(1 < width <= cells[0].count(other) + 1 for other in DELIMITERS):
        raise CICSError(f"line {line}: is not cut into cells as the header is; use {delimiter!r} throughout")


def warn_of_split_numbers(body: Body, value_at: int) -> None:
    """Warn if an unquoted 1,250 fills two cells, which goes unnoticed where other rows leave their last cell out."""
    if body.header.grid.delimiter != ",":
        return
    shortest = min(body.header.width, *map(len, body.rows))
    for line, row in zip(body.lines, body.rows, strict=True):
        if len(row) > shortest and SPLIT_NUMBER.fullmatch(",".join(row[value_at : value_at + 2])):
            warn(f"line {line}: is longer than other rows; if its value has a thousands comma, put it in quotes")
            return
