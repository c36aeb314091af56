"""Cases from a table: the rows of a wide one, or the groups of rows that share a `case` in a long one."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cics_gym import fields
from cics_gym.errors import CICSError, located, warn
from cics_gym.reading.files.grid import Grid, is_missing
from cics_gym.reading.files.hints import as_typed, counted
from cics_gym.reading.files.table_options import TableOptions
from cics_gym.reading.tables.columns import RoleColumns, read_columns
from cics_gym.reading.tables.coverage import about_repeats, case_keys, warn_of_crashes, who_is_missing, with_absent_runs
from cics_gym.reading.tables.header import loosely, tidy_name
from cics_gym.reading.tables.table import Observations, check_costs_are_given, group_by_name


def read_case_table(grids: Sequence[Grid], options: TableOptions) -> dict[str, Any]:
    """Return the fields of `Cases` that a table gives. Cases are in order of first appearance.

    Raises:
        CICSError: The table does not say which rows belong together, or its boxes are not classical.
    """
    columns = read_columns(grids, options)
    _check_has_cases(columns, options)
    check_costs_are_given(columns, options)
    fills = options.missing is not None
    warn_of_crashes(columns)
    columns = with_absent_runs(columns) if fills else columns
    by_name = group_by_name(columns, keep_unobserved=fills)
    _check_no_repeats(columns, by_name)
    observations = Observations(columns, options, also=("outcome",))
    costs = [_cost_of(observations, name, entries) for name, entries in by_name.items()]
    entries, count = _entries_by_case(columns, by_name)
    tables: dict[str, NDArray[Any]] = {
        role: _numbers(columns, role, observations.numbers[role])
        for role in ("value", "outcome")
        if role in columns.cells
    }
    is_given = np.logical_and.reduce([~np.isnan(table) for table in tables.values()])
    if "label" in columns.cells:
        labels, codes = columns.cells["label"], dict[str, int]()
        is_given &= [fills or not is_missing(cell) for cell in labels]
        # A failed run's answer agrees with no other.
        keys = [
            columns.cells["name"][at] + "\0" if fills and is_missing(x) else loosely(x) for at, x in enumerate(labels)
        ]
        tables["label"] = np.array([codes.setdefault(key, len(codes)) for key in keys])
    entries = entries[is_given[entries].all(axis=1)]
    if dropped := count - len(entries):
        who = who_is_missing(+Counter({name: count - int(is_given[own].sum()) for name, own in by_name.items()}))
        if not len(entries):
            raise CICSError(f"none of the {counted(count, 'case')} has a value for every alternative; {who}")
        warn(f"dropped {dropped:,} of {counted(count, 'case')} for a missing value; {who}")
    content = {f"{role}s": table[entries] for role, table in tables.items()}
    if options.case_cost is not None:
        recorded = options.case_cost * _numbers(columns, "cost", observations.numbers["cost"])[entries]
        if blanks := int(np.isnan(recorded).sum()):
            warn(f"{counted(blanks, 'run')} without a recorded cost will be charged their alternative's mean cost")
        content["case_costs"] = np.where(np.isnan(recorded), costs, recorded)
    if "group" in columns.cells:
        content["groups"] = _groups_of(columns, entries)
    return {**content, "costs": costs, "names": list(by_name), "dropped": dropped}


def _groups_of(columns: RoleColumns, entries: NDArray[np.int64]) -> NDArray[np.int64]:
    cells, codes = columns.cells["group"], dict[str, int]()
    table = np.array([codes.setdefault(tidy_name(cell), len(codes)) for cell in cells])[entries]
    for entry in entries[(table != table[:, :1]) | (table == codes.get("", -1))][:1]:
        raise CICSError(f"{columns.row(entry)}: the group is {cells[entry]!r}; all rows of a case need the same one")
    return table[:, 0]


def _check_no_repeats(columns: RoleColumns, names: Container[str]) -> None:
    seen: dict[tuple[str | int, str], int] = {}
    for entry, (case, name) in enumerate(zip(case_keys(columns), columns.cells["name"], strict=True)):
        if name in names and case == "":
            raise CICSError(f"{columns.row(entry)}: the case is empty; every row needs one")
        if name in names and (first := seen.setdefault((case, name), entry)) != entry:
            repeat = f"the case {case!r} has {name!r} already, on {columns.row(first)}"
            raise CICSError(f"{columns.row(entry)}: {repeat}{about_repeats(columns)}")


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
    keys = case_keys(columns)
    by_case: dict[Any, list[int]] = {keys[entry]: [] for entry, name in enumerate(columns.cells["name"]) if name}
    for entries in groups.values():
        for entry in entries:
            by_case[keys[entry]].append(entry)
    whole = [entries for entries in by_case.values() if len(entries) == len(groups)]
    return np.array(whole, np.int64).reshape(len(whole), len(groups)), len(by_case)


def _numbers(columns: RoleColumns, role: str, numbers: Sequence[float | None]) -> NDArray[np.float64]:
    """Return a role's numbers as an array, with NaN for a missing one."""
    table = np.array(numbers, np.float64)
    for entry in np.flatnonzero(np.abs(table) > fields.MAX_MAGNITUDE)[:1]:
        fields.finite(numbers[entry], columns.place(entry, role))
    return table
