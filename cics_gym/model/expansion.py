"""Checking what a user's own family says about a state, since the solver trusts it."""

import reprlib
from collections.abc import Callable, Sequence
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError, located
from cics_gym.model.mdp import Expansion, Options

RESERVED_ACTIONS = ("accept", "stop")


def checked(expand: Callable[[Any], Any], action_names: Sequence[str]) -> Callable[[Any], Expansion]:
    names = fields.sequence(action_names, "action_names", fields.text, empty=True)
    if len({*names, *RESERVED_ACTIONS}) < len(names) + len(RESERVED_ACTIONS):
        raise CICSError("action_names: must differ from each other, and from 'accept' and 'stop'")

    def checked_expand(key: Any) -> Expansion:
        given = expand(key)
        with located(f"expand({reprlib.repr(key)})"):
            return _options(given, names) if isinstance(given, list | tuple) else fields.value(given, "value")

    return checked_expand


def _options(given: Sequence[Any], names: Sequence[str]) -> Options:
    try:
        listed = [(name, cost, [(to, prob) for to, prob in outcomes]) for name, cost, outcomes in given]
        hash(tuple(to for _, _, outcomes in listed for to, _ in outcomes))
    except (TypeError, ValueError):
        raise CICSError("expected a value, or a list of (action, cost, [(hashable state, probability)])") from None
    if not listed or len({fields.choice(name, "action", names) for name, _, _ in listed}) < len(listed):
        raise CICSError("a state that is not terminal needs one or more actions, each listed once")
    options: Options = []
    for name, cost, outcomes in listed:
        with located(name):
            mass: dict[Any, float] = {}
            for to, prob in outcomes:
                mass[to] = mass.get(to, 0.0) + fields.non_negative(prob, "probability")
            probs = fields.normalised(mass.values(), "outcomes")
            options.append((name, fields.non_negative(cost, "cost"), list(zip(mass, probs, strict=True))))
    return options
