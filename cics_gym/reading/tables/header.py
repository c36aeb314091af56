"""Finding a table's header and delimiter, by the headings that it should have or else by its shape."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cics_gym import fields
from cics_gym.errors import CICSError, LimitError
from cics_gym.reading.files.grid import MAX_COLUMNS, Grid, filled_width
from cics_gym.reading.files.hints import quoted_list
from cics_gym.reading.tables.numerals import looks_numeric

UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")


class Header(NamedTuple):
    """A header is the row of a grid that heads its columns. Whatever is above it is a title."""

    grid: Grid
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        return filled_width(self.cells)

    @property
    def listing(self) -> str:
        """List its headings for a message."""
        return quoted_list([cell for cell in self.cells if cell])

    def needed(self, heading: str) -> int:
        """Find the column with a heading that the user gave."""
        if (at := self.position(heading)) is None:
            hint = f"; did you mean {near!r}?" if (near := fields.nearest(heading, self.cells)) else ""
            raise CICSError(f"header: no column is called {heading!r}; the columns are {self.listing}{hint}")
        return at

    def position(self, heading: str) -> int | None:
        """Find the column with this heading. Case and spacing matter only where they tell two columns apart."""
        wanted = loosely(heading)
        exact = [at for at, cell in enumerate(self.cells) if cell == heading]
        found = exact or [at for at, cell in enumerate(self.cells) if loosely(cell) == wanted]
        if len(found) > 1:
            raise CICSError(f"header: {len(found)} columns are called {heading!r}; rename all but one")
        return found[0] if found else None


def tidy_name(name: str) -> str:
    """Return the name with single spaces, and with its accents in one Unicode form."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def loosely(heading: str) -> str:
    """Normalise a heading, so that spellings which differ only in case, spacing or Unicode form are equal."""
    return tidy_name(heading).casefold()


def heading_key(cell: str) -> str:
    """Strip a heading of its unit, case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", UNIT.sub("", cell.strip()[:200])).lower()


def words_of(heading: str) -> list[str]:
    """Cut a heading into its words, at punctuation and where a capital follows a small letter."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]).lower())


def header_with_most(grids: Sequence[Grid], count_known: Callable[[list[str]], int]) -> Header | None:
    """Return the first row with the most of the headings that `count_known` looks for, or None if no row has any."""
    ranked = [
        ((-count_known(row[:MAX_COLUMNS]), line, -len(row), grid.delimiter), Header(grid, line, row))
        for grid in grids
        for line, row in grid.top
    ]
    known = [(rank, header) for rank, header in ranked if rank[0]]
    return _within_limit(min(known, key=lambda each: each[0])[1]) if known else None


def header_with(grids: Sequence[Grid], headings: Sequence[str]) -> Header | None:
    """Return the first row with the most of these headings, or None if no row has any."""
    wanted = set(map(loosely, headings))
    return header_with_most(grids, lambda row: len(wanted.intersection(map(loosely, row))))


def header_by_shape(grids: Sequence[Grid]) -> Header:
    """Find a header whose headings are unknown, as the first row that is about as full as those below it."""
    grid = max(grids, key=_fit_of_delimiter)
    if not grid.top:
        raise CICSError("found no header")
    filled = [sum(map(bool, row)) for _, row in grid.top]
    at = next(at for at, count in enumerate(filled) if 2 * count >= max(filled))
    # A title can be half as full as a narrow table. It then has a fuller row of words below it.
    for below in range(at + 1, len(filled)):
        if any(map(looks_numeric, grid.top[below][1][:MAX_COLUMNS])):
            break
        if filled[below] > filled[at]:
            at = below
    return _within_limit(Header(grid, *grid.top[at]))


def _fit_of_delimiter(grid: Grid) -> tuple[int, bool]:
    """Score a delimiter by the rows that it cuts. Commas also occur in numbers and titles, so they lose a tie."""
    cut = sum(len(row) > 1 for _, row in grid.top)
    return cut, cut > 0 and grid.delimiter != ","


def _within_limit(header: Header) -> Header:
    if any(header.cells[MAX_COLUMNS:]):
        raise LimitError(f"header: has more than the limit of {MAX_COLUMNS:,} columns")
    return header._replace(cells=header.cells[:MAX_COLUMNS])
