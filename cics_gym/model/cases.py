"""Recorded cases: occasions on which every alternative's value was written down, so that none need be independent."""

import dataclasses
import hashlib
import itertools
import os
import random
import reprlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cics_gym import fields
from cics_gym.errors import CICSError, located
from cics_gym.locks import cached_property
from cics_gym.model.constraints.partition import Uniform
from cics_gym.model.families.pandora import PandoraBox
from cics_gym.model.instance import OBJECTIVES, Instance
from cics_gym.pickling import public
from cics_gym.reading.files.frame import frame_grid
from cics_gym.reading.files.sources import open_source
from cics_gym.reading.files.table_options import TABLE_OPTIONS, TableOptions
from cics_gym.reading.tables.case_table import read_case_table
from cics_gym.record import Record

T = TypeVar("T")
HELD_OUT, FOLDS = 0.4, 5
PER_CASE = ("values", "outcomes", "labels", "case_costs")


class _CaseIndexError(CICSError, IndexError):
    """An index does not fit the cases. A loop over them ends at the first `IndexError`."""


@public
class CaseSplits(NamedTuple):
    """These are the three parts into which `Cases.split` divides recorded cases.

    Attributes:
        train: The cases to fit or train on.
        validation: Held-out cases for choosing among policies.
        test: Held-out cases for the final figure.
    """

    train: "Cases"
    validation: "Cases"
    test: "Cases"


@public
@dataclass(frozen=True, eq=False, repr=False)
class Cases(Record):
    """Cases are recorded occasions, each with a value for every alternative, so that none need be independent.

    An episode is one case. Opening an alternative pays its cost and shows its value, and accepting an open one pays its
    outcome, or its value if there are no outcomes. `len` counts the cases.

    `cases[rows]` picks cases, and `cases[rows, columns]` also picks alternatives, with their costs and names. Each is a
    number, a slice, a list of numbers or a mask. Two lists pick every listed column of every listed row.

    Args:
        values: One row per case, and one column per alternative.
        costs: The cost of opening each alternative, or one for all.
        names: The names of the alternatives.
        objective: "min" accepts `k` alternatives, and "max" at most `k`.
        k: How many to select.
        outcomes: What accepting really pays, shaped like `values`. It is never shown beforehand.
        labels: Each alternative's answer, shaped like `values`. Only whether two in one case agree is used.
        ordered: Whether the cases are a time series. Splits then keep their order, so nothing is fitted on the future.
        name: What results call them.
        dropped: How many cases of their table were left out for a missing value.
        case_costs: What opening really costs, shaped like `values`. A policy learns one only by paying it. `costs` is
            then replaced by their means, which is what policies plan on.
        groups: A label for each case. A group stays on one side of every split, and counts as one in standard errors.

    Raises:
        CICSError: The shapes differ, or a number is not finite.

    Examples:
        >>> import cics_gym as cg
        >>> twins = cg.Cases([[0, 0], [10, 10]] * 50, costs=1)
        >>> [len(part) for part in twins.split()], round(cg.solve(twins.instance).value, 6)
        ([60, 20, 20], 4.0)
    """

    values: Any
    costs: Any
    names: Sequence[str] = ()
    objective: str = "min"
    k: int = 1
    outcomes: Any = None
    labels: Any = None
    ordered: bool = False
    name: str | None = None
    dropped: int = 0
    case_costs: Any = None
    groups: Any = None

    def __post_init__(self) -> None:
        self._set(values=_read_numbers(self.values, "values"))
        if self.case_costs is not None:
            self._set(case_costs=_read_numbers(self.case_costs, "case_costs"))
            fields.non_negative(self.case_costs.min().item(), "case_costs")
            self._set(costs=self.case_costs.mean(axis=0).tolist())
        if self.groups is not None:
            self._set(groups=_read_groups(self.groups, len(self), self.ordered))
        costs = self.costs if np.iterable(self.costs) and not isinstance(self.costs, str) else [self.costs] * self.n
        names = self.names if len(self.names) else [f"#{i}" for i in range(self.n)]
        self._set(
            costs=np.array(fields.sequence(costs, "costs", fields.non_negative)),
            names=fields.sequence(names, "names", fields.text),
            k=fields.integer(self.k, "k", 1, self.n),
            outcomes=None if self.outcomes is None else _read_numbers(self.outcomes, "outcomes"),
            labels=None if self.labels is None else _read_labels(self.labels),
        )
        fields.choice(self.objective, "objective", OBJECTIVES)
        if not isinstance(self.ordered, bool):
            raise CICSError(f"ordered: expected true or false, got {self.ordered!r}")
        for field in ("costs", "names"):
            if (count := len(getattr(self, field))) != self.n:
                raise CICSError(f"{field}: has {count} entries, but there are {self.n} alternatives")
        for field, table in self._tables().items():
            if table.shape != self.values.shape:
                raise CICSError(f"{field}: has the shape {table.shape}, but values has {self.values.shape}")
        # Whatever is fitted to the arrays is memoised, and would go stale if they changed.
        for array in (self.costs, *self._tables().values()):
            array.flags.writeable = False

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        objective: str | None = None,
        k: int | None = None,
        ordered: bool = False,
        **table: Any,
    ) -> "Cases":
        """Read a wide table with a row per case, or a long one with a `case` column.

        Args:
            path: A table in any format that `Instance.load` reads.
            objective: "min" by default.
            k: How many to select, 1 by default.
            ordered: Whether the order of the file is that of time.
            table: The options of `Instance.load`. `columns` also takes the roles case, group, outcome and
                label. A case or a group may be a list of headings.

        Returns:
            The cases. Unless `missing` is given, those that lack a value are dropped with a warning.

        Raises:
            CICSError: The file cannot be read, has no cases, or describes anything but classical boxes.
        """
        with located(str(path)):
            source = open_source(path, options := _table_options(table))
            if isinstance(source, str):
                raise CICSError("cases come from a table, and this file is JSON")
            return cls._of_table(read_case_table(source, options), objective, k, ordered)

    @classmethod
    def from_frame(
        cls, frame: Any, *, objective: str | None = None, k: int | None = None, ordered: bool = False, **table: Any
    ) -> "Cases":
        """Read cases from a data frame, as `load` reads them from a file.

        Args:
            frame: A pandas or polars `DataFrame`.
            objective: "min" by default.
            k: How many to select, 1 by default.
            ordered: Whether the order of the rows is that of time.
            table: The options of `Instance.from_frame`. `columns` also takes the roles case, group, outcome and
                label. A case or a group may be a list of headings.

        Returns:
            The cases. Unless `missing` is given, those that lack a value are dropped with a warning.

        Raises:
            CICSError: The table has no cases, or describes anything but classical boxes.
        """
        options = _table_options(table)
        return cls._of_table(read_case_table([frame_grid(frame, options.wide)], options), objective, k, ordered)

    @classmethod
    def _of_table(cls, content: dict[str, Any], objective: str | None, k: int | None, ordered: bool) -> "Cases":
        return cls(
            **content, objective="min" if objective is None else objective, k=1 if k is None else k, ordered=ordered
        )

    def split(self, held_out: float = HELD_OUT, seed: int = 0) -> CaseSplits:
        """Divide the cases for training, validation and testing: at random, or if they are `ordered`, by time.

        Args:
            held_out: The share that is not for training. Half of it is for validation, and half for testing.
            seed: Sets a random split, which is the same on every platform and release.

        Returns:
            A named tuple of `train`, `validation` and `test`.

        Raises:
            CICSError: A part would be empty.
        """
        with located("groups") if self.groups is not None else nullcontext():
            parts = split_positions(self._units, held_out, seed, self.ordered)
        return CaseSplits(*map(self._of_units, parts))

    def folds(self, seed: int = 0) -> list[tuple["Cases", "Cases"]]:
        """Divide the cases for cross-validation in five folds, or fewer if there are too few cases.

        `ordered` cases get an expanding window: they are cut into six stretches, and each but the first is paired with
        all the cases before it.

        Args:
            seed: Sets the folds, unless the cases are `ordered`.

        Returns:
            For each fold, the cases to fit on and the cases to pay on.

        Raises:
            CICSError: There are fewer than 2 cases, or fewer than 3 `ordered` ones.
        """
        if self._units < 2 + self.ordered:
            field = "cases" if self.groups is None else "groups"
            raise CICSError(f"{field}: cross-validation needs at least {2 + self.ordered}, got {self._units}")
        order = _order_of(self._units, seed, self.ordered)
        parts = np.array_split(order, min(FOLDS + self.ordered, self._units))
        if self.ordered:
            return [(self._of_units(order[: part[0]]), self._of_units(part)) for part in parts[1:]]
        return [(self._of_units(np.setdiff1d(order, part)), self._of_units(part)) for part in parts]

    def sample(self, size: int | None) -> "Cases":
        """Draw this many cases as `sample_positions` does, or whole groups until there are at least so many."""
        if self.groups is None or size is None:
            return self[sample_positions(len(self), size)]
        order = _order_of(self._units, 0, ordered=False)
        return self._of_units(order[: 1 + np.searchsorted(np.cumsum(np.bincount(self.groups)[order]), size)])

    @property
    def _units(self) -> int:
        """Count what splits divide: the groups, or without any the cases."""
        return len(self) if self.groups is None else int(self.groups.max()) + 1

    def _of_units(self, units: NDArray[np.int64]) -> "Cases":
        return self[units if self.groups is None else np.isin(self.groups, units)]

    @property
    def charged(self) -> NDArray[np.float64]:
        """Return what opening costs, for each case and alternative."""
        return np.broadcast_to(self.costs, self.values.shape) if self.case_costs is None else self.case_costs

    @cached_property
    def instance(self) -> Instance:
        """The independent model: each alternative is a box that holds one of its recorded values, all as likely."""
        boxes = []
        for name, cost, column in zip(self.names, self.costs.tolist(), self.values.T, strict=True):
            values, counts = np.unique(column, return_counts=True)
            boxes.append(PandoraBox(values.tolist(), (counts / len(self)).tolist(), cost, name=name))
        return Instance(boxes, Uniform(self.k), self.objective, self.name)

    @property
    def n(self) -> int:
        """How many alternatives there are."""
        return self.values.shape[1]

    @property
    def sign(self) -> float:
        """Return the factor that converts between the objective's own terms and a cost to minimise."""
        return 1.0 if self.objective == "min" else -1.0

    @property
    def payments(self) -> NDArray[np.float64]:
        """Return what accepting pays, for each case and alternative."""
        return self.values if self.outcomes is None else self.outcomes

    @cached_property
    def digest(self) -> str:
        """Return a hash of everything that bears on a result."""
        about = repr((self.values.shape, self.objective, self.k, self.ordered, list(self._tables()))).encode()
        arrays = [each.tobytes() for each in (self.costs, *self._tables().values(), self.groups) if each is not None]
        return hashlib.sha256(b"".join([about, *arrays])).hexdigest()[:16]

    def fitted(self, key: Hashable, fit: Callable[["Cases"], T]) -> T:
        """Return `fit(self)`, memoised by `key`."""
        known = vars(self).setdefault("_fitted", {})
        if key not in known:
            known[key] = fit(self)
        return known[key]

    def _tables(self) -> dict[str, NDArray[Any]]:
        return {field: table for field in PER_CASE if (table := getattr(self, field)) is not None}

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Any) -> "Cases":
        rows, columns = _rows_and_columns(which)
        rows, columns = _picked(rows, len(self), "rows"), _picked(columns, self.n, "columns")
        if len(columns) < self.k:
            raise CICSError(f"columns: picks {len(columns)} of the alternatives, but k is {self.k}")
        tables: dict[str, Any] = {field: table[np.ix_(rows, columns)] for field, table in self._tables().items()}
        tables["groups"] = None if self.groups is None else self.groups[rows]
        return dataclasses.replace(self, costs=self.costs[columns], names=[self.names[i] for i in columns], **tables)

    def __repr__(self) -> str:
        return f"<Cases: {len(self):,} of {self.n} alternatives, {self.objective}, k = {self.k}>"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def to_dict(self) -> dict[str, Any]:
        """Give the cases as plain data.

        Returns:
            A dict that `Cases(**content)` reads back.
        """
        return {
            name: each.tolist() if isinstance(each, np.ndarray) else each for name, each in super().to_dict().items()
        }


def split_positions(count: int, held_out: float, seed: int, ordered: bool = False) -> list[NDArray[np.int64]]:
    """Return the positions of the training, validation and test cases among `count` cases."""
    each = round(count * fields.non_negative(held_out, "held_out") / 2)
    if not 0 < 2 * each < count:
        raise CICSError(f"held_out: {held_out} of {count:,} cases leaves none for training, or for validation and test")
    order, cuts = _order_of(count, seed, ordered), (0, count - 2 * each, count - each, count)
    return [np.sort(order[first:end]) for first, end in itertools.pairwise(cuts)]


def sample_positions(count: int, size: int | None) -> NDArray[np.int64]:
    """Draw `size` of `count` positions without replacement, or all for None, and sort them.

    A sample is the same on every platform and release, and holds every smaller one. A time series is sampled in the
    same way, since any one stretch of it would stand only for its own time.
    """
    return np.sort(_order_of(count, 0, ordered=False)[:size])


def _rows_and_columns(which: Any) -> tuple[Any, Any]:
    parts: list[Any] = list(which) if isinstance(which, tuple) else [which]
    if len(parts) > 2:  # beside both axes, an ellipsis stands for nothing
        parts = [part for part in parts if part is not ...]
    if len(parts) > 2:
        raise _CaseIndexError(f"index: cases have rows and columns, got {len(parts)} indices")
    rows, columns = parts + [slice(None)] * (2 - len(parts))
    are_tables = all(isinstance(part, np.ndarray) and part.ndim == 2 for part in (rows, columns))
    if are_tables and rows.shape[1] == len(columns) == 1:  # as `np.ix_` shapes them
        return rows[:, 0], columns[0]
    return rows, columns


def _picked(which: Any, count: int, field: str) -> NDArray[np.int64]:
    """Find the positions that an index picks along one axis of this length."""
    try:
        positions = np.atleast_1d(np.arange(count)[which,])
    except (IndexError, TypeError, ValueError):
        positions = None
    if positions is None or positions.ndim != 1:
        forms = f"a number from {-count} to {count - 1}, a list of those, a slice or a mask of length {count}"
        raise _CaseIndexError(f"{field}: expected {forms}, got {reprlib.repr(which)}")
    if not len(positions):
        raise CICSError(f"{field}: picks none of the {count:,}")
    return positions


def _order_of(count: int, seed: int, ordered: bool) -> NDArray[np.int64]:
    # Python promises a fixed stream for this one call, and NumPy promises none.
    draw = random.Random(fields.integer(seed, "seed")).random
    return np.arange(count) if ordered else np.argsort([draw() for _ in range(count)], kind="stable")


def _table_options(given: Mapping[str, Any]) -> TableOptions:
    return TableOptions(**{fields.choice(name, "option", TABLE_OPTIONS): option for name, option in given.items()})


def _read_numbers(raw: Any, field: str) -> NDArray[np.float64]:
    try:
        table = np.array(raw, np.float64, order="C") + 0.0
    except (TypeError, ValueError, OverflowError):
        raise CICSError(f"{field}: expected rows of numbers, all of one length") from None
    if table.ndim != 2 or not table.size:
        raise CICSError(f"{field}: expected a row for each case and a column for each alternative, got {table.shape}")
    for row, column in np.argwhere(~(np.abs(table) <= fields.MAX_MAGNITUDE))[:1]:
        fields.finite(table[row, column].item(), f"{field}[{row}][{column}]")
    return table


def _read_groups(raw: Any, count: int, ordered: bool) -> NDArray[np.int64]:
    """Return the groups as integer codes, in order of first appearance."""
    labels, codes = np.array(raw, object), dict[Any, int]()
    if labels.shape != (count,) or not all(isinstance(each, Hashable) and each == each for each in labels):
        raise CICSError(f"groups: expected a text or a number for each of the {count:,} cases")
    groups = np.array([codes.setdefault(each, len(codes)) for each in labels], np.int64)
    if ordered and (np.diff(groups) < 0).any():
        raise CICSError("groups: in ordered cases each must be one stretch, or a split by time would cut it")
    groups.flags.writeable = False
    return groups


def _read_labels(raw: Any) -> NDArray[np.int64]:
    """Return the labels as integer codes from 0."""
    try:
        table = np.array(raw)
        return np.unique(table, return_inverse=True)[1].reshape(table.shape).astype(np.int64)
    except (TypeError, ValueError):
        raise CICSError("labels: expected rows of texts or of numbers, all of one length") from None
