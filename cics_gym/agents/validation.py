"""An agent's gap to OPT on validation instances, while it trains."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cics_gym.agents.recipe import Recipe
from cics_gym.agents.trained import TrainedAgent
from cics_gym.baselines.simulation.bound_loss import above_bound
from cics_gym.baselines.solution import Solution
from cics_gym.evaluation.expectation import bound_loss, expected_cost
from cics_gym.evaluation.outside.adapter import shipped_policy
from cics_gym.evaluation.together import walk_together
from cics_gym.problems.catalogue import task_name
from cics_gym.problems.instance_sets import instance_set
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.sampling.intervals import LEAST_EPISODES, shared_episodes

# An untrained agent can inspect everything. Its tree is then sampled, and the log says how often.
VALIDATION_BUDGET = 3_000
SOLVE_SECONDS = 10
# A set that is scored against the bound shares this many episodes among its instances.
PAIRED_VALIDATION = 300
# These shape only the training pool, and have no bearing on the validation set.
POOL_OPTIONS = ("pool_size", "pool_seed", "variants")


class Validation(NamedTuple):
    gap: float
    stderr: float
    sampled: int  # instances on which the agent was not evaluated exactly
    bracketed: int  # instances that are scored against a bracket or the bound, which overstates the gap


class _Solved(NamedTuple):
    analysis: Analysis
    optimum: float  # as a cost; of a bracket, the better end
    exact: bool
    is_bound: bool = False  # whether the sampled bound stands in for OPT


class Validator:
    def __init__(self, recipe: Recipe) -> None:
        self._sets: dict[str, list[_Solved]] = {}
        for env in recipe.envs:
            options = {name: value for name, value in (env.options or {}).items() if name not in POOL_OPTIONS}
            analyses = map(Analysis, instance_set(env.id, "validation", **options)[: recipe.validation_instances])
            named = {name: value for name, value in options.items() if name != "instance"}
            self._sets[task_name(env.id, named)] = list(map(_solved, analyses))

    def validate(self, agent: TrainedAgent) -> dict[str, Validation]:
        """Score the agent on each task. Common random numbers keep chance from deciding between two checkpoints."""
        return {task: _validation(agent, instances) for task, instances in self._sets.items()}


def _solved(analysis: Analysis) -> _Solved:
    solution, sign = Solution(analysis, SOLVE_SECONDS), analysis.game.sign
    if not solution.exact and not analysis.potential.exact:
        return _Solved(analysis, analysis.potential.estimate(analysis.game.start, draws=1).value, False, is_bound=True)
    return _Solved(analysis, min(sign * solution.lower, sign * solution.upper), solution.exact)


def _validation(agent: TrainedAgent, instances: Sequence[_Solved]) -> Validation:
    # Where every OPT is 0 there is no gap, and the absolute loss stands in.
    counted = [each for each in instances if each.optimum] or instances
    episodes, gaps, errors, sampled = max(LEAST_EPISODES, shared_episodes(len(counted))), [], [], 0
    small = [each.analysis for each in counted if not each.is_bound]
    walked = dict(zip(small, walk_together(agent, small, budget=VALIDATION_BUDGET), strict=True))
    for number, (analysis, optimum, _, is_bound) in enumerate(counted):
        if is_bound:
            loss = bound_loss(shipped_policy(agent, analysis), max(4, PAIRED_VALIDATION // len(counted)), number)
            cost = above_bound(Estimate(optimum), loss)
        elif isinstance(verdict := walked[analysis], Estimate):
            cost = verdict
        else:
            cost = expected_cost(shipped_policy(agent, analysis), VALIDATION_BUDGET, episodes, seed=number)
        gaps.append((cost.value - optimum) / (abs(optimum) or 1.0))
        errors.append(cost.stderr / (abs(optimum) or 1.0))
        sampled += not cost.exact
    bracketed = sum(not each.exact for each in counted)
    return Validation(sum(gaps) / len(gaps), math.hypot(*errors) / len(gaps), sampled, bracketed)


def overall(tasks: Sequence[Validation]) -> Validation:
    gaps, errors, sampled, bracketed = zip(*tasks, strict=True)
    return Validation(sum(gaps) / len(tasks), math.hypot(*errors) / len(tasks), sum(sampled), sum(bracketed))
