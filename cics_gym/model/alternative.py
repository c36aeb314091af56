"""What every family of alternatives provides."""

import dataclasses
import zlib
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.locks import cached_property
from cics_gym.model.distribution import Distribution
from cics_gym.model.expansion import checked
from cics_gym.model.features import Columns, Constants, Features, numbered
from cics_gym.model.mdp import MDP, Expansion, check_size
from cics_gym.pickling import public
from cics_gym.record import Record, is_ours
from cics_gym.text import number_text

# Observations give only a fingerprint of an MDP with more transitions than this.
MAX_DESCRIBED_TRANSITIONS = 64


@public
@dataclass(frozen=True)
class Alternative(Record, ABC):
    """An alternative is one thing that can be inspected at a cost and then selected.

    Each is a finite Markov decision process (MDP) without cycles: paid actions lead by chance to a terminal state,
    whose value is what accepting it costs or brings.

    To add a family of alternatives, derive a frozen dataclass, set the class attribute `type` to its name in instance
    files, and give `start_key`, `action_names` and `expand`. Its fields are its file format. Those annotated `float` or
    `int` are read as numbers; check the rest in `__post_init__`, raising `CICSError`. `register_family` lets files name
    it.

    Args:
        name: What tables and messages call it. It is given by keyword only.

    Examples:
        >>> import cics_gym as cg
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Coin(cg.Alternative):
        ...     type = "coin"
        ...     prize: float
        ...
        ...     def start_key(self):
        ...         return "hidden"
        ...
        ...     def action_names(self):
        ...         return ["flip"]
        ...
        ...     def expand(self, key):
        ...         if key == "hidden":
        ...             return [("flip", 1.0, [("heads", 0.5), ("tails", 0.5)])]
        ...         return self.prize if key == "heads" else 0.0
        >>> round(cg.index(Coin(10.0), "max"), 6)
        8.0
    """

    type: ClassVar[str]
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.name is not None:
            fields.text(self.name, "name")

    @abstractmethod
    def start_key(self) -> Hashable:
        """Name the state in which the alternative starts.

        Returns:
            The state's key, which can be anything hashable.
        """

    @abstractmethod
    def action_names(self) -> Sequence[str]:
        """List the alternative's own actions, which "accept" and "stop" are not.

        Returns:
            Every name that `expand` uses, in the order of the action space.
        """

    @abstractmethod
    def expand(self, key: Any) -> Expansion:
        """Say what a state is worth, or what can be done in it.

        Args:
            key: The state, from `start_key` or from an earlier answer. No state may lead back to itself.

        Returns:
            A terminal state's value, or else a list of `(action, cost, outcomes)`, where `outcomes` is a list of
                `(next key, probability)`.
        """

    def describe(self, key: Any) -> str:
        """Name a state for people.

        Args:
            key: The state.

        Returns:
            A text that differs for distinct states. By default it is `str(key)`.
        """
        return str(key)

    def declare_size(self, states: int, transitions: int) -> None:
        """Have an oversized alternative refused before it is compiled, by calling this from `__post_init__`.

        Args:
            states: How many states it has at most.
            transitions: How many outcomes all their actions have together, at most.

        Raises:
            LimitError: There are over 200,000 states or 2,000,000 transitions.
        """
        check_size(states, transitions)
        self._set(size=(states, transitions))

    @cached_property
    def size(self) -> tuple[int, int]:
        """Count its states and its transitions."""
        return len(self.mdp), sum(len(action.probs) for actions in self.mdp.actions for action in actions)

    def in_state(self, name: str) -> tuple["Alternative", int]:
        """Return an alternative that has the state of this name, and the state's number.

        Real inspections turn up values that no sample had. A family may then answer with a copy that has them.
        """
        names = self.state_names
        if name in names:
            return self, names.index(name)
        alike = [at for at, each in enumerate(names) if "".join(each.lower().split()) == "".join(name.lower().split())]
        if len(alike) != 1:  # a near miss is another observation, so none is suggested
            raise CICSError(f"state: {name!r} is unknown; {fields.expected_one_of(names)}")
        return self, alike[0]

    @property
    def bin_edges(self) -> tuple[float, float] | None:
        """Give the inner ends of the outer bins, if its values are those of a discretised law."""
        return vars(self).get("_bin_edges")

    @cached_property
    def mdp(self) -> MDP:
        """The compiled process. Its `keys` are the states that can be reached, with the start first."""
        expand = self.expand if is_ours(type(self)) else checked(self.expand, self.action_names())
        return MDP.explore(self.start_key(), expand, self.action_names())

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        """The name of every state that can be reached, with the start first, as `Commitment` and `advise` take them."""
        return tuple(self.describe(key) for key in self.mdp.keys)

    def features(self) -> Constants:
        """Describe the parameters, which do not change during an episode, to a learning agent.

        The default suits any family: it spells out up to 64 transitions, and past that gives only a fingerprint.
        Override it and `state_features` for shorter columns.

        Returns:
            `Features` with one number per column.
        """
        mdp = self.mdp
        money: dict[str, float] = {}
        plain: dict[str, float] = {}
        if not self._is_described():
            content = repr((mdp.values, mdp.actions)).encode()
            digests = [zlib.crc32(content), zlib.crc32(content[::-1])]
            halves = [half / 2**16 for digest in digests for half in divmod(digest, 2**16)]
            return Features({"magnitude": mdp.magnitude}, numbered("fingerprint", halves))
        for state, actions in enumerate(mdp.actions):
            if not actions:
                money[f"state[{state}].value"] = mdp.values[state]
            for action in actions:
                prefix = f"state[{state}].action[{action.slot}]"
                money[f"{prefix}.cost"] = action.cost
                for successor, prob in zip(action.successors, action.probs, strict=True):
                    plain[f"{prefix}.next[{successor}]"] = prob
        return Features(money, plain)

    def state_features(self) -> Columns:
        """Describe what has been learned in each state. With `features` it must determine all that can follow.

        Returns:
            `Features` whose columns have one number for each state of `self.mdp.keys`.
        """
        states = range(len(self.mdp))
        if not self._is_described():
            return Features(plain={"position": [state / len(states) for state in states]})
        return Features(plain=numbered("at", [[float(s == state) for s in states] for state in states]))

    def _is_described(self) -> bool:
        transitions = sum(len(action.probs) for actions in self.mdp.actions for action in actions)
        return transitions <= MAX_DESCRIBED_TRANSITIONS

    def to_dict(self) -> dict[str, Any]:
        """Give the alternative as plain data.

        Returns:
            Its entry in an instance file, with its `type` and its fields.
        """
        return {"type": self.type, **super().to_dict()}


@dataclass(frozen=True)
class Box(Alternative):
    """A box is an alternative that hides one draw from a known distribution."""

    values: Sequence[float]
    probs: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        if edges := getattr(self.values, "edges", None):  # they come from `from_continuous`
            self._set(_bin_edges=edges)
        values, probs = fields.values_and_probs(self.values, self.probs)
        self._set(values=values, probs=probs)

    @cached_property
    def distribution(self) -> Distribution:
        """The hidden value's `Distribution`."""
        return Distribution.of_weights(self.values, self.probs)

    def _reveal(self, status: str) -> list[tuple[tuple[str, float], float]]:
        """Return the outcomes of learning the value, as states `(status, value)` with their probabilities."""
        law = self.distribution
        return [((status, value), prob) for value, prob in zip(law.values, law.probs, strict=True)]

    def start_key(self) -> Hashable:
        return ("closed", None)

    def describe(self, key: Any) -> str:
        status, value = key
        return status if value is None else f"{status} {number_text(value)}"

    def in_state(self, name: str) -> tuple[Alternative, int]:
        status, _, number = name.lower().partition(" ")
        if not number or status not in ("opened", "peeked", "exactly"):
            return super().in_state(name)
        if status not in (statuses := dict.fromkeys(each.partition(" ")[0] for each in self.state_names)):
            raise CICSError(f"state: a box of type {self.type} is never {status!r}; it can be {', '.join(statuses)}")
        seen = fields.value(number, status)
        return Alternative.in_state(self._certain(seen), f"{status} {number_text(seen)}")

    def _certain(self, value: float) -> "Box":
        """Return the same box as it would be if it were sure to hold `value`."""
        return dataclasses.replace(self, values=[value], probs=[1.0])

    def _features_with(self, **costs: float) -> Constants:
        law = self.distribution
        return Features({**costs, **numbered("values", law.values)}, numbered("probs", law.probs))
