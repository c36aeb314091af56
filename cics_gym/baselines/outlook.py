"""A confidence interval for an OPT that is out of reach, from the surrogate bound and the best of a few policies."""

from typing import NamedTuple

from cics_gym.baselines.committing.committing_rules import commit_jointly
from cics_gym.baselines.heuristics.frugal import has_frugal_algorithm
from cics_gym.baselines.heuristics.index_policy import IndexPolicy
from cics_gym.baselines.heuristics.replan import ReplanPolicy
from cics_gym.baselines.policy import Policy
from cics_gym.baselines.simulation.bound_loss import above_bound, mean_of_episodes, paired_losses
from cics_gym.baselines.simulation.episodes import sample_episodes
from cics_gym.kernels.activity import clock
from cics_gym.model.game import State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.sampled_bound import NODES_PER_DRAW, limited, optimiser_for
from cics_gym.theory.estimate import Estimate

Z_95 = 1.96
LEAST_TRIALS, MOST_TRIALS = 5, 200
# In an optimiser's units, these are the work for one policy's episodes and the most that LEAST_TRIALS may take.
TRIAL_WORK, MOST_TRIAL_WORK = 15_000, 150_000


class Outlook(NamedTuple):
    """An outlook is a statistical bracket on the optimum, which holds with 95% confidence and is not proven.

    Attributes:
        lower: The lower end.
        upper: The upper end.
        bound: The `surrogate_bound`, which no policy beats.
        policy_name: The name of the best policy that was tried.
        policy_value: That policy's expected cost or utility.
        loss: How much worse that policy is than the bound.
    """

    lower: float
    upper: float
    bound: Estimate
    policy_name: str
    policy_value: Estimate
    loss: Estimate

    def __str__(self) -> str:
        return f"[{self.lower:.5g}, {self.upper:.5g}] (statistical, 95%)"


def statistical_bracket(analysis: Analysis, start: State, deadline: float) -> tuple[Outlook, Policy] | None:
    """Return the bracket, with the instance's own sign, and its policy. Return None if the time is too short."""
    game, optimiser = analysis.game, optimiser_for(analysis.game)
    now = clock()
    bound = analysis.potential.estimate(start, deadline=now + (deadline - now) / 3)
    with limited(optimiser, deadline, None):
        solve_work = _work_of_one_solve(analysis, start)
        candidates = _candidates(analysis, solve_work)

        def loss(name: str, share: float, seed: int) -> Estimate | None:
            episode_work = solve_work * (game.n if candidates[name].replans else 1) + game.n / 10
            count = max(LEAST_TRIALS, int(share * min(MOST_TRIALS, TRIAL_WORK / episode_work)))
            now = clock()
            end = now + (deadline - now) * share / 2
            played = sample_episodes(candidates[name], count, seed, start=start, deadline=end)
            losses = paired_losses(analysis, played, seed, start)
            is_usable = len(losses) >= LEAST_TRIALS and clock() < deadline
            return mean_of_episodes(analysis, losses, start) if is_usable else None

        tried = {name: found.value for name in candidates if (found := loss(name, 1 / 4, seed=1))}
        # The winner is scored on new episodes, since those on which it won flatter it.
        if not tried or (final := loss(best := min(tried, key=tried.__getitem__), 1, seed=2)) is None:
            return None
    cost = above_bound(bound, final)
    ends = sorted(game.sign * end for end in (bound.value - Z_95 * bound.stderr, cost.value + Z_95 * cost.stderr))
    return Outlook(ends[0], ends[1], bound.signed(game.sign), best, cost.signed(game.sign), final), candidates[best]


def _work_of_one_solve(analysis: Analysis, start: State) -> float:
    optimiser, states = optimiser_for(analysis.game), analysis.table_states(start)
    before = optimiser.work
    with limited(optimiser, optimiser.deadline, NODES_PER_DRAW):
        for costs in (analysis.surrogates.index, analysis.surrogates.mean):
            optimiser.solve(costs[states], analysis.game.selection(start))
    return (optimiser.work - before) / 2


def _candidates(analysis: Analysis, solve_work: float) -> dict[str, Policy]:
    """Return the policies to try, with the quickest to run first."""
    candidates: dict[str, Policy] = {}
    if has_frugal_algorithm(analysis.game.constraint):
        candidates["index"] = IndexPolicy(analysis)
        candidates["commit"] = IndexPolicy(analysis, commit_jointly("commit", analysis))
    if analysis.game.is_indexable:
        return {"index": candidates["index"]}
    if not candidates or LEAST_TRIALS * analysis.game.n * solve_work <= MOST_TRIAL_WORK:
        candidates["replan"] = ReplanPolicy(analysis)
    return candidates
