"""Cases from a table: the rows of a wide one, or the groups of rows that share a `case` in a long one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cics_gym.errors import CICSError, located, warn
from cics_gym.model import fields
from cics_gym.model.files.grid import Grid, is_missing
from cics_gym.model.files.hints import as_typed, counted
from cics_gym.model.files.table_options import TableOptions
from cics_gym.model.tables.columns import RoleColumns, read_columns
from cics_gym.model.tables.header import loosely, tidy_name
from cics_gym.model.tables.table import Observations, check_costs_are_given, group_by_name


def read_case_table(grids: Sequence[Grid], options: TableOptions) -> dict[str, Any]:
    """Return the fields of `Cases` that a table gives. Cases are in order of first appearance.

    Raises:
        CICSError: The table does not say which rows belong together, or its boxes are not classical.
    """
    columns = read_columns(grids, options)
    _check_has_cases(columns, options)
    check_costs_are_given(columns, options)
    groups = group_by_name(columns)
    observations = Observations(columns, options, also=("outcome",))
    costs = [_cost_of(observations, name, entries) for name, entries in groups.items()]
    entries, count = _entries_by_case(columns, groups)

    tables: dict[str, NDArray[Any]] = {
        role: _numbers(columns, role, observations.numbers[role])
        for role in ("value", "outcome")
        if role in columns.cells
    }
    is_given = np.logical_and.reduce([~np.isnan(table) for table in tables.values()])
    if "label" in columns.cells:
        is_given &= [not is_missing(cell) for cell in columns.cells["label"]]
        codes: dict[str, int] = {}
        tables["label"] = np.array([codes.setdefault(loosely(cell), len(codes)) for cell in columns.cells["label"]])
    entries = entries[is_given[entries].all(axis=1)]
    if not len(entries):
        raise CICSError(f"none of the {counted(count, 'case')} has a value for every alternative")
    if dropped := count - len(entries):
        warn(f"dropped {dropped:,} of {counted(count, 'case')} for a missing value")
    content = {f"{role}s": table[entries] for role, table in tables.items()}
    return {**content, "costs": costs, "names": list(groups), "dropped": dropped}


def _check_has_cases(columns: RoleColumns, options: TableOptions) -> None:
    if not options.wide and "case" not in columns.cells:
        raise CICSError(
            f"header: no column says which rows are one case; name it, as in {as_typed(columns={'case': 'Day'})}, "
            f"or if each row is a case, add {as_typed(wide=True)}"
        )
    for role in ("weight", "probability"):
        if role in columns.cells:
            raise CICSError(
                f"{role}: each case counts once; to ignore the column, add {as_typed(columns={role: None})}"
            )
    if options.bins is not None:
        raise CICSError("bins: cases are shown and paid as recorded, so their values are not merged")


def _cost_of(observations: Observations, name: str, entries: Sequence[int]) -> float:
    with located(repr(name)):
        box = observations.type_and_costs(name, entries)
        if box["type"] != "pandora":
            raise CICSError(f"only classical boxes can be replayed, and this is of the type {box['type']}")
    return box["cost"]


def _entries_by_case(columns: RoleColumns, groups: Mapping[str, Sequence[int]]) -> tuple[NDArray[np.int64], int]:
    """Return the entries of the cases that name every alternative, a row for each, and the number of all cases."""
    keys: Sequence[Any] = columns.lines if "case" not in columns.cells else list(map(tidy_name, columns.cells["case"]))
    by_case: dict[Any, list[int]] = {keys[entry]: [] for entry, name in enumerate(columns.cells["name"]) if name}
    for name, entries in groups.items():
        seen: dict[Any, int] = {}
        for entry in entries:
            if keys[entry] == "":
                raise CICSError(f"{columns.row(entry)}: the case is empty; every row needs one")
            if (first := seen.setdefault(keys[entry], entry)) != entry:
                raise CICSError(
                    f"{columns.row(entry)}: the case {keys[entry]!r} has {name!r} already, on {columns.row(first)}"
                )
            by_case[keys[entry]].append(entry)
    whole = [entries for entries in by_case.values() if len(entries) == len(groups)]
    return np.array(whole, np.int64).reshape(len(whole), len(groups)), len(by_case)


def _numbers(columns: RoleColumns, role: str, numbers: Sequence[float | None]) -> NDArray[np.float64]:
    """Return a role's numbers as an array, with NaN for a missing one."""
    table = np.array(numbers, np.float64)
    for entry in np.flatnonzero(np.abs(table) > fields.MAX_MAGNITUDE)[:1]:
        fields.finite(numbers[entry], columns.place(entry, role))
    return table
