"""Alternatives from the observations of a table. docs/formats.md describes the columns."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError, LimitError, located, warn
from cics_gym.reading.files.grid import Grid, is_missing, lacks_value
from cics_gym.reading.files.hints import as_typed, quoted_list, whole_command
from cics_gym.reading.files.table_options import COST_ROLES, TableOptions
from cics_gym.reading.tables.column_kinds import SUMMARIES
from cics_gym.reading.tables.columns import RoleColumns, read_columns
from cics_gym.reading.tables.coverage import (
    about_repeats,
    absences,
    has_repeats,
    warn_of_crashes,
    who_is_missing,
    with_absent_runs,
)
from cics_gym.reading.tables.header import tidy_name
from cics_gym.reading.tables.numerals import is_only_words
from cics_gym.reading.tables.reading import TableReading
from cics_gym.reading.tables.suggestion import wide_options

MAX_ALTERNATIVES = 100_000
BOX_TYPES = ("pandora", "partial_inspection", "optional_inspection", "weighing_scale")
NUMERIC_ROLES = ("value", "weight", "probability", *COST_ROLES)
LOOK_ALIKES = str.maketrans("‘’“”–—", "''\"\"--", "\u200b\u200c\u200d\u2060\ufeff\xad")


def read_table(grids: Sequence[Grid], options: TableOptions) -> tuple[list[dict[str, Any]], TableReading]:
    """Read a table of samples from one of `grids`, which are the ways in which it may be cut into cells.

    Returns:
        The alternatives in order of first appearance, and how they were read. Each is as an instance file would give
        it, but has the "weights" of its values in place of a distribution.

    Raises:
        CICSError: The table is ambiguous, incomplete or past the limits.
    """
    columns = read_columns(grids, options)
    check_costs_are_given(columns, options)
    warn_of_crashes(columns)
    if has_repeats(columns):
        warn(f"pooled rows that have the same case and name{about_repeats(columns)}")
    columns = columns if options.missing is None else with_absent_runs(columns)
    groups = group_by_name(columns, keep_unobserved=options.missing is not None)
    table = Observations(columns, options)
    alternatives = []
    for name, entries in groups.items():
        with located(repr(name)):
            alternatives.append(
                {"name": name, "weights": table.weights(entries), **table.type_and_costs(name, entries)}
            )
    body = columns.body
    reading = TableReading(
        alternatives=tuple(groups),
        rows=len(body.rows),
        missing_values=table.numbers["value"].count(None),
        blank_rows=body.blank_rows,
        columns=columns.headings,
        left_out=tuple(columns.left_out),
        sheet=body.header.grid.sheet,
        binned=(),
        options=options,
        failures=0
        if options.missing is None
        else sum(lacks_value(x) or is_only_words(x) for x in columns.cells["value"]),
    )
    lacking = Counter(
        name
        for name, value in zip(columns.cells["name"], table.numbers["value"], strict=True)
        if value is None and name in groups
    )
    lacking += absences(columns) if options.missing is None else Counter()
    if problems := [who_is_missing(lacking)] * bool(lacking) + [f"skipped {reading.skipped}"] * bool(reading.skipped):
        warn(". For now, ".join(problems))
    return alternatives, reading


def group_by_name(columns: RoleColumns, keep_unobserved: bool) -> dict[str, list[int]]:
    """Return the entries of each alternative that has a value, in order of first appearance.

    Raises:
        CICSError: A value has no name, two names may be one, or a name is that of a summary.
    """
    names, values = columns.cells["name"], columns.cells["value"]
    groups: dict[str, list[int]] = defaultdict(list)
    for entry, name in enumerate(names):
        groups[name].append(entry)
    for entry in groups.pop("", ()):
        if not is_missing(values[entry]):
            raise CICSError(f"{columns.row(entry)}: the name is empty; every row needs one")
    if len(groups) > MAX_ALTERNATIVES:
        raise LimitError(f"there are more alternatives than the limit of {MAX_ALTERNATIVES:,}")
    observed = {
        name: own
        for name, own in groups.items()
        if keep_unobserved or not all(lacks_value(values[entry]) for entry in own)
    }
    if not observed:
        raise CICSError("every value is blank or NA")
    if unobserved := [name for name in groups if name not in observed]:
        warn(f"left out {quoted_list(unobserved)}, for which every value is blank or NA")
    if columns.headings:  # the headings of a wide table are not retyped on each row
        _check_names(columns, observed)
    return observed


def _check_names(columns: RoleColumns, groups: Mapping[str, Sequence[int]]) -> None:
    seen: dict[str, str] = {}
    for name, entries in groups.items():
        key = unicodedata.normalize("NFKC", name).translate(LOOK_ALIKES).casefold()
        if (first := seen.setdefault(key, name)) != name:
            raise CICSError(
                f"{columns.row(entries[0])}: {name!r} may or may not be {first!r} of {columns.row(groups[first][0])}; "
                "spell them alike, or tell them clearly apart"
            )
    for key, name in seen.items():
        group, _, word = key.rstrip(":").rpartition(" ")
        sums_up = word in SUMMARIES and (group in ("", "grand") or group in seen)
        if sums_up and ("total" in word or len(groups[name]) == 1):
            raise CICSError(
                f"{columns.row(groups[name][0])}: {name!r} looks like a summary row; delete it, or rename it"
            )


def check_costs_are_given(columns: RoleColumns, options: TableOptions) -> None:
    if options.wide and "cost" not in columns.cells and options.cost is None:
        retry = whole_command(**options.given(), **wide_options(columns.body.header))
        raise CICSError(f"cost: a wide table has none. Try, with your own cost of one inspection: {retry}")
    if options.mean_cost is not None and not any(role in columns.cells for role in COST_ROLES):
        raise CICSError("mean_cost: averages a column of costs, and none is read")


class Observations:
    """Observations turn a table's numbers into distributions and costs. `also` has further roles that hold numbers."""

    def __init__(self, columns: RoleColumns, options: TableOptions, also: Sequence[str] = ()) -> None:
        self._columns, self._options = columns, options
        self.numbers = columns.numbers(
            [role for role in (*NUMERIC_ROLES, *also) if role in columns.cells], options.missing
        )
        self._weighting = "probability" if "probability" in columns.cells else "weight"
        self._costs_by_name: dict[str, dict[str, float]] = {}
        names = dict.fromkeys(columns.cells["name"])
        for role in COST_ROLES:
            if isinstance(given := getattr(options, role), Mapping):
                self._costs_by_name[role] = {
                    fields.choice(tidy_name(name), role, names): cost for name, cost in given.items()
                }

    def _samples(self, entries: Sequence[int]) -> list[tuple[int, float, float]]:
        """Return the entry, the value and the weight of each observation."""
        values, weights = self.numbers["value"], self.numbers.get(self._weighting)
        observed = [(entry, value) for entry in entries if (value := values[entry]) is not None]
        if weights is None or (self._weighting == "weight" and all(weights[entry] is None for entry, _ in observed)):
            return [(entry, value, 1.0) for entry, value in observed]
        samples = []
        for entry, value in observed:
            if (weight := weights[entry]) is None:
                row = self._columns.row(entry)
                raise CICSError(f"{row}: the {self._weighting} is empty; give one on each row of an alternative")
            samples.append((entry, value, weight))
        return samples

    def weights(self, entries: Sequence[int]) -> dict[float, float]:
        mass: dict[float, float] = defaultdict(float)
        for entry, value, weight in self._samples(entries):
            if not (fields.is_ordinary(value) and fields.is_ordinary(weight, least=0)):
                fields.non_negative(weight, self._columns.place(entry, self._weighting))
                fields.value(value, self._columns.place(entry, "value"))
            mass[value + 0.0] += weight
        if self._weighting == "probability":
            fields.normalised(mass.values(), self._weighting)
        if not math.fsum(mass.values()):
            raise CICSError("every weight is 0")
        return mass

    def type_and_costs(self, name: str, entries: Sequence[int]) -> dict[str, Any]:
        row = self._columns.row(entries[0])
        cost, peek_cost = (self._cost(role, name, entries) for role in COST_ROLES)
        if cost is None:
            raise CICSError(f"{row}: has no cost on any row; write 0 if it is free")
        peeks = peek_cost is not None
        kind = self._only("type", self._types(entries)) or BOX_TYPES[peeks]
        if (kind == "partial_inspection") != peeks:
            raise CICSError(f"{row}: the type {kind} {'takes no' if peeks else 'needs a'} peek_cost")
        return {"type": kind, "open_cost": cost, "peek_cost": peek_cost} if peeks else {"type": kind, "cost": cost}

    def _types(self, entries: Sequence[int]) -> dict[str, int]:
        """Map each type that the entries give to the first entry that gives it."""
        if "type" not in self._columns.cells:
            return {}
        cells, types = self._columns.cells["type"], dict[str, int]()
        for entry in entries:
            if not is_missing(cells[entry]):
                spelt = "_".join(cells[entry].lower().replace("-", " ").split())
                if spelt not in types:
                    types[fields.choice(spelt, self._columns.place(entry, "type"), BOX_TYPES)] = entry
        return types

    def _cost(self, role: str, name: str, entries: Sequence[int]) -> float | None:
        if role in self._costs_by_name:
            if role == "cost" and name not in self._costs_by_name[role]:
                raise CICSError("cost: is given for other alternatives, but not for this one")
            return self._costs_by_name[role].get(name)
        if role not in self.numbers:
            return getattr(self._options, role)
        column, costs = self.numbers[role], dict[float, int]()
        for entry in entries:
            if (cost := column[entry]) is not None and cost not in costs:
                costs[fields.non_negative(cost, self._columns.place(entry, role))] = entry
        if (factor := self._options.cost_factor) is None or not costs:
            remedy = f"; to average them, add {as_typed(mean_cost=1)}"
            if "case" in self._columns.cells:
                remedy = f"; to charge each case its own, add {as_typed(case_cost=1)}{remedy}"
            return self._only(role, costs, remedy)
        paid = [(cost, weight) for entry, _, weight in self._samples(entries) if (cost := column[entry]) is not None]
        if not (total := math.fsum(weight for _, weight in paid)):
            raise CICSError(f"{role}: is on no row that counts as an observation")
        return factor * math.fsum(cost * weight for cost, weight in paid) / total

    def _only(self, role: str, firsts: Mapping[Any, int], hint: str = "") -> Any:
        """Return the setting that an alternative's rows agree on, or None. `firsts` maps each to its first entry."""
        if len(firsts) > 1:
            (first, first_entry), (other, entry), *_ = firsts.items()
            raise CICSError(
                f"{self._columns.place(entry, role)}: is {other}, but {first} on {self._columns.row(first_entry)}; "
                f"an alternative has only one{hint}"
            )
        return next(iter(firsts), None)
