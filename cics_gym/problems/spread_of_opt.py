"""How much of an instance OPT really uses, and in what way."""

from collections import defaultdict

from cics_gym.baselines.simulation.walk import walk
from cics_gym.baselines.solution import Solution
from cics_gym.model.game import STOP, State
from cics_gym.model.instance import Instance
from cics_gym.solver.optimum import Solver
from cics_gym.theory.analysis import Analysis

LEAST_TOUCH = 0.02
UNLIMITED = 2**62


def touches_three(instance: Instance) -> bool:
    """Say whether OPT, with a chance of at least 2%, touches three alternatives in an episode, and each of three."""
    touched, several = defaultdict[int, float](float), 0.0
    for state, move, chance, _ in walk(Solution(Analysis(instance)).policy, UNLIMITED) or ():
        is_first_touch = move != STOP and state[move.alternative] == 0
        if is_first_touch:
            touched[move.alternative] += chance
            touched_before = sum(local != 0 for local in state)
            several += chance * (touched_before == 2)
    return several >= LEAST_TOUCH and sum(chance >= LEAST_TOUCH for chance in touched.values()) >= 3


def tree_shape(instance: Instance) -> str:
    """Write OPT's inspections as nested text, without any numbers, and without branches of a chance below 2%.

    Alternatives are numbered in the order in which a branch first touches them, so shuffling them changes nothing.
    """
    solver = Solver(Analysis(instance))
    game = solver.game

    def below(state: State | None, chance: float, touched: tuple[int, ...]) -> str:
        if state is None or chance < LEAST_TOUCH or solver.has_seen_enough(state):
            return "."
        i, name = game.name(move := solver.best_move(state))
        assert i is not None
        touched += () if i in touched else (i,)
        branches = [below(after, chance * prob, touched) for after, prob in game.step(state, move).successors]
        return f"{name} {touched.index(i)}({' '.join(branches)})"

    return below(game.start, 1.0, ())
