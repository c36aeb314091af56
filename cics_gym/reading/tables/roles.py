"""Telling which column of a long table is which: by the user's mapping, or else by our own headings."""

from collections.abc import Sequence

from cics_gym import fields
from cics_gym.errors import CICSError, warn
from cics_gym.reading.files.grid import Grid
from cics_gym.reading.files.hints import as_typed, quoted_list
from cics_gym.reading.files.table_options import CASE_ROLES, KEY_ROLES, SPELLINGS, TableOptions
from cics_gym.reading.tables.header import UNIT, Header, header_by_shape, header_with, header_with_most, heading_key
from cics_gym.reading.tables.numerals import CURRENCY, SIGNS
from cics_gym.reading.tables.suggestion import missing_column

_ALL_ROLES = {spelling.replace("_", ""): role for role, spellings in SPELLINGS.items() for spelling in spellings}
# The roles of cases have no say in finding the header, or in what counts as a misspelling.
ROLES = {spelling: role for spelling, role in _ALL_ROLES.items() if role not in CASE_ROLES}


def roles_of(cells: Sequence[str]) -> list[str | None]:
    """Return the role that each cell would have as a heading."""
    return [ROLES.get(heading_key(cell)) for cell in cells]


def money_roles(options: TableOptions) -> tuple[str, ...]:
    """Return the roles whose columns must share a unit. A factor converts the costs from whatever unit they have."""
    return ("value", "cost", "peek_cost") if options.cost_factor is None else ("value",)


def find_roles(grids: Sequence[Grid], options: TableOptions) -> tuple[Header, dict[str, int]]:
    """Return the header of a long table, and the position of each role that it has.

    Raises:
        CICSError: A column is missing, or it is unclear which column has a role.
    """
    header, positions = _by_mapping(grids, options) if options.mapped else _by_own_headings(grids, options)
    has_weights = header.grid.has_weights and "weight" not in options.unread
    if has_weights and positions.setdefault("weight", header.width - 1) != header.width - 1:
        raise CICSError("columns: weight: the file's rows have weights of their own already")
    if "weight" in positions and "probability" in positions:
        raise CICSError("header: give a weight or a probability, not both")
    _check_units({role: header.cells[at] for role, at in positions.items()}, options)
    return header, positions


def _by_mapping(grids: Sequence[Grid], options: TableOptions) -> tuple[Header, dict[str, int]]:
    mapped = options.mapped
    header = header_with(grids, list(mapped.values())) or header_by_shape(grids)
    positions = {role: at for role, heading in mapped.items() if (at := header.position(heading)) is not None}
    for role, heading in mapped.items():
        if role not in positions:
            raise missing_column(header, f"no column is called {heading!r}", positions, options)
    for role in options.required:
        if role not in positions:
            raise missing_column(header, f"no column was named as the {role}", positions, options)
    return header, positions | _case_positions(header, options)


def _case_positions(header: Header, options: TableOptions) -> dict[str, int]:
    positions: dict[str, int] = {}
    for role in () if options.mapped else CASE_ROLES:
        found = [at for at, cell in enumerate(header.cells) if _ALL_ROLES.get(heading_key(cell)) == role]
        if len(found) == 1 and role not in options.unread:
            positions[role] = found[0]
    for role, headings in options.mapped_for_cases.items():
        at = header.needed(headings[0])  # `columns` reads the others of a key
        positions = {other: own for other, own in positions.items() if own != at or {other, role} == set(KEY_ROLES)} | {
            role: at
        }
    if "case" not in positions and options.mapped_for_cases:
        raise CICSError(f"columns: {next(iter(options.mapped_for_cases))}: counts only beside a column for the case")
    return positions if "case" in positions else {}


def _by_own_headings(grids: Sequence[Grid], options: TableOptions) -> tuple[Header, dict[str, int]]:
    required = set(options.required)
    header = header_with_most(grids, lambda row: len(required.intersection(roles_of(row))))
    # A single heading of ours may as well be a word in a title or in the data.
    if header is None or len(required.intersection(roles_of(header.cells))) < 2:
        header = header_by_shape(grids)
    cells, roles = header.cells, roles_of(header.cells)
    positions: dict[str, int] = {}
    for at, role in enumerate(roles):
        if role and role not in options.unread:
            positions.setdefault(role, at)
    for role in options.required:
        if role not in positions:
            # In a table that is not in our format, a "weight" or a "type" probably means something else.
            is_ours = {"name", "value"} <= positions.keys()
            found = {each: at for each, at in positions.items() if is_ours or each in required}
            raise missing_column(header, f"no column is called {role!r}", found, options)
    for at, role in enumerate(roles):
        if role in positions and positions[role] != at:
            raise CICSError(f"header: {cells[positions[role]]!r} and {cells[at]!r} both give the {role}")
    positions |= _case_positions(header, options)
    used = {*positions.values(), *[header.needed(each) for own in options.mapped_for_cases.values() for each in own]}
    others = [cell for at, cell in enumerate(cells) if cell and not roles[at] and at not in used]
    absent = sorted(set(ROLES.values()) - positions.keys() - options.unread)
    for cell in others:
        # Passing over a misspelt weight or peek cost would change the answer.
        if near := fields.nearest(cell, absent):
            raise CICSError(
                f"header: unknown column {cell!r}; did you mean {near!r}? If not, add {as_typed(columns={near: None})}"
            )
    if others:
        warn(f"ignored the column{'s' * (len(others) > 1)} {quoted_list(others)}")
    return header, positions


def _check_units(headings: dict[str, str], options: TableOptions) -> None:
    units = {role: unit[1].strip() for role, cell in headings.items() if (unit := UNIT.search(cell))}
    if units.get("weight", "%") != "%" and not options.mapped:
        raise CICSError(
            f"header: {headings['weight']!r} has a unit, but a weight is how often a value was seen; "
            f"to ignore it, add {as_typed(columns={'weight': None})}"
        )
    money = [role for role in money_roles(options) if role in headings]
    stated = {SIGNS.get(units[role].upper(), units[role].lower()) for role in money if role in units}
    shown = ", ".join(repr(headings[role]) for role in money)
    if len(stated) > 1:
        raise CICSError(
            f"header: values and costs must be in one unit, got {shown}; "
            f"to convert the costs, add {as_typed(mean_cost=1)} with your own factor"
        )
    if stated and not CURRENCY.fullmatch(stated.pop()) and not units.keys() >= set(money):
        warn(f"took {shown} to be in one unit")
