"""`portfolio`: per-instance algorithm selection, by exact costs or else by racing. Everything here is a cost."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from cics_gym.baselines.policy import Policy
from cics_gym.baselines.simulation.bound_loss import paired_losses
from cics_gym.baselines.simulation.episodes import sample_episodes
from cics_gym.baselines.simulation.walk import walk
from cics_gym.errors import LimitError, NotApplicableError
from cics_gym.kernels.arrays import Floats
from cics_gym.theory.analysis import Analysis

PORTFOLIO = ("index", "commit", "best-commit", "lookahead", "myopic")
MEMBER_BUDGET = 50_000
# Members that cannot be walked race in rounds. One drops out once it trails by TRAILING standard errors.
ROUND_EPISODES, SMALL_ROUNDS, LARGE_ROUNDS, TRAILING = 8, 50, 3, 2.5
# This is far from the seeds that score a policy, so that the winner is never scored on the episodes that it won.
RACE_SEED = 1 << 100


def best_of(builders: Sequence[Callable[[Analysis], Policy]], analysis: Analysis) -> Policy:
    """Return the best policy for this instance, passing over those that do not apply to it."""
    members = []
    for build in builders:
        with suppress(NotApplicableError, LimitError):
            members.append(build(analysis))
    if not members:
        raise NotApplicableError("none of its members does")
    costs = {member: _exact_cost(member) for member in members}
    known = {member: cost for member, cost in costs.items() if cost is not None}
    runners = [min(known, key=known.__getitem__)] if known else []
    return _winner([*runners, *[member for member in members if member not in known]], analysis)


def _exact_cost(policy: Policy) -> float | None:
    potential = policy.analysis.potential
    if (potential.exact or potential.scores_moves) and (cost := policy.known_cost()) and cost.exact:
        return cost.value
    visits = walk(policy, MEMBER_BUDGET) if potential.scores_moves else None
    return math.fsum(visit.chance * visit.cost for visit in visits) if visits else None


def _winner(runners: list[Policy], analysis: Analysis) -> Policy:
    scores = {runner: np.zeros(0) for runner in runners}
    for turn in range(SMALL_ROUNDS if analysis.potential.scores_moves else LARGE_ROUNDS):
        if len(scores) == 1:
            break
        scores = {runner: np.append(own, _round(runner, RACE_SEED + turn)) for runner, own in scores.items()}
        leader = min(scores.values(), key=np.mean)
        scores = {runner: own for runner, own in scores.items() if not _is_clearly_behind(own - leader)}
    return min(scores, key=lambda runner: scores[runner].sum())


def _round(policy: Policy, seed: int) -> Floats:
    played = sample_episodes(policy, ROUND_EPISODES, seed)
    with suppress(LimitError):  # without an offline solver there are still the plain costs
        return paired_losses(policy.analysis, played, seed)
    return played.costs


def _is_clearly_behind(excess: Floats) -> bool:
    return bool(excess.mean() > TRAILING * excess.std(ddof=1) / math.sqrt(len(excess)))
