"""An acyclic MDP written out state by state. A multi-stage chain is one with one action per state."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError, located
from cics_gym.model.alternative import Alternative
from cics_gym.model.expansion import RESERVED_ACTIONS
from cics_gym.model.mdp import MDP, Expansion, check_size
from cics_gym.pickling import public


@public
@dataclass(frozen=True)
class GeneralMDP(Alternative):
    """`states` maps a name to `{"value": v}` or `{"actions": {name: {"cost": c, "next": {state: p}}}}`.

    This writes out any Markov decision process (MDP) without cycles, state by state. With one action in each state it
    is a Markov chain. It can be accepted in a state that has a value.

    Args:
        start: The name of the first state.
        states: Every state by its name. No action may be called "accept" or "stop".
        name: What tables and messages call it. It is given by keyword only.

    Raises:
        CICSError: A state is not valid, leads to an unknown one, or lies on a cycle.

    Examples:
        >>> import cics_gym as cg
        >>> look = {"cost": 1, "next": {"low": 0.5, "high": 0.5}}
        >>> states = {"new": {"actions": {"look": look}}, "low": {"value": 0}, "high": {"value": 10}}
        >>> round(cg.index(cg.GeneralMDP("new", states)), 6)
        2.0
    """

    type = "mdp"
    start: str
    states: Mapping[str, Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        names = fields.mapping(self.states, "states")
        check_size(len(names), 0)
        if not names:
            raise CICSError("states: must not be empty")
        fields.choice(self.start, "start", names)
        states = {}
        for name, state in names.items():
            with located(f"states[{name!r}]"):
                states[name] = _read_state(state, names)
        self._set(states=states)
        if len(self.mdp) < len(states):
            self._check_unreached_states()

    def _check_unreached_states(self) -> None:
        """A cycle is a mistake in the file even where play cannot get to it."""
        everywhere: Expansion = [("", 0.0, [(name, 1.0) for name in self.states])]
        MDP.explore(None, lambda key: everywhere if key is None else self.expand(key), ["", *self.action_names()])

    def __hash__(self) -> int:
        return hash((self.name, self.start, frozenset(self.states)))

    def start_key(self) -> Hashable:
        return self.start

    def action_names(self) -> Sequence[str]:
        return list({name: None for state in self.states.values() for name in state.get("actions", ())})

    def expand(self, key: Any) -> Expansion:
        state = self.states[key]
        if "value" in state:
            return state["value"]
        return [(name, each["cost"], list(each["next"].items())) for name, each in state["actions"].items()]


def _read_state(raw: Any, names: Mapping[str, Any]) -> dict[str, Any]:
    state = fields.record(raw, (), ("value", "actions"))
    if len(state) != 1:
        raise CICSError("needs exactly one of 'value' and 'actions'")
    if "value" in state:
        return {"value": fields.value(state["value"], "value")}
    actions = {}
    for name, action in fields.mapping(state["actions"], "actions").items():
        with located(f"actions[{name!r}]"):
            if name in RESERVED_ACTIONS:
                raise CICSError("this name is reserved for the environment's own action")
            actions[name] = _read_action(action, names)
    if not actions:
        raise CICSError("actions: must not be empty")
    return {"actions": actions}


def _read_action(raw: Any, names: Mapping[str, Any]) -> dict[str, Any]:
    action = fields.record(raw, ("cost", "next"))
    outcomes = {
        fields.choice(state, "next", names): fields.non_negative(prob, f"next[{state!r}]")
        for state, prob in fields.mapping(action["next"], "next").items()
    }
    outcomes = dict(zip(outcomes, fields.normalised(outcomes.values(), "next"), strict=True))
    return {"cost": fields.non_negative(action["cost"], "cost"), "next": outcomes}
