"""A whole problem, and its file format."""

import json
import math
import os
from collections.abc import Mapping, Sequence, Sized
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from cics_gym import fields
from cics_gym.errors import CICSError, LimitError, located
from cics_gym.locks import cached_property
from cics_gym.model.alternative import Alternative
from cics_gym.model.binning import in_quantile_bins
from cics_gym.model.constraints import CONSTRAINTS
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.constraints.partition import Uniform
from cics_gym.model.distribution import Distribution
from cics_gym.model.families import FAMILIES
from cics_gym.pickling import public
from cics_gym.reading.files.frame import frame_grid
from cics_gym.reading.files.grid import Grid
from cics_gym.reading.files.hints import as_typed
from cics_gym.reading.files.json_file import check_extent, parse_json
from cics_gym.reading.files.sources import open_source
from cics_gym.reading.files.table_options import ColumnChoice, CostChoice, TableOptions
from cics_gym.reading.tables.reading import TableReading
from cics_gym.reading.tables.table import MAX_ALTERNATIVES, read_table
from cics_gym.record import Record
from cics_gym.storage import write_atomically

INSTANCE_VERSION = 1
OBJECTIVES = ("min", "max")
SINGLE_SELECTION = Uniform(1)
MAX_TOTAL_STATES, MAX_TOTAL_TRANSITIONS = 1_000_000, 10_000_000
# An error suggests one of these numbers of bins. They are few enough to be solved quickly, even as a weighing scale.
OFFERED_BINS = (20, 5, 2)

R = TypeVar("R", bound=Record)


@public
@dataclass(frozen=True)
class Instance(Record):
    """An instance is one problem: independent alternatives to inspect, a constraint, and an objective.

    Under "min" the result is a cost: that of the actions, plus the accepted values, plus any cost of the constraint's
    own. Under "max" it is a utility: the accepted values less those costs. An instance is immutable. Wherever one is
    taken, its dict or the path of its file will do.

    Args:
        alternatives: The things to inspect and select, as objects or in their JSON form. They are numbered from 0.
        constraint: Which sets may be selected, as an object or in its JSON form. By default it is `Uniform(1)`.
        objective: "min" or "max". A value may be infinite only under "min", and if some selection is surely finite.
        name: What results call it.

    Raises:
        CICSError: A field is not valid, does not fit the others, or is past the limits of size.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.PandoraBox([0, 10], [0.5, 0.5], cost=1)
        >>> instance = cg.Instance([box, box], cg.Uniform(1), "min")
        >>> round(cg.solve(instance).value, 6)
        4.0
    """

    alternatives: Sequence[Alternative]
    constraint: Constraint = SINGLE_SELECTION
    objective: str = "min"
    name: str | None = None

    def __post_init__(self) -> None:
        self._set(alternatives=_read_alternatives(self.alternatives))
        fields.choice(self.objective, "objective", OBJECTIVES)
        if self.name is not None:
            fields.text(self.name, "name")
        self._set(constraint=read_constraint(self.constraint))
        with located("constraint"):
            self.constraint.check_size(self.n)
        if self.objective not in self.constraint.objectives:
            raise CICSError(f"objective: {self.constraint.type} needs {self.constraint.objectives[0]!r}")
        self._check_infinite_values()

    def _check_infinite_values(self) -> None:
        risky = [i for i, each in enumerate(self.alternatives) if not each.mdp.surely_finite[0]]
        if not risky:
            return
        place = f"{self.place(risky[0])}: values"
        if self.objective == "max":
            raise CICSError(f"{place}: 'inf' is allowed in minimisation only")
        safe = set(range(self.n)).difference(risky)
        if not self.constraint.can_finish(frozenset(), safe, self.n, self.objective):
            raise CICSError(f"{place}: may be 'inf', and no feasible selection is sure to be finite")

    @property
    def n(self) -> int:
        """How many alternatives there are."""
        return len(self.alternatives)

    @property
    def sign(self) -> float:
        """Return the factor that converts to and from a cost to minimise, which everything is inside the package."""
        return 1.0 if self.objective == "min" else -1.0

    @cached_property
    def has_negative_values(self) -> bool:
        """Say whether any value is negative, in which case no multiplicative guarantee applies."""
        return any(value < 0 for each in self.alternatives for value in each.mdp.values)

    @cached_property
    def has_infinite_values(self) -> bool:
        return any(math.inf in each.mdp.values for each in self.alternatives)

    def place(self, i: int) -> str:
        """Return the words by which an error message refers to alternative `i`."""
        return _place(f"alternatives[{i}]", self.alternatives[i].name)

    def label(self, i: int) -> str:
        """Return the name by which tables and pictures refer to alternative `i`."""
        return self.alternatives[i].name or f"#{i}"

    def position(self, alternative: int | str) -> int:
        """Return the number of an alternative that is given by number or by name."""
        if not isinstance(alternative, str):
            if (i := fields.integer(alternative, "alternative")) >= self.n:
                raise CICSError(f"alternative: there is no alternative {i}; the last is {self.n - 1}")
            return i
        named = [i for i, each in enumerate(self.alternatives) if each.name == alternative]
        if not named:
            if alternative.removeprefix("#").isdecimal():
                return self.position(fields.integer(alternative.removeprefix("#"), "alternative"))
            fields.choice(alternative, "alternative", [self.label(i) for i in range(self.n)])
        if len(named) != 1:
            raise CICSError(f"alternative: {len(named)} alternatives are named {alternative!r}")
        return named[0]

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Instance":
        """Build an instance from the content of a JSON instance file.

        Args:
            content: It has "version", which is 1, "objective", "constraint" and "alternatives", and may have "name".

        Returns:
            The instance.

        Raises:
            CICSError: A field is missing, unknown or not valid.
        """
        # The version comes first: a later format's new fields are not misspellings.
        version = fields.integer(fields.mapping(content).get("version", INSTANCE_VERSION), "version")
        if version != INSTANCE_VERSION:
            raise CICSError(f"version: this release reads version {INSTANCE_VERSION}, got {version}")
        fields.record(content, ("version", "objective", "constraint", "alternatives"), ("name", "$schema"))
        return cls(**{key: item for key, item in content.items() if key not in ("version", "$schema")})

    def to_dict(self) -> dict[str, Any]:
        """Give the instance as plain data.

        Returns:
            What `from_dict` reads back. An infinite value is the text "inf".

        Raises:
            CICSError: The constraint holds a function, as `OracleMatroid` and `SetCost` do.
        """
        content = super().to_dict()
        order = ("name", "objective", "constraint", "alternatives")
        return {"version": INSTANCE_VERSION, **{key: content[key] for key in order if key in content}}

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        objective: str | None = None,
        k: int | None = None,
        columns: ColumnChoice | None = None,
        wide: bool = False,
        cost: CostChoice | None = None,
        peek_cost: CostChoice | None = None,
        mean_cost: float | None = None,
        bins: int | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        missing: float | None = None,
        case_cost: float | None = None,
    ) -> "Instance":
        """Read an instance file, or a table in delimited text, ARFF, JSON records, Parquet or Excel, gzipped or not.

        Args:
            path: The file.
            objective: Replaces the file's. A table's is "min".
            k: How many to select, in place of the file's number. A table's is 1.
            columns: The heading for each role, such as `{"name": "Model", "value": "Score"}`; other columns are then
                ignored. `{"weight": None}` turns one role off. For a wide table, a list of the headings to use.
            wide: Whether the table has one column per alternative.
            cost: The cost of opening any alternative, or a dict of them by name. It replaces a column of costs.
            peek_cost: The same for peeking, which makes the boxes partial-inspection ones.
            mean_cost: Average each alternative's column of costs, and multiply that by this factor.
            bins: Merge each alternative's values into at most this many quantile bins.
            sheet: The name of a workbook's sheet.
            encoding: That of a text file, such as "gbk". By default it is worked out.
            missing: The value of a run that failed, whose cell is blank or has words such as "No Bid", or that has no
                row in its case. Without it, such runs are skipped with a warning.
            case_cost: As `mean_cost` here. Read as `Cases`, each case is charged its own cost times this factor.

        Returns:
            The instance. If it came from a table, its `reading` says how.

        Raises:
            CICSError: The file cannot be read, is ambiguous, or is past the limits.

        Examples:
            >>> import cics_gym as cg
            >>> instance = cg.Instance.load(cg.example_path("suppliers"), k=2)
            >>> instance.n, instance.constraint
            (5, Uniform(k=2))
        """
        with located(str(path)):
            options = TableOptions(columns, wide, cost, peek_cost, mean_cost, bins, sheet, encoding, missing, case_cost)
            source = open_source(path, options)
            if isinstance(source, str):
                return cls.from_dict(parse_json(source)).overridden(objective, k)
            return cls._from_table(source, options, objective, k)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        objective: str | None = None,
        k: int | None = None,
        columns: ColumnChoice | None = None,
        wide: bool = False,
        cost: CostChoice | None = None,
        peek_cost: CostChoice | None = None,
        mean_cost: float | None = None,
        bins: int | None = None,
        missing: float | None = None,
        case_cost: float | None = None,
    ) -> "Instance":
        """Read a table of samples from a data frame.

        Args:
            frame: A pandas or polars `DataFrame`.
            objective: "min" by default, or "max".
            k: How many to select, 1 by default.
            columns: The heading for each role, or for a wide table a list of the headings to use, as for `load`.
            wide: Whether the table has one column per alternative.
            cost: The cost of opening any alternative, or a dict of them by name. It replaces a column of costs.
            peek_cost: The same for peeking, which makes the boxes partial-inspection ones.
            mean_cost: Average each alternative's column of costs, and multiply that by this factor.
            bins: Merge each alternative's values into at most this many quantile bins.
            missing: The value of a run that failed, as for `load`.
            case_cost: The factor on each case's own recorded cost, as for `load`.

        Returns:
            The instance, whose `reading` says how the frame was read.

        Raises:
            CICSError: The table is ambiguous, incomplete or past the limits.
        """
        options = TableOptions(columns, wide, cost, peek_cost, mean_cost, bins, missing=missing, case_cost=case_cost)
        return cls._from_table([frame_grid(frame, wide)], options, objective, k)

    @classmethod
    def _from_table(
        cls, grids: Sequence[Grid], options: TableOptions, objective: str | None, k: int | None
    ) -> "Instance":
        constraint = SINGLE_SELECTION if k is None else Uniform(k)
        (boxes, reading), binned = read_table(grids, options), []
        for box in boxes:
            weights = box.pop("weights")
            whole = Distribution.of_weights(weights, weights.values())
            law = in_quantile_bins(whole, options.bins) if options.bins else whole
            box.update(values=law.values, probs=law.probs)
            if law is not whole:
                binned.append(box["name"])
        try:
            alternatives = _read_alternatives(boxes)
        except LimitError as error:
            raise LimitError(f"{error}{_offer_of_bins(boxes)}") from None
        instance = cls(alternatives, constraint, "min" if objective is None else objective)
        instance._set(_reading=replace(reading, binned=tuple(binned)))
        return instance

    @property
    def reading(self) -> TableReading | None:
        """How its table was read, if it was loaded from one. This is no part of its equality, JSON or pickle."""
        return vars(self).get("_reading")

    def overridden(self, objective: str | None = None, k: int | None = None) -> "Instance":
        """Return the same alternatives under another objective, or with another number to select."""
        if k is not None and self.constraint.uniform_k() is None:
            raise CICSError(f"k: only a uniform constraint has one, and this one is {self.constraint.type}")
        changes: dict[str, Any] = {} if objective is None else {"objective": objective}
        if k is not None:
            changes["constraint"] = Uniform(k)
        return replace(self, **changes) if changes else self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the instance as JSON, one alternative to a line.

        Args:
            path: The file, which is replaced in one step if it exists. Its name must not end in ".csv" or ".tsv".

        Raises:
            CICSError: The file cannot be written or would be too large to load, or the constraint holds a function.
        """
        content = self.to_dict()
        alternatives = ",\n".join(f"    {json.dumps(each)}" for each in content.pop("alternatives"))
        header = "".join(f'  "{key}": {json.dumps(item)},\n' for key, item in content.items())
        text = f'{{\n{header}  "alternatives": [\n{alternatives}\n  ]\n}}\n'
        with located(str(path)):
            if Path(path).suffix.lower() in (".csv", ".tsv"):
                raise CICSError("an instance is saved as JSON, so its name must not end like a table's")
            check_extent(text)  # never write what could not be read back
        write_atomically(path, text)


InstanceLike = Instance | Mapping[str, Any] | str | os.PathLike[str]


def as_instance(given: InstanceLike, objective: str | None = None, k: int | None = None, **table: Any) -> Instance:
    """Make an instance from any of its forms. `table` has further options of `Instance.load`, for a path."""
    if isinstance(given, str | os.PathLike):
        return Instance.load(given, objective=objective, k=k, **table)
    if table and (misplaced := TableOptions(**table).given()):
        raise CICSError(f"{next(iter(misplaced))}: is for reading a table, and the instance is not a path")
    if isinstance(given, Instance):
        return given.overridden(objective, k)
    if isinstance(given, Mapping):
        return Instance.from_dict(given).overridden(objective, k)
    raise CICSError(f"instance: expected a path, a dict or an Instance, got {type(given).__name__}")


def read_constraint(raw: Any) -> Constraint:
    if isinstance(raw, Constraint):
        return raw
    with located("constraint"):
        if callable(raw):
            raise CICSError("wrap an independence function in OracleMatroid, or a set cost in SetCost")
        return _read_typed(raw, CONSTRAINTS)


def _place(field: str, name: Any) -> str:
    return f"{field} ({name!r})" if isinstance(name, str) else field


def _read_alternatives(given: Any) -> tuple[Alternative, ...]:
    if isinstance(given, Sized) and len(given) > MAX_ALTERNATIVES:
        raise LimitError(f"alternatives: there are {len(given):,}; the limit is {MAX_ALTERNATIVES:,}")
    states = transitions = 0

    def read(raw: Any, field: str) -> Alternative:
        nonlocal states, transitions
        alternative = _read_alternative(raw, field)
        if "size" not in vars(alternative):  # it compiles now, which can fail
            with located(_place(field, alternative.name)):
                alternative.size  # noqa: B018
        states, transitions = states + alternative.size[0], transitions + alternative.size[1]
        if states > MAX_TOTAL_STATES or transitions > MAX_TOTAL_TRANSITIONS:
            raise LimitError(
                f"{_place(field, alternative.name)}: takes the instance past its limit of "
                f"{MAX_TOTAL_STATES:,} states or {MAX_TOTAL_TRANSITIONS:,} transitions"
            )
        return alternative

    return fields.sequence(given, "alternatives", read)


def _offer_of_bins(boxes: Sequence[Mapping[str, Any]]) -> str:
    """Return advice for a table whose boxes have too many states, if binning would bring them within the limits."""
    for bins in OFFERED_BINS:
        sizes = [min(len(box["values"]), bins) for box in boxes]
        trial = [{**box, "values": range(n), "probs": [1 / n] * n} for box, n in zip(boxes, sizes, strict=True)]
        with suppress(LimitError):
            _read_alternatives(trial)
            return f"; to merge the values into quantile bins, add {as_typed(bins=bins)}"
    return ""


def _read_alternative(raw: Any, field: str) -> Alternative:
    if isinstance(raw, Alternative):
        return raw
    with located(_place(field, raw.get("name") if isinstance(raw, Mapping) else None)):
        return _read_typed(raw, FAMILIES)


def _read_typed(raw: Any, registry: Mapping[str, type[R]]) -> R:
    content = dict(fields.mapping(raw))
    if "type" not in content:
        raise CICSError("missing field 'type'")
    return registry[fields.choice(content.pop("type"), "type", registry)].from_fields(content)
