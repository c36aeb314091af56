"""Pandora's box with partial inspection (PBPI)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.model.alternative import Box
from cics_gym.model.features import Columns, Constants, Features
from cics_gym.model.mdp import Expansion
from cics_gym.pickling import public


@public
@dataclass(frozen=True)
class PartialInspectionBox(Box):
    """A peek shows the value too, but the box must still be opened before it is accepted.

    This is Pandora's box with partial inspection (PBPI). Its actions are "open" and "peek", and its states are named
    like "closed", "peeked 10" and "opened 10".

    Args:
        values: What the box may hold.
        probs: The probability of each value.
        open_cost: What opening costs, with or without a peek before it.
        peek_cost: What a peek costs.
        name: What tables and messages call it. It is given by keyword only.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.PartialInspectionBox([0, 10], [0.5, 0.5], open_cost=3, peek_cost=0.5)
        >>> cg.solve(cg.Instance([box, box])).action()
        (0, 'peek')
    """

    type = "partial_inspection"
    open_cost: float
    peek_cost: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            open_cost=fields.non_negative(self.open_cost, "open_cost"),
            peek_cost=fields.non_negative(self.peek_cost, "peek_cost"),
        )
        self.declare_size(2 * len(self.distribution) + 1, 3 * len(self.distribution))

    def action_names(self) -> Sequence[str]:
        return ("open", "peek")

    def expand(self, key: Any) -> Expansion:
        status, value = key
        if status == "closed":
            return [("open", self.open_cost, self._reveal("opened")), ("peek", self.peek_cost, self._reveal("peeked"))]
        if status == "peeked":
            return [("open", self.open_cost, [(("opened", value), 1.0)])]
        return value

    def features(self) -> Constants:
        return self._features_with(open_cost=self.open_cost, peek_cost=self.peek_cost)

    def state_features(self) -> Columns:
        keys = self.mdp.keys
        return Features(
            {"peeked_value": [value if status == "peeked" else 0.0 for status, value in keys]},
            {"peeked": [float(status == "peeked") for status, _ in keys]},
        )
