"""How much of an instance OPT really uses."""

from collections import defaultdict

from cics_gym.baselines.solution import Solution
from cics_gym.baselines.walk import walk
from cics_gym.model.game import STOP
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis

LEAST_TOUCH = 0.02
UNLIMITED = 2**62


def touches_three(instance: Instance) -> bool:
    """Whether OPT, with a chance of at least 2%, touches three alternatives in one episode, and also each of three."""
    touched, several = defaultdict[int, float](float), 0.0
    for state, move, chance, _ in walk(Solution(Analysis(instance)).policy, UNLIMITED) or ():
        is_first_touch = move != STOP and state[move.alternative] == 0
        if is_first_touch:
            touched[move.alternative] += chance
            touched_before = sum(local != 0 for local in state)
            several += chance * (touched_before == 2)
    return several >= LEAST_TOUCH and sum(chance >= LEAST_TOUCH for chance in touched.values()) >= 3
