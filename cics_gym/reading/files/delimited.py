"""Rows of cells from text."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator

from cics_gym.errors import CICSError, LimitError
from cics_gym.reading.files.grid import MAX_LINES, SEARCHED_ROWS, Grid, NumberedRow, is_missing

DELIMITERS = ",;\t|"
SEARCHED_CHARACTERS = 100_000
NUMBER = re.compile(r"\W{0,3}\d[\d.,eE+-]*\W{0,3}")
# An unclosed quote swallows the rest of the file, and shows by swallowing this sentinel too. No decoded file has it.
END = "\ud800"


def text_grids(text: str) -> list[Grid]:
    """Return a grid for each delimiter that may cut the text. The search for the header decides between them."""
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise LimitError(f"the table has more than the limit of {MAX_LINES:,} lines; count repeats in a weight column")
    return [Grid(_top(text, each), functools.partial(_below, text, each), each) for each in DELIMITERS]


def _rows(text: str, delimiter: str) -> Iterator[NumberedRow]:
    """Yield each row with the number of its last line. The text may close with a line of END."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if row and row[-1].endswith(END):
                if row != [END]:
                    raise CICSError(f"line {line + 1}: a quote is never closed")
                return
            yield (line := reader.line_num), row
    except csv.Error:
        raise CICSError(f"line {line + 1}: a cell is too long, or a quote is never closed") from None


def _top(text: str, delimiter: str) -> list[NumberedRow]:
    filled = (each for each in _rows(text[:SEARCHED_CHARACTERS], delimiter) if any(each[1]))
    return [(line, list(map(str.strip, row))) for line, row in itertools.islice(filled, SEARCHED_ROWS)]


def _below(text: str, delimiter: str, header_line: int) -> Iterator[NumberedRow]:
    # Two stray quotes make one valid cell of the rows between them. That is suspected only if the file has no other
    # cell with a line break.
    suspects: list[int] | None = []
    for line, row in _rows(f"{text}\n{END}", delimiter):
        cells = list(map(str.strip, row))
        is_comment = cells and cells[0].startswith("#") and not any(cells[1:])
        if line <= header_line or is_comment:
            continue
        if suspects is not None and "\n" in (whole := delimiter.join(row)):
            suspects = [*suspects[:1], line] if _are_rows(whole.split("\n"), delimiter) else None
        yield line, cells
    if suspects:
        raise CICSError(f"line {suspects[0]}: a quoted cell has swallowed a whole row; is there a stray quote above?")


def _are_rows(lines: list[str], delimiter: str) -> bool:
    """Say whether the lines of one record all have as many cells, with a column of numbers among them."""
    rows = [line.split(delimiter) for line in lines]
    if len(set(map(len, rows))) > 1:
        return False
    kinds = [
        {bool(NUMBER.fullmatch(cell)) for cell in column if not is_missing(cell.strip())}
        for column in zip(*rows, strict=True)
    ]
    return {True} in kinds
