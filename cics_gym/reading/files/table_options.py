"""What a user can say about how a table is to be read."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.pickling import public
from cics_gym.record import Record

TABLE_OPTIONS = (
    "columns",
    "wide",
    "cost",
    "peek_cost",
    "mean_cost",
    "bins",
    "sheet",
    "encoding",
    "missing",
    "case_cost",
)
# These headings give a column its role without the user's naming it.
SPELLINGS = {
    "name": ("name", "alternative", "alternative_name"),
    "value": ("value", "values"),
    "weight": ("weight", "weights", "count", "frequency"),
    "probability": ("probability", "probabilities", "prob", "probs"),
    "cost": ("cost", "costs", "open_cost", "opening_cost"),
    "peek_cost": ("peek_cost", "peeking_cost"),
    "type": ("type", "family"),
    "case": ("case", "case_id"),
    "outcome": ("outcome",),
    "label": ("label",),
    "group": (),  # a column that is only called so may mean anything
}
# These say nothing about an instance. They are for `Cases`, and the others count only beside the first.
CASE_ROLES = ("case", "outcome", "label", "group")
# Several columns together may name one of these.
KEY_ROLES = ("case", "group")
COST_ROLES = ("cost", "peek_cost")

# A user gives headings by role for a long table, or lists the headings to use of a wide one.
ColumnChoice = Mapping[str, str | Sequence[str] | None] | Sequence[str]
# A user gives one cost for all alternatives, or one for each name.
CostChoice = float | Mapping[str, float]


@public
@dataclass(frozen=True)
class TableOptions(Record):
    """Table options are the checked arguments of `Instance.load`, which describes them."""

    columns: ColumnChoice | None = None
    wide: bool = False
    cost: CostChoice | None = None
    peek_cost: CostChoice | None = None
    mean_cost: float | None = None
    bins: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    missing: float | None = None
    case_cost: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.wide, bool):
            raise CICSError(f"wide: expected true or false, got {type(self.wide).__name__}")
        readers: dict[str, Any] = {
            "columns": _read_picked if self.wide else _read_roles,
            "cost": _read_cost,
            "peek_cost": _read_cost,
            "mean_cost": fields.non_negative,
            "case_cost": fields.non_negative,
            "missing": fields.value,
            "bins": lambda raw, field: fields.integer(raw, field, least=1),
            "sheet": _read_title,
            "encoding": fields.text,
        }
        self._set(**{name: readers[name](raw, name) for name, raw in self.given().items() if name in readers})
        for other in ("cost", "mean_cost"):
            if self.case_cost is not None and getattr(self, other) is not None:
                raise CICSError(f"case_cost: charges each case's own recorded cost, so it does not go with {other}")
        for role in COST_ROLES:
            if role in self.mapped and getattr(self, role) is not None:
                raise CICSError(f"{role}: is given both as a number and as the column {self.mapped[role]!r}")

    def given(self) -> dict[str, Any]:
        """Return the options that are not at their defaults."""
        chosen = {name: getattr(self, name) for name in TABLE_OPTIONS}
        if not self.wide:
            del chosen["wide"]
        return {name: option for name, option in chosen.items() if option is not None}

    @property
    def _named(self) -> Mapping[str, Any]:
        return self.columns if isinstance(self.columns, Mapping) else {}

    @property
    def cost_factor(self) -> float | None:
        """Return the factor on recorded costs, if they may vary by row. An instance gets their mean either way."""
        return self.mean_cost if self.case_cost is None else self.case_cost

    @property
    def mapped(self) -> dict[str, str]:
        """Return the headings that the user gave to an instance's roles. If there is any, no other column is read."""
        return {role: own for role, own in self._named.items() if own and role not in CASE_ROLES and not self.wide}

    @property
    def mapped_for_cases(self) -> dict[str, tuple[str, ...]]:
        """Return the headings that the user gave to the roles of cases. Naming only these changes no other role."""
        named = {role: own for role, own in self._named.items() if own and role in CASE_ROLES}
        return {role: (own,) if isinstance(own, str) else own for role, own in named.items()}

    @property
    def picked(self) -> tuple[str, ...]:
        """Return the headings that the user chose of a wide table."""
        return tuple(self._named.get("value", ()) if self._named else self.columns or ()) if self.wide else ()

    @property
    def unread(self) -> set[str]:
        """Return the roles that no column has, since the user turned them off or gave a number in their place."""
        turned_off = {role for role, heading in self._named.items() if not heading}
        return turned_off | {role for role in COST_ROLES if getattr(self, role) is not None}

    @property
    def required(self) -> tuple[str, ...]:
        """Return the roles that a long table must have."""
        return ("name", "value", "cost") if self.cost is None else ("name", "value")


def _read_title(raw: Any, field: str) -> str:
    """Read a heading, a name or a sheet's title, any of which may be a number such as a year."""
    if isinstance(raw, numbers.Integral) and not isinstance(raw, bool):
        return str(raw)
    return fields.text(raw, field)


def _read_titles(raw: Any, field: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(fields.sequence(raw if isinstance(raw, list | tuple) else [raw], field, _read_title)))


def _read_picked(raw: Any, field: str) -> ColumnChoice:
    if not isinstance(raw, Mapping):
        return tuple(dict.fromkeys(fields.sequence(raw, field, _read_title)))
    if "group" not in raw or not raw.keys() <= {"group", "value"}:
        raise CICSError(f"{field}: those of a wide table have no roles but group; give only a list of their headings")
    return {role: _read_titles(own, f"{field}: {role}") for role, own in raw.items()}


def _read_roles(raw: Any, field: str) -> ColumnChoice:
    if not isinstance(raw, Mapping):
        raise CICSError(f"{field}: give each a role, such as name or value; a list of headings is for a wide table")
    named: dict[str, Any] = {}
    for role, heading in raw.items():
        if fields.choice(role, f"{field}: role", SPELLINGS) in KEY_ROLES and isinstance(heading, list | tuple):
            named[role] = _read_titles(heading, f"{field}: {role}")
        else:
            named[role] = None if heading is None else _read_title(heading, f"{field}: {role}").strip() or None
    return named


def _read_cost(raw: Any, field: str) -> CostChoice:
    if not isinstance(raw, Mapping):
        return fields.non_negative(raw, field)
    return {_read_title(name, field): fields.non_negative(cost, f"{field}: {name!r}") for name, cost in raw.items()}
