"""What to do next in a search that is under way."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

from cics_gym.baselines.solution import Solution
from cics_gym.errors import CICSError, located
from cics_gym.model import fields
from cics_gym.model.families.pandora import PandoraBox
from cics_gym.model.game import ACCEPTED, State
from cics_gym.model.instance import Instance, InstanceLike, as_instance
from cics_gym.theory.analysis import Analysis


class Advice(NamedTuple):
    alternative: int | None  # None for the stop
    action: str
    value: float  # expected from here on, if play after this move is optimal
    loss: float  # against the best move


def advise(
    instance: InstanceLike,
    known: Mapping[int | str, str] | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
) -> list[Advice]:
    """Every legal move, best first. `known` maps an alternative's name or number to its state's name, or "accepted".

    The values are exact, and leave out what is already paid or accepted. At a limit it raises LimitError.
    """
    informed, state = _informed(as_instance(instance), known or {})
    return ranked_moves(Solution(Analysis(informed), time_limit, memory_limit, start=state), state)


def ranked_moves(solution: Solution, state: State | None = None) -> list[Advice]:
    q_values, losses, advised = solution.q_values(state), solution.losses(state), solution.action(state)
    ranked = sorted(q_values, key=lambda move: (move != advised, losses[move]))
    return [Advice(*move, q_values[move], losses[move]) for move in ranked]


def _informed(instance: Instance, known: Mapping[int | str, str]) -> tuple[Instance, State]:
    if not isinstance(known, Mapping):
        raise CICSError(f"known: expected a dict from alternatives to states, got {type(known).__name__}")
    alternatives, states = list(instance.alternatives), dict[int, int]()
    with located("known"):
        for given, name in known.items():
            if (i := instance.position(given)) in states:
                raise CICSError(f"{instance.place(i)}: is given twice")
            with located(instance.place(i)):
                if fields.text(name, "state") == "accepted" and name not in alternatives[i].state_names:
                    # What it might have held no longer matters, be it even infinite.
                    alternatives[i], states[i] = PandoraBox([0], [1], 0, name=alternatives[i].name), ACCEPTED
                else:
                    alternatives[i], states[i] = alternatives[i].in_state(name)
        informed = dataclasses.replace(instance, alternatives=alternatives)
    return informed, tuple(states.get(i, 0) for i in range(instance.n))
