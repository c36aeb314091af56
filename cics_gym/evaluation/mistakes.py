"""The kinds of mistake that a move can be."""

from cics_gym.model.game import STOP, Move, State
from cics_gym.solver.optimum import Solver

WRONG_ALTERNATIVE, WRONG_ACTION, TOO_EARLY, TOO_LATE, ILLEGAL_ACTION = range(5)
MISTAKES = ("wrong_alternative", "wrong_local_action", "stopped_too_early", "stopped_too_late", "illegal")


def classify(solver: Solver, state: State, move: Move) -> tuple[int, float]:
    """Return the kind of mistake that a legal move is, and what it loses. An optimal move loses 0."""
    loss = solver.loss(state, move)
    if not loss:
        return WRONG_ALTERNATIVE, 0.0
    closing = solver.is_closing(state, move)
    if move == STOP or closing != solver.has_seen_enough(state):
        return TOO_EARLY if closing else TOO_LATE, loss
    own = [each for each in solver.game.moves(state) if each.alternative == move.alternative]
    rivals = [solver.loss(state, each) for each in own if solver.is_closing(state, each) == closing]
    return WRONG_ACTION if 0 in rivals else WRONG_ALTERNATIVE, loss
