"""Optimal Q-values for a whole batch of environments, fast enough to label states while an agent trains."""

import math

import numpy as np

from cics_gym.baselines.exact import search
from cics_gym.baselines.exact.node import OUT, QUOTA, Problem, key_of, shrink
from cics_gym.baselines.exact.solver import NO_LISTING, NO_RANKS
from cics_gym.baselines.exact.traits import traits_of
from cics_gym.envs.engine import Engine
from cics_gym.envs.world import IN_PLAY, Batch, World
from cics_gym.model.constraints.partition import Uniform
from cics_gym.theory import thresholds
from cics_gym.theory.compiler import as_int, inline, kernel
from cics_gym.theory.listed_bound import Listing
from cics_gym.theory.memo import Memo, new_memo, recall
from cics_gym.theory.precision import reach_of
from cics_gym.theory.tables import Atoms, Floats, Ints, Tables
from cics_gym.theory.thresholds import Thresholds
from cics_gym.theory.water_filling import water_fill

MEMO_ENTRIES = 1 << 18
# Past these, an environment is left to the general solver.
FUEL, MOST_ALTERNATIVES = 300_000_000, 40


class BatchLabeller:
    """Searches the pool's own tables, so no instance is ever built. It covers uniform matroids."""

    def __init__(self, engine: Engine) -> None:
        world, n = engine.world, engine.layout.n
        tables, surrogates = world.tables, water_fill(world.tables)
        cap, order = 0.0 if world.maximise else math.inf, np.empty(n + 1, np.int64)
        traits, self._atoms = traits_of(tables, surrogates, reach_of(tables.value, tables.cost)), surrogates.atoms
        self._problem = Problem(
            QUOTA, 1, cap, 0, NO_RANKS, NO_LISTING, surrogates.index, surrogates.mean, traits, order
        )
        depth = n * int(world.depth.max()) + 2
        widest = (
            int(np.diff(starts).max()) for starts in (tables.first_action, tables.first_outcome[tables.first_action])
        )
        self._stack = search.new_stack(n, depth, *[depth * n * most for most in widest])
        columns = n * int((self._atoms.end - self._atoms.begin).max()) + 1
        self._work = thresholds.allocate(n, columns, int(world.places["room"].max()))
        self._memo = new_memo(MEMO_ENTRIES)

    @staticmethod
    def suits(engine: Engine) -> bool:
        uniform = all(isinstance(frame.constraint, Uniform) for frame in engine.source.frames)
        return uniform and engine.layout.n <= MOST_ALTERNATIVES

    def costs(self, engine: Engine) -> Floats:
        """(environments, actions): inf where illegal or finished, and NaN where the search gave up."""
        costs = np.full(engine.batch.masks.shape, np.inf)
        arguments = (self._atoms, self._stack, self._work, self._memo, np.zeros(1, np.int64), costs)
        for e in np.flatnonzero(~engine.batch.done).tolist():  # one call each, so that Ctrl-C is noticed
            if 3 * self._memo.size[0] > MEMO_ENTRIES:
                self._memo.words[:], self._memo.size[0] = 0, 0
            _label(engine.world, engine.batch, e, self._problem, *arguments)
        return costs


@inline
def _value(
    problem: Problem, tables: Tables, atoms: Atoms, stack: search.Stack, work: Thresholds, memo: Memo, fuel: Ints
) -> float:
    """Of the node in `stack.rows[0]`."""
    if problem.k == 0:
        return 0.0
    shrink(problem, stack.rows[0])
    first, second = key_of(problem, stack.rows[0])
    value, exact = recall(memo, first, second)
    if exact:
        return value
    search.begin(problem, stack, memo)
    search.advance(problem, tables, atoms, stack, work, memo, memo, fuel)
    return stack.frames[0].best if stack.depth[0] == search.NONE else np.nan


@kernel
def _label(
    world: World,
    batch: Batch,
    e: int,
    shared: Problem,
    atoms: Atoms,
    stack: search.Stack,
    work: Thresholds,
    memo: Memo,
    fuel: Ints,
    costs: Floats,
) -> None:
    tables, n, width, known = world.tables, batch.seats.shape[1], world.slots + 1, shared.listing
    fuel[0] = FUEL
    if batch.masks[e, -1]:
        costs[e, -1] = 0.0
    for i in range(n):
        seat = batch.seats[e, i]
        first, last = tables.first_action[seat.state], tables.first_action[seat.state + 1]
        accepts = first == last
        if seat.status != IN_PLAY or (accepts and not batch.masks[e, i * width + world.slots]):
            continue
        k = as_int(seat.room - accepts)
        listing = Listing(known.membership, known.extra, known.roles, k, known.sums, known.levels)
        problem = Problem(
            shared.kind,
            k,
            shared.cap,
            shared.accepted,
            shared.ranks,
            listing,
            shared.index,
            shared.mean,
            shared.traits,
            shared.order,
        )
        # An acceptance is treated as one action with one outcome, in which the alternative leaves.
        for action in range(first, last + accepts):
            total = tables.value[seat.state] if accepts else tables.cost[action]
            for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1 - accepts] + accepts):
                for other in range(n):
                    stack.rows[0, other] = (
                        batch.seats[e, other].state if batch.seats[e, other].status == IN_PLAY else OUT
                    )
                stack.rows[0, i] = OUT if accepts else tables.successor[outcome]
                total += (1.0 if accepts else tables.prob[outcome]) * _value(
                    problem, tables, atoms, stack, work, memo, fuel
                )
            costs[e, i * width + (world.slots if accepts else tables.slot[action])] = total
