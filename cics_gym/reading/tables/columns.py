"""A table's cells by role, with one entry per observation, whether the table is long or wide."""

import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from cics_gym.errors import CICSError, warn
from cics_gym.reading.files.grid import Grid, StoredNumber, is_missing, lacks_value
from cics_gym.reading.files.hints import as_typed, quoted_list
from cics_gym.reading.files.table_options import KEY_ROLES, TableOptions
from cics_gym.reading.tables.body import Body, read_body, warn_of_split_numbers
from cics_gym.reading.tables.durations import seconds_in
from cics_gym.reading.tables.header import UNIT, Header, tidy_name
from cics_gym.reading.tables.numerals import is_only_words, read_numerals
from cics_gym.reading.tables.roles import find_roles, money_roles, roles_of
from cics_gym.reading.tables.wide import choose_columns, cost_columns

RESULT_ROLES = ("value", "outcome")


@dataclass(frozen=True)
class RoleColumns:
    """Role columns hold a table's entries in the order of the file, including those whose value is missing.

    A wide table has an entry for each row and alternative, and the entries of one row share its line.
    """

    body: Body
    lines: list[int]
    cells: dict[str, list[str]]  # by role; always "name" and "value"
    headings: dict[str, str]  # by role; none for a wide table
    left_out: list[str]  # a description of each column that was not read
    money_headings: list[str]  # these may name the currency

    def row(self, entry: int) -> str:
        """Return the words by which a message refers to the row of an entry."""
        return f"{self.body.header.grid.row_word} {self.lines[entry]}"

    def place(self, entry: int, role: str) -> str:
        """Return the words by which a message refers to one cell."""
        column = role if self.headings else f"column {self.cells['name'][entry]!r}"
        return f"{self.row(entry)}, {column}"

    def numbers(self, roles: Sequence[str], missing: float | None = None) -> dict[str, list[float | None]]:
        """Return the columns of these roles as numbers, with None for a missing one. Durations are in seconds.

        All of a table's numbers should be read in one call, since any cell may show the decimal mark of the others.
        `missing` is for a value or an outcome that is lacking, or whose cell has only words.

        Raises:
            CICSError: A cell is not a number, or could be either of two.
        """
        places, seconds = dict[str, str](), dict[str, float]()
        for role in roles:
            is_absent, words = lacks_value if role in RESULT_ROLES else is_missing, dict[str, str]()
            for entry, cell in enumerate(self.cells[role]):
                if cell in places or type(cell) is StoredNumber or cell in seconds or is_absent(cell):
                    continue
                if not cell[-1].isdigit() and role in RESULT_ROLES and is_only_words(cell):
                    words.setdefault(cell, self.place(entry, role))
                elif (not cell[-1].isdigit() or ":" in cell) and (duration := seconds_in(cell)) is not None:
                    seconds[cell] = duration
                else:
                    places[cell] = self.place(entry, role)
            if words:
                self._check_failures(role, words, missing)
        written = read_numerals(places, self.body.header.grid.delimiter, self.money_headings) | seconds
        numbers = {}
        for role in roles:
            default = missing if role in RESULT_ROLES else None
            numbers[role] = [float(x) if type(x) is StoredNumber else written.get(x, default) for x in self.cells[role]]
            if seconds:
                self._check_one_unit(
                    role,
                    {x: float(x) if type(x) is StoredNumber else written.get(x) for x in self.cells[role]},
                    seconds,
                )
        return numbers

    def _check_failures(self, role: str, words: Mapping[str, str], missing: float | None) -> None:
        """Words may stand for failures only among numbers, since on their own they may as well say "yes" or "pass"."""
        (cell, place), *_ = words.items()
        problem = f"{place}: cannot read {reprlib.repr(cell)} as a number"
        if all(each in words or lacks_value(each) for each in self.cells[role]):
            raise CICSError(f"{problem}; write numbers, or true and false")
        if missing is None:
            raise CICSError(
                f"{problem}; if it stands for a failure, give that a value, as in {as_typed(missing='VALUE')}"
            )
        warn(f"took the {role} {quoted_list(list(words))} for a failure")

    def _check_one_unit(self, role: str, numbers: Mapping[str, float | None], seconds: Mapping[str, float]) -> None:
        plain = [cell for cell, number in numbers.items() if cell not in seconds and number not in (None, 0, math.inf)]
        if plain and (timed := next((cell for cell in numbers if cell in seconds), None)):
            place = self.place(self.cells[role].index(plain[0]), role)
            raise CICSError(f"{place}: {plain[0]!r} has no unit, but {timed!r} has; give every duration its unit")


def read_columns(grids: Sequence[Grid], options: TableOptions) -> RoleColumns:
    """Find a table's header in one of `grids`, the ways in which it may be cut, and sort the cells below by role.

    Raises:
        CICSError: A column is missing, or a row does not fit the header.
    """
    return _of_wide(grids, options) if options.wide else _of_long(grids, options)


def _of_long(grids: Sequence[Grid], options: TableOptions) -> RoleColumns:
    header, positions = find_roles(grids, options)
    value_at = positions["value"]

    def is_header(line: int, cells: list[str]) -> bool:
        if len(cells) <= value_at or cells[value_at][-1:] in "0123456789":
            return False
        if options.mapped:
            return all(cells[at : at + 1] == [header.cells[at]] for at in positions.values())
        return _repeats_own_headings(header, line, cells)

    body = read_body(header, is_header)
    warn_of_split_numbers(body, value_at)
    cells = {role: body.column(at) for role, at in positions.items()}
    tidied = {name: tidy_name(name) for name in set(cells["name"])}
    cells["name"] = [tidied[name] for name in cells["name"]]
    headings = {role: header.cells[at] for role, at in positions.items()}
    used = set(positions.values())
    for role, own in options.mapped_for_cases.items():
        if role in KEY_ROLES:
            cells[role], headings[role] = _keys(body, own), " and ".join(header.cells[header.needed(x)] for x in own)
            used.update(map(header.needed, own))
    left_out = [repr(cell) for at, cell in enumerate(header.cells) if cell and at not in used]
    money = [headings[role] for role in money_roles(options) if role in headings]
    return RoleColumns(body, body.lines, cells, headings, left_out, money)


def _keys(body: Body, headings: Sequence[str]) -> list[str]:
    """Join the cells that together name each row's case or group. The key is empty if any of them is."""
    columns = [body.column(body.header.needed(heading)) for heading in headings]
    if len(columns) == 1:
        return columns[0]
    return [", ".join(map(repr, map(tidy_name, row))) if all(row) else "" for row in zip(*columns, strict=True)]


def _repeats_own_headings(header: Header, line: int, cells: list[str]) -> bool:
    roles, width = roles_of(cells), header.width
    if not {"name", "value"} <= set(roles):
        return False
    if roles[:width] != roles_of(header.cells)[:width] or any(cells[width:]):
        raise CICSError(f"{header.grid.row_word} {line}: is a second header, with other columns; make it one table")
    return True


def _of_wide(grids: Sequence[Grid], options: TableOptions) -> RoleColumns:
    if grids[0].has_weights:
        raise CICSError("wide: the file's rows have weights, which only a long table can have")
    body, positions, left_out = choose_columns(grids, options)

    def by_entry(columns: Iterable[list[str]]) -> list[str]:
        return [cell for row in zip(*columns, strict=True) for cell in row]

    cells = {"name": list(positions) * len(body.rows), "value": by_entry(map(body.column, positions.values()))}
    if options.cost_factor is not None and options.cost is None:
        paired = cost_columns(body, positions)
        cells["cost"], taken = by_entry(map(body.column, paired)), tuple(repr(body.header.cells[at]) for at in paired)
        left_out = [each for each in left_out if not each.startswith(taken)]
    if grouping := options.mapped_for_cases.get("group"):
        cells["group"] = by_entry([_keys(body, grouping)] * len(positions))
    lines = [line for line in body.lines for _ in positions]
    units = [unit[1] for name in positions if (unit := UNIT.search(name))]
    return RoleColumns(body, lines, cells, {}, left_out, units)
