"""Where a policy loses against OPT, and optimal Q-values inside a running environment."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cics_gym.baselines.exact.solver import Solver
from cics_gym.baselines.walk import ILLEGAL
from cics_gym.benchmark.agent import engines_of
from cics_gym.benchmark.evaluation import BUDGET, EPISODES, as_policy, exact_visits, layout_of
from cics_gym.benchmark.labels import BatchLabeller
from cics_gym.benchmark.sampling import play
from cics_gym.envs.engine import Engine
from cics_gym.model import fields
from cics_gym.model.game import STOP, Move, State
from cics_gym.model.instance import InstanceLike, as_instance
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.tables import Floats

WRONG_ALTERNATIVE, WRONG_ACTION, TOO_EARLY, TOO_LATE, ILLEGAL_ACTION = range(5)


class Regret(NamedTuple):
    """The expected loss against OPT, in the instance's units, and its parts by the kind of mistake.

    A move is *closing* if it reveals nothing: a stop, an accept, a grab, opening after a peek.
    """

    total: Estimate
    wrong_alternative: Estimate  # no optimal move uses this alternative
    wrong_local_action: Estimate  # one does, but by another action
    stopped_too_early: Estimate  # a closing move while it paid to inspect, or a stop while it paid to accept
    stopped_too_late: Estimate  # an inspection when it was best to choose
    illegal: Estimate


def regret_breakdown(
    policy: Any,
    instance: InstanceLike,
    *,
    env: Any = None,
    deterministic: bool = True,
    budget: int = BUDGET,
    episodes: int = EPISODES,
    seed: int = 0,
) -> Regret:
    """Charge each move of the policy its loss `Q*(s, a) - V*(s)`. The arguments are those of `evaluate`."""
    analysis = Analysis(as_instance(instance))
    played, solver = as_policy(policy, analysis, layout_of(env), deterministic), Solver(analysis)
    if visits := exact_visits(played, budget):
        totals = np.zeros(ILLEGAL_ACTION + 1)
        for state, move, chance, cost in visits:
            kind, loss = (ILLEGAL_ACTION, cost - solver.value(state)) if move == ILLEGAL else judge(solver, state, move)
            totals[kind] += chance * loss
        return Regret(*[Estimate(float(part)) for part in (totals.sum(), *totals)])
    sample = play(played, fields.integer(episodes, "episodes", least=2), fields.integer(seed, "seed"))
    losses, spent = np.zeros((ILLEGAL_ACTION + 1, len(sample.costs))), np.zeros(len(sample.costs))
    for state, move, movers in sample.moves:
        if move == ILLEGAL:
            losses[ILLEGAL_ACTION, movers] = analysis.game.forfeit() - spent[movers] - solver.value(state)
            continue
        kind, loss = judge(solver, state, move)
        losses[kind, movers] += loss
        spent[movers] += analysis.game.step(state, move).cost
    return Regret(*[Estimate.of_samples(part) for part in (losses.sum(axis=0), *losses)])


def judge(solver: Solver, state: State, move: Move) -> tuple[int, float]:
    """The kind of mistake that a legal move is, and what it loses; an optimal move loses 0."""
    loss = solver.loss(state, move)
    if not loss:
        return WRONG_ALTERNATIVE, 0.0
    closing = solver.is_closing(state, move)
    if move == STOP or closing != solver.has_seen_enough(state):
        return TOO_EARLY if closing else TOO_LATE, loss
    own = [each for each in solver.game.moves(state) if each.alternative == move.alternative]
    rivals = [solver.loss(state, each) for each in own if solver.is_closing(state, each) == closing]
    return WRONG_ACTION if 0 in rivals else WRONG_ALTERNATIVE, loss


_SOLVERS: WeakKeyDictionary[Engine, dict[int, Solver]] = WeakKeyDictionary()
_LABELLERS: WeakKeyDictionary[Engine, BatchLabeller] = WeakKeyDictionary()


def solver_of(engine: Engine, e: int) -> Solver:
    """Kept for as long as environment `e` plays the same instance, so that its search is reused."""
    solvers, analysis = _SOLVERS.setdefault(engine, {}), engine.analysis(e)
    if e not in solvers or solvers[e].analysis is not analysis:
        solvers[e] = Solver(analysis)
    return solvers[e]


def optimal_q_values(env: Any) -> Floats:
    """Per action, the expected natural return from taking it now and then playing optimally.

    More is better under both objectives, and an illegal action has -inf. The greatest entry is the
    optimal value of the state. A vector environment gets one row per sub-environment.
    """
    engines = dict.fromkeys(engine for engine, _ in engines_of(env))
    q_values = 0.0 - np.vstack([_costs(engine) for engine in engines])
    return q_values if hasattr(env, "num_envs") else q_values[0]


def _costs(engine: Engine) -> Floats:
    # The batch kernel takes a while to compile and to set up, which one environment would not repay.
    if len(engine.batch.done) > 1 and BatchLabeller.suits(engine):
        if engine not in _LABELLERS:
            _LABELLERS[engine] = BatchLabeller(engine)
        costs = _LABELLERS[engine].costs(engine)
    else:
        costs = np.full(engine.batch.masks.shape, np.nan)
    for e in np.flatnonzero(np.isnan(costs).any(axis=1) | engine.batch.done).tolist():
        solver, state, costs[e] = solver_of(engine, e), engine.state(e), np.inf
        for move in [STOP] if engine.batch.done[e] else solver.game.moves(state):
            costs[e, engine.layout.encode(move)] = 0.0 if engine.batch.done[e] else solver.q_value(state, move)
    return costs
