"""The expected result of any policy on an instance: exact where possible, and otherwise sampled."""

import math
from dataclasses import replace
from typing import Any

from cics_gym.baselines.policy import Policy
from cics_gym.baselines.registry import CommittingPolicy
from cics_gym.baselines.walk import ILLEGAL, Visit, walk
from cics_gym.benchmark.agent import BaselineAgent, engines_of
from cics_gym.benchmark.learned import FunctionPolicy, Predictor, RecheckedPolicy, predictor_policy
from cics_gym.benchmark.named import build_named
from cics_gym.benchmark.sampling import play
from cics_gym.envs.layout import Layout
from cics_gym.envs.observer import Observer
from cics_gym.errors import CICSError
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

    Args:
        policy: A name, a `CommittingPolicy`, a model with MaskablePPO's `predict`, or a function from
            an observation and a boolean mask to an action or to a probability for each action.
        env: The environment whose observations the policy expects. By default they are those of
            `CICS-v0` on this instance, which match those of the ID that it came from.
        deterministic: False plays a model's whole action distribution, and samples a function.
        budget: The most decisions to walk exactly. Past it, or if it is 0, `episodes` are sampled.
        seed: Sets the hidden draws, which are the same for every policy.
    """
    analysis = Analysis(as_instance(instance))
    played = as_policy(policy, analysis, layout_of(env), deterministic)
    return expected_cost(played, budget, episodes, seed).signed(analysis.game.sign)


def layout_of(env: Any) -> Layout | None:
    return None if env is None else engines_of(env)[0][0].layout


def as_policy(given: Any, analysis: Analysis, layout: Layout | None = None, deterministic: bool = True) -> Policy:
    if isinstance(given, BaselineAgent):
        given = given.baseline
    if isinstance(given, str | CommittingPolicy):
        return build_named(given, analysis)
    if isinstance(given, Predictor):
        return predictor_policy(analysis, given, layout, deterministic)
    if not callable(given):
        raise CICSError(f"policy: expected a name, a model or a function, got {type(given).__name__}")
    policy = FunctionPolicy(analysis, Observer(analysis.game, layout=layout), given)
    policy.erratic = not deterministic
    return policy


def exact_visits(policy: Policy, budget: int) -> list[Visit] | None:
    """None if the policy has to be sampled."""
    budget = fields.integer(budget, "budget")
    visits = None if policy.erratic or not budget else walk(policy, budget)
    if isinstance(policy, RecheckedPolicy) and not policy.erratic:
        if visits is None:
            policy.erratic = True  # there is no telling, and asking afresh each time is always right
        else:
            policy.ask_again()
    return None if policy.erratic else visits


def expected_cost(policy: Policy, budget: int = BUDGET, episodes: int = EPISODES, seed: int = 0) -> Estimate:
    episodes, seed = fields.integer(episodes, "episodes", least=2), fields.integer(seed, "seed")
    cost = policy.known_cost(seed) if budget else None
    if (cost is None or cost.method == "sampled") and (visits := exact_visits(policy, budget)):
        illegal = math.fsum(visit.chance for visit in visits if visit.move == ILLEGAL)
        cost = Estimate(math.fsum(visit.chance * visit.cost for visit in visits), illegal=illegal)
    if cost is None:
        played = play(policy, episodes, seed)
        cost = replace(Estimate.of_samples(played.scores), illegal=float(played.illegal.mean()))
    return policy.qualified(cost)


def gap(value: float, optimum: float, objective: str) -> float | None:
    """The loss against OPT as a share of |OPT|, or None where OPT is 0."""
    return (value - optimum if objective == "min" else optimum - value) / abs(optimum) if optimum else None
