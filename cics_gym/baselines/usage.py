"""How much of an instance OPT really uses."""

from collections import defaultdict

from cics_gym.baselines.solution import Solution
from cics_gym.model.game import State
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis

LEAST_TOUCH = 0.02


def touches_three(instance: Instance) -> bool:
    """Whether OPT, with a chance of at least 2%, touches three alternatives in one episode, and also each of three."""
    policy = Solution(Analysis(instance)).policy
    touched, several = defaultdict[int, float](float), 0.0
    pending: list[tuple[State, frozenset[int], float]] = [(policy.game.start, frozenset(), 1.0)]
    while pending:
        state, used, chance = pending.pop()
        ((move, _),) = policy.decide(state, None)
        if move.alternative >= 0 and move.alternative not in used:
            used |= {move.alternative}
            touched[move.alternative] += chance
            several += chance * (len(used) == 3)
        pending += [(to, used, chance * p) for to, p in policy.game.step(state, move).successors if to is not None]
    return several >= LEAST_TOUCH and sum(chance >= LEAST_TOUCH for chance in touched.values()) >= 3
