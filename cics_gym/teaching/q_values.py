"""Optimal Q-values inside a running environment."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cics_gym.envs.engine.base import Engine
from cics_gym.envs.engine.core import ModelEngine
from cics_gym.envs.engine.watching import Use, report_use
from cics_gym.envs.layers import action_count, engines_of, is_vector
from cics_gym.envs.replay.engine import ReplayEngine
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Floats
from cics_gym.locks import lock_of
from cics_gym.model.game import STOP
from cics_gym.solver.optimum import Solver
from cics_gym.solver.splitting import make_solver
from cics_gym.teaching.labels import BatchLabeller

_SOLVERS: WeakKeyDictionary[Engine, dict[int, Solver]] = WeakKeyDictionary()
_LABELLERS: WeakKeyDictionary[Engine, BatchLabeller] = WeakKeyDictionary()


def _solver_of(engine: Engine, e: int) -> Solver:
    """Return a solver that is kept while environment `e` plays the same instance, so that its search is reused."""
    solvers, analysis = _SOLVERS.setdefault(engine, {}), engine.analysis(e)
    if e not in solvers or solvers[e].analysis is not analysis:
        solvers[e] = make_solver(analysis)
    return solvers[e]


def optimal_q_values(env: Any) -> Floats:
    """Compute, for each action of a running environment, the return from taking it and then playing optimally.

    Returns are in natural rewards, whatever the environment pays, so more is better under both objectives. What the
    episode has already paid does not count.

    Args:
        env: An environment that has been reset: single or vector, Gymnasium's or Stable-Baselines3's.

    Returns:
        An expected return per action, with -inf for an illegal one. The greatest is the optimal value of the state. A
            vector environment gets one row per sub-environment.

    Raises:
        CICSError: The environment plays recorded cases, or a wrapper changes its actions.
        LimitError: The search met its memory limit.

    Examples:
        >>> import cics_gym as cg
        >>> import gymnasium as gym
        >>> env = gym.make("CICS-v0", instance=cg.example_path("peeking-gap"))
        >>> _ = env.reset(seed=0)
        >>> round(float(cg.optimal_q_values(env).max()), 6)
        -1.875
    """
    engines = dict.fromkeys(engine for engine, _ in engines_of(env))
    if any(isinstance(engine, ReplayEngine) for engine in engines):
        raise CICSError("env: plays recorded cases, which have no OPT; use cics_gym.fitted_q_values")
    if action_count(env) != next(iter(engines)).layout.actions:
        raise CICSError("env: a wrapper changes the actions, and these are the bare environment's; pass env.unwrapped")
    q_values = 0.0 - np.vstack([_costs(engine) for engine in engines])
    return q_values if is_vector(env) else q_values[0]


def _costs(engine: Engine) -> Floats:
    report_use(engine, Use.STATE)
    # The batch kernel takes a while to compile and to set up, which one environment would not repay.
    if len(engine.batch.done) > 1 and isinstance(engine, ModelEngine) and BatchLabeller.suits(engine):
        if engine not in _LABELLERS:
            _LABELLERS[engine] = BatchLabeller(engine)
        with lock_of(labeller := _LABELLERS[engine]):
            costs = labeller.costs(engine)
    else:
        costs = np.full(engine.batch.masks.shape, np.nan)
    for e in np.flatnonzero(np.isnan(costs).any(axis=1) | engine.batch.done).tolist():
        solver, state, costs[e] = _solver_of(engine, e), engine.state(e), np.inf
        for move in [STOP] if engine.batch.done[e] else solver.game.moves(state):
            costs[e, engine.layout.encode(move)] = 0.0 if engine.batch.done[e] else solver.q_value(state, move)
    return costs
