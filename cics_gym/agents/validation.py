"""An agent's gap to OPT on validation instances, while it trains."""

from cics_gym.agents.recipe import Recipe
from cics_gym.agents.trained import TrainedAgent
from cics_gym.baselines.solution import Solution
from cics_gym.benchmark.evaluation import as_policy, expected_cost, gap
from cics_gym.envs.instance_sets import instance_set, task_name
from cics_gym.theory.analysis import Analysis

# An untrained agent can inspect everything. Its tree is then sampled, and the log says how often.
BUDGET, EPISODES = 3_000, 20
SOLVE_SECONDS = 10
# These shape only the training pool, and have no bearing on the validation set.
POOL_OPTIONS = ("pool_size", "pool_seed", "variants")


class Validator:
    def __init__(self, recipe: Recipe) -> None:
        self._sets: dict[str, list[tuple[Analysis, float]]] = {}
        for env in recipe.envs:
            options = {name: value for name, value in (env.options or {}).items() if name not in POOL_OPTIONS}
            analyses = map(Analysis, instance_set(env.id, "validation", **options)[: recipe.validation_instances])
            named = {name: value for name, value in options.items() if name != "instance"}
            self._sets[task_name(env.id, named)] = [(each, _optimum(each)) for each in analyses]

    def gaps(self, agent: TrainedAgent) -> dict[str, tuple[float, int]]:
        """Per task, the mean gap and how many of its instances were not evaluated exactly."""
        found = {}
        for task, solved in self._sets.items():
            costs = [expected_cost(as_policy(agent, analysis), BUDGET, EPISODES) for analysis, _ in solved]
            pairs = [(cost.value, optimum) for cost, (_, optimum) in zip(costs, solved, strict=True)]
            # Where every OPT is 0 there is no gap, and the absolute loss stands in.
            gaps = [each for pair in pairs if (each := gap(*pair, "min")) is not None] or [cost for cost, _ in pairs]
            found[task] = sum(gaps) / len(gaps), sum(not cost.exact for cost in costs)
        return found


def _optimum(analysis: Analysis) -> float:
    """As a cost. Of a bracket, the better end."""
    solution = Solution(analysis, SOLVE_SECONDS)
    return min(analysis.game.sign * solution.lower, analysis.game.sign * solution.upper)
