"""Rows of cells, which is what a text file, a sheet and a data frame all become."""

import datetime
import decimal
import numbers
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from cics_gym.errors import LimitError
from cics_gym.text import number_text

MAX_LINES, MAX_COLUMNS, MAX_CELLS = 200_000, 1000, 10_000_000
# The header is among this many rows at the top.
SEARCHED_ROWS = 50
MISSING = frozenset(("", "na", "nan", "n/a", "#n/a"))
# A value that is one of these is missing too. They count for no other role, since a label may well be "none".
FAILURES = MISSING | {
    "?",
    "null",
    "none",
    "no bid",
    "nobid",
    "n/b",
    "no quote",
    "no offer",
    "no answer",
    "no result",
    "declined",
}
FAILURES |= {"failed", "crash", "crashed", "error", "timeout", "timed out", "memout", "oom", "dnf", "unsolved"}
ONE_SECOND = datetime.timedelta(seconds=1)
# This cell stands for a formula whose result the workbook does not hold. No text has a NUL.
UNCALCULATED = "\0formula"

# A row is numbered as its user sees it.
NumberedRow = tuple[int, list[str]]


class StoredNumber(str):
    """A stored number is a cell that was a number in its workbook or frame, so it needs no decimal mark worked out."""

    __slots__ = ()


class DeclaredText(str):
    """A declared text is a cell whose file says that it is no number, whatever it looks like."""

    __slots__ = ()


class Grid(NamedTuple):
    """A grid is a table as rows of cells, each stripped of the spaces around it."""

    top: list[NumberedRow]  # the rows that may be the header
    below: Callable[[int], Iterable[NumberedRow]]  # the rows after the one with this number
    delimiter: str = ""  # of a text file
    sheet: str | None = None
    has_known_header: bool = False
    has_weights: bool = False  # whether the file itself says that its last column weighs the rows

    @property
    def row_word(self) -> str:
        """Return the word that messages use for a row."""
        return "line" if self.delimiter else "row"


def cell_of(content: Any) -> str:
    """Convert whatever a workbook or a frame holds to a cell."""
    if isinstance(content, str):
        return content.strip()
    if isinstance(content, bytes):
        return content.decode(errors="backslashreplace").strip()
    if type(content) in (float, int):
        return StoredNumber(number_text(content)) if content == content else ""
    # pandas has two missing values of its own, and one of them passes for a date.
    if content is None or type(content).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(content, datetime.timedelta | np.timedelta64):
        seconds = float(content / (np.timedelta64(1, "s") if isinstance(content, np.generic) else ONE_SECOND))
        return f"{seconds!r}s" if seconds == seconds else ""
    if isinstance(content, numbers.Real | decimal.Decimal) and not isinstance(content, bool):
        return cell_of(int(content) if isinstance(content, numbers.Integral) else float(content))
    return str(content).strip()


def filled_width(cells: list[str]) -> int:
    """Return the length of a row without the blanks at its end."""
    return max((at for at, cell in enumerate(cells) if cell), default=-1) + 1


def is_missing(cell: str) -> bool:
    """Say whether the cell stands for a missing observation."""
    return len(cell) <= 4 and cell.lower() in MISSING


def lacks_value(cell: str) -> bool:
    """Say whether a value's cell is blank or NA, or has one of the usual words for a run or a bid that did not come."""
    return len(cell) <= 9 and cell.lower() in FAILURES


def check_grid_size(rows: int, cells: int) -> None:
    if rows > MAX_LINES:
        raise LimitError(f"the table has more than the limit of {MAX_LINES:,} rows; count repeats in a weight column")
    if cells > MAX_CELLS:
        raise LimitError(f"the table spans more than the limit of {MAX_CELLS:,} cells")
