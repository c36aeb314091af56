"""Regret decomposition by the performance difference lemma: regret is the expected sum of the moves' losses."""

from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from cics_gym import fields
from cics_gym.baselines.policy import ILLEGAL
from cics_gym.baselines.simulation.walk import Visit
from cics_gym.evaluation.expectation import (
    BUDGET,
    EPISODES,
    as_policy,
    checked_episodes,
    exact_visits,
    sample,
    sees_draws,
)
from cics_gym.evaluation.mistakes import ILLEGAL_ACTION, classify
from cics_gym.model.instance import InstanceLike, as_instance
from cics_gym.pickling import public
from cics_gym.solver.optimum import Solver
from cics_gym.solver.splitting import make_solver
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.sampling.intervals import mean_of, unseen_mistake
from cics_gym.theory.sampling.trajectories import Trajectories

FORESIGHT = "by what it paid: the policy copies the environment, and the parts leave out what it gains by foresight"


@public
class Regret(NamedTuple):
    """Regret is a policy's expected loss against the optimum, with its parts by the kind of mistake.

    Each is in the instance's units, and more is worse under both objectives. A move is closing if it reveals nothing,
    as with a stop, an accept, a grab, or opening after a peek.

    Attributes:
        total: The whole loss, which is the sum of the others unless the policy foresees its draws.
        wrong_alternative: From moves of the right kind, closing or not, on an alternative where none such is optimal.
        wrong_local_action: From moves on an alternative where another action of the same kind is optimal.
        stopped_too_early: From a closing move while it paid to inspect, or a stop while it paid to accept.
        stopped_too_late: From an inspection when it was best to choose.
        illegal: From the penalty for illegal actions.
    """

    total: Estimate
    wrong_alternative: Estimate
    wrong_local_action: Estimate
    stopped_too_early: Estimate
    stopped_too_late: Estimate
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
    """Split a policy's expected loss against the optimum by the kind of mistake.

    Each move is charged how much worse it is than the best move, if optimal play follows both. That takes the exact
    search of `solve`, so it is for instances which can be solved.

    Args:
        policy: Anything that `evaluate` takes.
        instance: An `Instance`, its dict, or the path of its file.
        env: As for `evaluate`.
        deterministic: As for `evaluate`.
        budget: The most decisions to walk exactly. Past it, or if it is 0, `episodes` are sampled.
        episodes: How many are sampled: 2,000 by default, or 20 of a text policy.
        seed: Sets their hidden draws, and the policy's own coins.

    Returns:
        An `Estimate` of the `total` and of each part.

    Raises:
        LimitError: The search met its memory limit.

    Examples:
        >>> import cics_gym as cg
        >>> round(cg.regret_breakdown("commit", cg.example_path("peeking-gap")).total.value, 6)
        0.125
    """
    analysis = Analysis(as_instance(instance))
    episodes, seed = checked_episodes(episodes), fields.integer(seed, "seed")
    with as_policy(policy, analysis, env, deterministic) as played:
        if visits := exact_visits(played, budget):
            return _exact_regret(make_solver(analysis), visits)
        solver, sampled = make_solver(analysis), sample(played, episodes, seed, scored=True)
        regret = _sampled_regret(solver, sampled)
        if not sees_draws(played):
            return regret._replace(total=played.qualified(regret.total))
        total = mean_of(sampled.costs - solver.value(solver.game.start), unseen_mistake(solver.game))
        return regret._replace(total=replace(total, note=FORESIGHT))


def _exact_regret(solver: Solver, visits: list[Visit]) -> Regret:
    totals = np.zeros(ILLEGAL_ACTION + 1)
    for state, move, chance, cost in visits:
        kind, loss = (ILLEGAL_ACTION, cost - solver.value(state)) if move == ILLEGAL else classify(solver, state, move)
        totals[kind] += chance * loss
    return Regret(*[Estimate(float(part)) for part in (totals.sum(), *totals)])


def _sampled_regret(solver: Solver, played: Trajectories) -> Regret:
    game, losses = solver.game, np.zeros((ILLEGAL_ACTION + 1, len(played.costs)))
    classified, fee = cache(partial(classify, solver)), cache(lambda state, move: game.step(state, move).cost)
    for episode in range(len(played.costs)):
        spent = 0.0
        for state, move in played.moves(episode, game.start):
            if move == ILLEGAL:
                losses[ILLEGAL_ACTION, episode] = game.forfeit() - spent - solver.value(state)
            else:
                kind, loss = classified(state, move)
                losses[kind, episode] += loss
                spent += fee(state, move)
    mistake = unseen_mistake(solver.game)
    return Regret(*[mean_of(part, mistake) for part in (losses.sum(axis=0), *losses)])
