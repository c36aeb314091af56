"""The expected result of any policy on an instance: exact where possible, and otherwise sampled."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from cics_gym.baselines.committing_policy import CommittingPolicy
from cics_gym.baselines.own_rules import RulePolicy
from cics_gym.baselines.policies import make_policy
from cics_gym.baselines.policy import Policy
from cics_gym.baselines.walk import ILLEGAL, Visit, walk
from cics_gym.envs.observations.layout import Layout
from cics_gym.envs.observations.observer import Observer
from cics_gym.evaluation.agent import BaselineAgent
from cics_gym.evaluation.intervals import is_enough, mean_of, unseen_mistake
from cics_gym.evaluation.outside.adapter import Adapted, audited_policy, outside_policy
from cics_gym.evaluation.outside.audited import AuditedPolicy
from cics_gym.evaluation.outside.callers import RuleCaller
from cics_gym.evaluation.outside.settings import Setting
from cics_gym.evaluation.sampling import Episodes, joined, play
from cics_gym.model import fields
from cics_gym.model.instance import InstanceLike, as_instance
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate

BUDGET = 50_000
EPISODES = 2_000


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
    """The policy's expected cost or utility.

    It is exact if the policy's tree is small enough to walk, and the policy and its wrappers pass a check for
    randomness and hidden memory. Otherwise it is sampled, and the result's `note` gives any cause but size.

    Args:
        policy: A name, a `CommittingPolicy`, a model with MaskablePPO's `predict`, a torch module, what `adapt`
            returns, or a function from an observation and a boolean mask to an action or to a probability for each.
        env: The environment that the policy plays in, with its wrappers, or an ID. By default it is an SB3
            model's own, or else the one that the instance came from. A name always plays the bare instance.
        deterministic: False plays a model's whole action distribution, and samples a function.
        budget: The most decisions to walk exactly. Past it, or if it is 0, `episodes` are sampled.
        seed: Sets the hidden draws of sampled episodes, and the policy's own coins.
    """
    analysis = Analysis(as_instance(instance))
    with as_policy(policy, analysis, env, deterministic) as played:
        return expected_cost(played, budget, episodes, seed).signed(analysis.game.sign)


@contextmanager
def as_policy(
    given: Any, analysis: Analysis, env: Any = None, deterministic: bool = True, task_layout: Layout | None = None
) -> Iterator[Policy]:
    """Anything that `evaluate` takes, ready to be scored. A user's environment is borrowed until the block ends."""
    adapted = given if isinstance(given, Adapted) else Adapted(given)
    adapted = replace(
        adapted, env=adapted.env if env is None else env, deterministic=deterministic and adapted.deterministic
    )
    own = getattr(adapted.policy, "__self__", adapted.policy)
    if isinstance(own, BaselineAgent):
        policy = own.policy_on(analysis)
    elif isinstance(own, str | CommittingPolicy):
        policy = make_policy(own, analysis)
    else:
        with outside_policy(adapted, analysis, task_layout) as policy:
            yield policy
        return
    if isinstance(policy, RulePolicy):
        layout = Observer(analysis.game).layout
        with audited_policy([RuleCaller(policy.rule, policy, layout)], Setting(None, layout), analysis) as audited:
            yield audited
    else:
        yield policy


def exact_visits(policy: Policy, budget: int) -> list[Visit] | None:
    """None if the policy has to be sampled."""
    budget = fields.integer(budget, "budget")
    if isinstance(policy, AuditedPolicy):
        return policy.visits(budget)
    return walk(policy, budget) if budget else None


def sample(policy: Policy, count: int, seed: int) -> Episodes:
    return policy.sample(count, seed) if isinstance(policy, AuditedPolicy) else play(policy, count, seed)


def expected_cost(
    policy: Policy, budget: int = BUDGET, episodes: int = EPISODES, seed: int = 0, *, most_episodes: int = 0
) -> Estimate:
    """A sample of `episodes` is doubled, up to `most_episodes`, until its standard error can be trusted."""
    episodes, seed = fields.integer(episodes, "episodes", least=2), fields.integer(seed, "seed")
    cost = policy.known_cost(seed) if budget else None
    if (cost is None or cost.method == "sampled") and (visits := exact_visits(policy, budget)):
        illegal = math.fsum(visit.chance for visit in visits if visit.move == ILLEGAL)
        cost = Estimate(math.fsum(visit.chance * visit.cost for visit in visits), illegal=illegal)
    if cost is None:
        cost = _sampled_cost(policy, episodes, most_episodes, seed)
    return policy.qualified(cost)


def _sampled_cost(policy: Policy, least: int, most: int, seed: int) -> Estimate:
    played, mistake = sample(policy, least, seed), unseen_mistake(policy.game)
    while (count := len(played.scores)) < most and not is_enough(played.scores, mistake):
        further_seed = seed + (count << 64)
        played = joined(played, sample(policy, min(count, most - count), further_seed))
    obstacle = policy.obstacle if isinstance(policy, AuditedPolicy) else None
    note = f"real episodes, since {obstacle}" if obstacle else ""
    return replace(mean_of(played.scores, mistake), illegal=float(played.illegal.mean()), note=note)


def gap(value: float, optimum: float, objective: str) -> float | None:
    """The loss against OPT as a share of |OPT|, or None where OPT is 0."""
    return (value - optimum if objective == "min" else optimum - value) / abs(optimum) if optimum else None
