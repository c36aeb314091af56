"""Checking that each alternative was seen once in every case, since leaving out its failures flatters it."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence

from cics_gym.errors import LimitError, warn
from cics_gym.reading.files.grid import lacks_value
from cics_gym.reading.files.hints import as_typed, counted
from cics_gym.reading.tables.columns import RoleColumns
from cics_gym.reading.tables.header import heading_key, tidy_name
from cics_gym.reading.tables.wide import MAX_WIDE_CELLS

SHOWN_NAMES = 8
CRASHES = ("crash", "crashed", "fail", "failed", "error", "killed")


def case_keys(columns: RoleColumns) -> Sequence[str | int]:
    """Return each entry's case. In a wide table that is its line."""
    if "case" not in columns.cells:
        return columns.lines
    tidied = {cell: tidy_name(cell) for cell in set(columns.cells["case"])}
    return [tidied[cell] for cell in columns.cells["case"]]


def _runs(columns: RoleColumns) -> list[tuple[str | int, str]]:
    """List the case and the name of each entry of a long table that has both. Weighted rows are no single runs."""
    if "case" not in columns.cells or {"weight", "probability"} & columns.cells.keys():
        return []
    return [(case, name) for case, name in zip(case_keys(columns), columns.cells["name"], strict=True) if case and name]


def absences(columns: RoleColumns) -> Counter[str]:
    """Count the cases in which each alternative has no row."""
    runs = dict.fromkeys(_runs(columns))
    cases = len({case for case, _ in runs})
    return Counter({name: cases - count for name, count in Counter(name for _, name in runs).items() if count < cases})


def with_absent_runs(columns: RoleColumns) -> RoleColumns:
    """Add a blank entry for each alternative in each case where it has no row."""
    if (absent := absences(columns)).total() > MAX_WIDE_CELLS:
        raise LimitError(
            f"missing: more runs are absent than the limit of {MAX_WIDE_CELLS:,}; is the case column right?"
        )
    runs, entry_of = set(_runs(columns)), {case: entry for entry, case in enumerate(case_keys(columns)) if case}
    added = [(entry, name) for name in absent for case, entry in entry_of.items() if (case, name) not in runs]
    cells = {role: own + [""] * len(added) for role, own in columns.cells.items()}
    cells["name"] = columns.cells["name"] + [name for _, name in added]
    for role in {"case", "group"} & cells.keys():
        cells[role] = columns.cells[role] + [columns.cells[role][entry] for entry, _ in added]
    return dataclasses.replace(columns, cells=cells, lines=columns.lines + [columns.lines[entry] for entry, _ in added])


def who_is_missing(counts: Mapping[str, int]) -> str:
    """Say who is missing how often, and what that does to the figures."""
    ranked = [f"{name[:60]!r} ({count:,})" for name, count in Counter(counts).most_common(SHOWN_NAMES)]
    listed = ", ".join(ranked) + f" and {len(counts) - SHOWN_NAMES:,} more" * (len(counts) > SHOWN_NAMES)
    return (
        f"values are missing for {listed}. If those runs failed, dropping them favours whoever failed; "
        f"give a failure its value, as in {as_typed(missing='VALUE')}"
    )


def warn_of_crashes(columns: RoleColumns) -> None:
    """A run that crashed early may still have a value, such as a very short time, and only its status says so."""
    body, values = columns.body, columns.cells["value"]
    for at, heading in enumerate(body.header.cells):
        if columns.headings and heading_key(heading) in ("status", "state", "runstatus"):
            statuses = zip(body.column(at), values, strict=False)
            if count := sum(status.lower() in CRASHES and not lacks_value(value) for status, value in statuses):
                remedy = f"make their values blank, and add {as_typed(missing='VALUE')}"
                warn(f"{heading!r} says that {counted(count, 'run')} with a value failed; to count that, {remedy}")


def has_repeats(columns: RoleColumns) -> bool:
    return len(set(runs := _runs(columns))) < len(runs)


def about_repeats(columns: RoleColumns) -> str:
    """Return a clause on the column that tells apart the rows which repeat a case, or "" if none does."""
    body, pairs = columns.body, list(zip(case_keys(columns), columns.cells["name"], strict=True))
    unread = {x: body.column(at) for at, x in enumerate(body.header.cells) if repr(x) in columns.left_out}
    if not (telling := [x for x, cells in unread.items() if len(set(zip(pairs, cells, strict=False))) == len(cells)]):
        return ""
    heading = min(telling, key=lambda x: len(set(unread[x])))
    return f"; the column {heading!r} tells them apart, so keep the rows of one {heading!r}, or add it to the case"
