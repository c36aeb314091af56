"""Policy evaluation on an instance: exact where the tree of decisions can be walked, and otherwise by Monte Carlo."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from cics_gym import fields
from cics_gym.baselines.committing.committing_policy import CommittingPolicy
from cics_gym.baselines.own_rules import RulePolicy
from cics_gym.baselines.policies import make_policy
from cics_gym.baselines.policy import ILLEGAL, Policy
from cics_gym.baselines.simulation.bound_loss import above_bound, mean_of_episodes, paired_losses
from cics_gym.baselines.simulation.episodes import sample_episodes
from cics_gym.baselines.simulation.walk import Visit, walk
from cics_gym.envs.baseline_agent import BaselineAgent
from cics_gym.envs.observations.layout import Layout
from cics_gym.envs.observations.observer import Observer
from cics_gym.errors import CICSError
from cics_gym.evaluation.outside.adapter import audited_policy, outside_policy, resolved
from cics_gym.evaluation.outside.audited import AuditedPolicy
from cics_gym.evaluation.outside.callers import RuleCaller
from cics_gym.evaluation.outside.settings import Setting
from cics_gym.evaluation.text_policy import TEXT_EPISODES, TextPlayer, TextPolicy
from cics_gym.model.instance import InstanceLike, as_instance
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.sampling.intervals import is_enough, mean_of, unseen_mistake
from cics_gym.theory.sampling.trajectories import Trajectories


class _DefaultCount(int):
    """A default count is a number that can be told from the same number given by the user."""


BUDGET = 50_000
EPISODES = _DefaultCount(2_000)
# Paired episodes vary far less, and those of a policy that replans are slow.
PAIRED_EPISODES, REPLANNED_EPISODES = _DefaultCount(400), 100


def evaluate(
    policy: Any,
    instance: InstanceLike,
    *,
    env: Any = None,
    deterministic: bool = True,
    budget: int = BUDGET,
    episodes: int = EPISODES,
    seed: int = 0,
) -> Estimate:
    """Compute the expected cost or utility of any policy on an instance.

    It is exact if the policy's tree of decisions is small enough to walk, and the policy and its wrappers pass a check
    for randomness and hidden memory. Otherwise it is sampled, and the result's `note` gives any cause but size.

    Args:
        policy: A name, a `CommittingPolicy`, a model with MaskablePPO's `predict`, a torch module, what `adapt`
            returns, or a function from an observation and a boolean mask to an action or to a probability for each.
        instance: An `Instance`, its dict, or the path of its file.
        env: The environment that the policy plays in, with its wrappers, or an ID. By default it is a Stable-Baselines3
            model's own, or else the one that the instance came from. A name always plays the bare instance.
        deterministic: False plays a model's whole action distribution, and samples a function.
        budget: The most decisions to walk exactly. Past it, or if it is 0, `episodes` are sampled.
        episodes: How many are sampled, 2,000 by default. On a large instance, `replan` gets only 100 by default,
            and a text policy gets 20.
        seed: Sets the hidden draws of sampled episodes, and the policy's own coins.

    Returns:
        An `Estimate` of the cost under "min", or of the utility under "max".

    Raises:
        NotApplicableError: A named or committing policy is not defined for the instance.
        CICSError: The policy is unknown, cannot be called in any of these ways, or does not fit the instance.

    Examples:
        >>> import cics_gym as cg
        >>> instance = cg.example_path("peeking-gap")
        >>> print(cg.evaluate("commit", instance))
        2 (exact)
        >>> print(cg.evaluate(lambda observation, mask: int(mask.argmax()), instance))  # the first legal action
        2 (exact)
    """
    analysis = Analysis(as_instance(instance))
    with as_policy(policy, analysis, env, deterministic) as played:
        return expected_cost(played, budget, episodes, seed).signed(analysis.game.sign)


def is_outside(policy: Any) -> bool:
    """Say whether it is a policy of observations and masks."""
    return not isinstance(policy, str | CommittingPolicy | BaselineAgent | TextPlayer)


@contextmanager
def as_policy(
    given: Any, analysis: Analysis, env: Any = None, deterministic: bool = True, task_layout: Layout | None = None
) -> Iterator[Policy]:
    """Make a `Policy` of anything that `evaluate` takes. A user's environment is pinned until the block ends."""
    adapted = resolved(given, env, deterministic)
    own = adapted.policy
    if is_outside(own):
        with outside_policy(adapted, analysis, task_layout) as policy:
            yield policy
        return
    if isinstance(own, TextPlayer):
        if adapted.env is not None:
            raise CICSError("env: a text policy plays the bare instance")
        policy = TextPolicy(own, analysis)
    else:
        policy = own.policy_on(analysis) if isinstance(own, BaselineAgent) else make_policy(own, analysis)
    if isinstance(policy, RulePolicy):
        layout = Observer(analysis.game).layout
        with audited_policy([RuleCaller(policy.rule, policy, layout)], Setting(None, layout), analysis) as audited:
            yield audited
    else:
        yield policy


def exact_visits(policy: Policy, budget: int) -> list[Visit] | None:
    """List every move that the policy can make, or return None if it has to be sampled."""
    budget = fields.integer(budget, "budget")
    if isinstance(policy, AuditedPolicy):
        return policy.visits(budget)
    return walk(policy, budget) if budget else None


def checked_episodes(given: int) -> int:
    return given if isinstance(given, _DefaultCount) else fields.integer(given, "episodes", least=2)


def sample(policy: Policy, count: int, seed: int, scored: bool = False) -> Trajectories:
    if isinstance(policy, TextPolicy):
        return policy.sample(TEXT_EPISODES if isinstance(count, _DefaultCount) else count, seed, scored)
    if isinstance(policy, AuditedPolicy):
        return policy.sample(count, seed, scored)
    return sample_episodes(policy, count, seed, scored=scored)


def expected_cost(
    policy: Policy, budget: int = BUDGET, episodes: int = EPISODES, seed: int = 0, *, most_episodes: int = 0
) -> Estimate:
    """Compute or estimate the cost. A sample is doubled, up to `most_episodes`, until its error can be trusted."""
    episodes, seed = checked_episodes(episodes), fields.integer(seed, "seed")
    cost = policy.known_cost(seed) if budget else None
    if (cost is None or cost.method == "sampled") and (visits := exact_visits(policy, budget)):
        illegal = math.fsum(visit.chance for visit in visits if visit.move == ILLEGAL)
        cost = exact_cost(math.fsum(visit.chance * visit.cost for visit in visits), illegal)
    if cost is None:
        cost = _sampled_cost(policy, episodes, most_episodes, seed)
    return policy.qualified(cost)


def exact_cost(cost: float, illegal: float) -> Estimate:
    """The chances of all branches are rounded, so a sure forfeit may add up to a little less than 1."""
    return Estimate(cost, illegal=1.0 if math.isclose(illegal, 1, rel_tol=1e-12) else illegal)


def _sampled_cost(policy: Policy, least: int, most: int, seed: int) -> Estimate:
    analysis = policy.analysis
    if not analysis.potential.scores_moves and not isinstance(policy, TextPolicy):
        return _large_cost(policy, least, most, seed)
    played, mistake = sample(policy, least, seed, scored=True), unseen_mistake(policy.game)
    scores, illegal = played.scores, played.illegal
    while (count := len(scores)) < most and not is_enough(scores, mistake):
        more = sample(policy, min(count, most - count), seed + (count << 64), scored=True)
        scores, illegal = np.append(scores, more.scores), np.append(illegal, more.illegal)
    return replace(mean_of(scores, mistake), illegal=float(illegal.mean()), note=_note(policy))


def _note(policy: Policy) -> str:
    obstacle = policy.obstacle if isinstance(policy, AuditedPolicy) else None
    return f"real episodes, since {obstacle}" if obstacle else ""


def sees_draws(policy: Policy) -> bool:
    return isinstance(policy, AuditedPolicy) and policy.sees_draws


def _large_cost(policy: Policy, least: int, most: int, seed: int) -> Estimate:
    """Estimate a large instance's cost. The control variate needs the bound, so it pays only if solving is cheap."""
    analysis, game = policy.analysis, policy.game
    if policy.replans or game.matroid or analysis.potential.exact:
        count = REPLANNED_EPISODES if policy.replans and least is EPISODES else max(least, min(most, PAIRED_EPISODES))
        bound = analysis.potential.estimate(game.start, seed)
        return above_bound(bound, bound_loss(policy, count, seed, bound))
    played = sample(policy, max(least, most), seed)
    return replace(mean_of_episodes(analysis, played.costs), illegal=float(played.illegal.mean()), note=_note(policy))


def bound_loss(policy: Policy, count: int, seed: int, bound: Estimate | None = None) -> Estimate:
    """Estimate the policy's expected cost less the bound. `bound` is used only for a policy that foresees its draws."""
    analysis, played = policy.analysis, sample(policy, count, seed)
    if sees_draws(policy):
        bound = bound or analysis.potential.estimate(policy.game.start, seed)
        loss = above_bound(bound.signed(-1), mean_of_episodes(analysis, played.costs))
    else:
        loss = mean_of_episodes(analysis, paired_losses(analysis, played, seed))
    loss = replace(loss, illegal=float(played.illegal.mean()), note=_note(policy))
    return policy.qualified(loss) if isinstance(policy, TextPolicy) else loss


def loss_to_bound(
    policy: Any,
    instance: InstanceLike,
    *,
    env: Any = None,
    deterministic: bool = True,
    episodes: int = PAIRED_EPISODES,
    seed: int = 0,
) -> Estimate:
    """Estimate how much worse a policy is than the `surrogate_bound`, which no policy beats.

    Its loss against the optimum is at most that. Each episode is compared with the best selection for the same draws,
    which is a control variate. So the result is far more precise than the difference between `evaluate` and
    `surrogate_bound`, and works at sizes where the optimum is out of reach.

    Args:
        policy: Anything that `evaluate` takes.
        instance: An `Instance`, its dict, or the path of its file.
        env: As for `evaluate`.
        deterministic: As for `evaluate`.
        episodes: How many are sampled.
        seed: Sets their hidden draws, and the policy's own coins.

    Returns:
        A sampled `Estimate` in the instance's units. More is worse under both objectives.

    Raises:
        LimitError: A constraint of your own has too many selections to list and no `best_selection`.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.PandoraBox([0, 10], [0.5, 0.5], cost=1)
        >>> abs(cg.loss_to_bound("index", cg.Instance([box, box])).value) < 1e-12  # Weitzman's rule attains the bound
        True
    """
    analysis = Analysis(as_instance(instance))
    episodes, seed = checked_episodes(episodes), fields.integer(seed, "seed")
    with as_policy(policy, analysis, env, deterministic) as played:
        return bound_loss(played, episodes, seed)


def gap(value: float, optimum: float, objective: str) -> float | None:
    """Return the loss against OPT as a share of |OPT|, or None where OPT is 0."""
    return (value - optimum if objective == "min" else optimum - value) / abs(optimum) if optimum else None
