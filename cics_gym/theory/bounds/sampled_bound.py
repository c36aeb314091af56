"""The bound under any constraint, as the mean offline optimum over a Latin hypercube sample of the surrogates.

Draws come in independent batches. Within a batch, each alternative's draws are stratified over its distribution, which
removes most of the variance. The batches' means give the standard error.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from cics_gym.errors import LimitError
from cics_gym.kernels.activity import clock
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.model.game import ACCEPTED, Game, State
from cics_gym.model.offline.optimiser import Best, EnumeratingOptimiser, Optimiser
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.sampling.intervals import student_factor
from cics_gym.theory.sampling.rare_values import rare_stderr
from cics_gym.theory.selections import list_selections
from cics_gym.theory.tables import Atoms, quantiles

BOUND_DRAWS = 2_000
# Where the offline problem is slow, there are only as many draws as fit in this much of an optimiser's work.
BOUND_WORK = 15_000
LEAST_BATCHES, MOST_BATCHES, LEAST_BY_DEADLINE = 20, 50, 5
# A draw whose integer program needs more nodes counts at its dual bound, which keeps the result a bound.
NODES_PER_DRAW = 200
LOOSENED = "some draws count at a relaxation's value, so the true bound may be tighter"


def optimiser_for(game: Game) -> Optimiser:
    if game.optimiser:
        return game.optimiser
    if list_selections(game) is None:
        raise LimitError(
            f"this {game.constraint.type} constraint has too many selections to list, "
            "and no best_selection that finds the best of them"
        )
    game.optimiser = EnumeratingOptimiser(game.constraint, game.n, game.instance.objective)
    return game.optimiser


def nodes_when_certain(game: Game, deadline: float) -> int | None:
    """Limit the nodes of the one solve that certain values need only if it may never end, as a cover with gains may."""
    may_never_end = game.sign > 0 and game.instance.has_negative_values and deadline == math.inf
    return 10 * NODES_PER_DRAW if may_never_end else None


@contextmanager
def limited(optimiser: Optimiser, deadline: float, most_nodes: int | None) -> Iterator[Optimiser]:
    """Limit the optimiser inside the block. An earlier deadline from outside the block stays in force."""
    before = optimiser.deadline, optimiser.most_nodes
    optimiser.deadline, optimiser.most_nodes = min(deadline, optimiser.deadline), most_nodes
    try:
        yield optimiser
    finally:
        optimiser.deadline, optimiser.most_nodes = before


def sampled_bound(
    game: Game,
    atoms: Atoms,
    first_state: Ints,
    state: State,
    seed: int = 0,
    *,
    draws: int = BOUND_DRAWS,
    deadline: float = math.inf,
) -> Estimate:
    """Estimate the bound as a cost. The result is exact if no surrogate is random."""
    accepted, local = game.selection(state), np.array(state)
    states, rng = first_state[:-1] + np.where(local == ACCEPTED, 0, local), np.random.default_rng([seed, 2])
    playing = states[game.candidates(accepted)]
    is_certain = bool((atoms.end[playing] - atoms.begin[playing] == 1).all())
    most_nodes = nodes_when_certain(game, deadline) if is_certain else NODES_PER_DRAW
    with limited(optimiser_for(game), deadline, most_nodes) as optimiser:
        if is_certain:
            best = optimiser.solve(atoms.value[atoms.begin[states]], accepted)
            if best.lower < best.cost:
                raise LimitError("the offline problem was not solved within its limits")
            return Estimate(best.cost)

        def batch(size: int) -> list[Best]:
            drawn = quantiles(atoms, states, _latin_hypercube(rng, game.n, size))
            return [optimiser.solve(costs, accepted) for costs in drawn.T]

        count, size = _plan_batches(optimiser, batch, draws)
        means, is_loose = list[float](), False
        while len(means) < count:
            found = batch(size)
            if clock() > optimiser.deadline:
                break
            means.append(math.fsum(best.lower for best in found) / size)
            is_loose |= any(best.lower < best.cost for best in found)
        rare = rare_stderr(game, optimiser, atoms, states, accepted, size * max(1, len(means)))
    if len(means) < LEAST_BY_DEADLINE:
        raise LimitError("sampling the bound reached its time limit")
    plain = Estimate.of_samples(means)
    stderr = math.hypot(plain.stderr * student_factor(len(means)), rare)
    return Estimate(plain.value, stderr, "sampled", note=LOOSENED if is_loose else "")


def _plan_batches(optimiser: Optimiser, batch: Callable[[int], list[Best]], draws: int) -> tuple[int, int]:
    """Choose the number and size of the batches, from the work that a few trial draws take."""
    batch(1)  # the first solve has no basis to start from
    before, tried = optimiser.work, 0
    while tried <= draws // 100 and optimiser.work - before < BOUND_WORK / 50:
        tried += len(batch(2))
    draws = int(min(draws, BOUND_WORK * tried / max(optimiser.work - before, 1e-3)))
    count = min(MOST_BATCHES, max(LEAST_BATCHES, draws // 20))
    return count, max(1, draws // count)


def _latin_hypercube(rng: np.random.Generator, n: int, size: int) -> Floats:
    """Draw an (n, size) array whose rows each have one number in each of `size` equal parts of [0, 1), shuffled."""
    return np.minimum((rng.random((n, size)).argsort(axis=1) + rng.random((n, size))) / size, 1 - 2.0**-53)
