"""Finding a table's header and delimiter, and telling which column is which."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cics_gym.errors import CICSError, warn
from cics_gym.model import fields
from cics_gym.model.files.numerals import CURRENCY, SIGNS

DELIMITERS = ",;\t|"
SEARCHED_ROWS, MAX_COLUMNS = 50, 1000
SPELLINGS = {
    "name": ("name", "alternative", "alternative_name"),
    "value": ("value", "values"),
    "weight": ("weight", "weights", "count", "frequency"),
    "probability": ("probability", "probabilities", "prob", "probs"),
    "cost": ("cost", "costs", "open_cost", "opening_cost"),
    "peek_cost": ("peek_cost", "peeking_cost"),
    "type": ("type", "family"),
}
ROLES = {spelling.replace("_", ""): role for role, spellings in SPELLINGS.items() for spelling in spellings}
REQUIRED, MONEY = ("name", "value", "cost"), ("value", "cost", "peek_cost")
# An open quote swallows the rest of the file, and shows by swallowing this too. No decoded file has it.
END = "\ud800"
UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")


class Header(NamedTuple):
    delimiter: str
    line: int
    cells: list[str]
    columns: dict[str, int]  # by role

    @property
    def width(self) -> int:
        return max(at for at, cell in enumerate(self.cells) if cell) + 1

    @property
    def money(self) -> list[str]:
        """The cells that head an amount of money."""
        return [self.cells[self.columns[role]] for role in MONEY if role in self.columns]


def rows_of(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its last line. The text may close with a line of END."""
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


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", UNIT.sub("", cell.strip()[:200])).lower()


def roles_of(cells: Sequence[str]) -> list[str | None]:
    return [ROLES.get(_key(cell)) for cell in cells]


def find_header(text: str) -> Header:
    """The first row with the required columns, or else with the most of them. Whatever is above it is a title."""
    found = [
        (-len(set(roles_of(row[:MAX_COLUMNS])).intersection(REQUIRED)), line, -len(row), delimiter, row)
        for delimiter in DELIMITERS
        for line, row in _first_rows(text[:100_000], delimiter)
    ]
    known, line, _, delimiter, row = min(found, default=(0, 0, 0, ",", []))
    if not known:
        raise CICSError(f"found no header; a table needs the columns {', '.join(REQUIRED)}")
    cells = [cell.strip() for cell in row]
    return Header(delimiter, line, cells, _columns(cells))


def _first_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    return itertools.islice((each for each in rows_of(text, delimiter) if any(each[1])), SEARCHED_ROWS)


def _columns(cells: Sequence[str]) -> dict[str, int]:
    if len(cells) > MAX_COLUMNS and any(cells[MAX_COLUMNS:]):
        raise CICSError(f"header: has more than the limit of {MAX_COLUMNS:,} columns")
    columns: dict[str, int] = {}
    for position, cell in enumerate(cells):
        if (role := ROLES.get(_key(cell))) and columns.setdefault(role, position) != position:
            raise CICSError(f"header: {cells[columns[role]]!r} and {cell!r} both give the {role}")
    if "weight" in columns and "probability" in columns:
        raise CICSError("header: give a weight or a probability, not both")
    others = [cell for cell in cells if cell and _key(cell) not in ROLES]
    missing = SPELLINGS.keys() - columns.keys()
    for cell in others:
        # Passing over a misspelt weight or peek cost would change the answer.
        if near := fields.nearest(cell, sorted(missing)):
            raise CICSError(f"header: unknown column {cell!r}; did you mean {near!r}? If not, rename or remove it")
    for role in REQUIRED:
        if role not in columns:
            raise CICSError(f"header: no column is called {role!r}; there are {', '.join(map(repr, cells[:20]))}")
    _check_units({role: cells[position] for role, position in columns.items()})
    if others:
        warn(f"ignored the column{'s' * (len(others) > 1)} {', '.join(map(repr, others[:20]))}")
    return columns


def _check_units(headers: dict[str, str]) -> None:
    units = {role: unit[1].strip() for role, cell in headers.items() if (unit := UNIT.search(cell))}
    if units.get("weight", "%") != "%":
        raise CICSError(f"header: {headers['weight']!r} has a unit, but a weight is how often a value was seen")
    money = [role for role in MONEY if role in headers]
    stated = {SIGNS.get(units[role].upper(), units[role].lower()) for role in money if role in units}
    shown = ", ".join(repr(headers[role]) for role in money)
    if len(stated) > 1:
        raise CICSError(f"header: values and costs must be in one unit, got {shown}")
    if stated and not CURRENCY.fullmatch(stated.pop()) and not units.keys() >= set(money):
        warn(f"took {shown} to be in one unit")
