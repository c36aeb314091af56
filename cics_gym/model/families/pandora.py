"""The classical Pandora's box."""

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
class PandoraBox(Box):
    """Pay `cost` to open the box and see its value. Only an open box can be accepted.

    This is the classical Pandora's box. Its action is "open", and its states are named like "closed" and "opened 10".

    Args:
        values: What the box may hold.
        probs: The probability of each value.
        cost: What opening costs.
        name: What tables and messages call it. It is given by keyword only.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.PandoraBox([0, 10], [0.5, 0.5], cost=1)
        >>> sorted(box.state_names)
        ['closed', 'opened 0', 'opened 10']
    """

    type = "pandora"
    cost: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(cost=fields.non_negative(self.cost, "cost"))
        self.declare_size(len(self.distribution) + 1, len(self.distribution))

    def action_names(self) -> Sequence[str]:
        return ("open",)

    def expand(self, key: Any) -> Expansion:
        status, value = key
        return [("open", self.cost, self._reveal("opened"))] if status == "closed" else value

    def features(self) -> Constants:
        return self._features_with(cost=self.cost)

    def state_features(self) -> Columns:
        """The columns that every state has tell these states apart."""
        return Features()
