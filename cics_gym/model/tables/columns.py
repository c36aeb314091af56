"""A table's cells by role, with one entry per observation, whether the table is long or wide."""

from collections.abc import Sequence
from dataclasses import dataclass

from cics_gym.errors import CICSError
from cics_gym.model.files.grid import Grid, StoredNumber, is_missing
from cics_gym.model.files.table_options import TableOptions
from cics_gym.model.tables.body import Body, read_body, warn_of_split_numbers
from cics_gym.model.tables.header import UNIT, Header, tidy_name
from cics_gym.model.tables.numerals import read_numerals
from cics_gym.model.tables.roles import find_roles, money_roles, roles_of
from cics_gym.model.tables.wide import choose_columns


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

    def numbers(self, roles: Sequence[str]) -> dict[str, list[float | None]]:
        """Return the columns of these roles as numbers, with None for a missing one.

        All of a table's numbers should be read in one call, since any cell may show the decimal mark of the others.

        Raises:
            CICSError: A cell is not a number, or could be either of two.
        """
        places: dict[str, str] = {}
        for role in roles:
            for entry, cell in enumerate(self.cells[role]):
                if cell not in places and type(cell) is not StoredNumber and not is_missing(cell):
                    places[cell] = self.place(entry, role)
        written = read_numerals(places, self.body.header.grid.delimiter, self.money_headings)
        return {
            role: [float(cell) if type(cell) is StoredNumber else written.get(cell) for cell in self.cells[role]]
            for role in roles
        }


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
    left_out = [repr(cell) for at, cell in enumerate(header.cells) if cell and at not in positions.values()]
    money = [headings[role] for role in money_roles(options) if role in headings]
    return RoleColumns(body, body.lines, cells, headings, left_out, money)


def _repeats_own_headings(header: Header, line: int, cells: list[str]) -> bool:
    roles, width = roles_of(cells), header.width
    if not {"name", "value"} <= set(roles):
        return False
    if roles[:width] != roles_of(header.cells)[:width] or any(cells[width:]):
        raise CICSError(f"{header.grid.row_word} {line}: is a second header, with other columns; make it one table")
    return True


def _of_wide(grids: Sequence[Grid], options: TableOptions) -> RoleColumns:
    body, positions, left_out = choose_columns(grids, options.picked)
    columns = [body.column(at) for at in positions.values()]
    cells = {
        "name": list(positions) * len(body.rows),
        "value": [cell for row in zip(*columns, strict=True) for cell in row],
    }
    lines = [line for line in body.lines for _ in positions]
    units = [unit[1] for name in positions if (unit := UNIT.search(name))]
    return RoleColumns(body, lines, cells, {}, left_out, units)
