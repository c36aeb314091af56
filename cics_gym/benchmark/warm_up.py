"""Small jobs that between them call every kernel, so that `cics-gym compile` can fill the cache."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from cics_gym.baselines.policy import RandomPolicy
from cics_gym.baselines.simulation.tree_size import TreeSizeEstimator
from cics_gym.baselines.solution import solve
from cics_gym.benchmark.mining.climb import mine
from cics_gym.envs.vector import CICSVectorEnv
from cics_gym.errors import NotApplicableError
from cics_gym.evaluation.backtests.backtest import backtest
from cics_gym.evaluation.expectation import evaluate, loss_to_bound
from cics_gym.kernels.memo import grown, new_memo
from cics_gym.model.cases import Cases
from cics_gym.model.instance import Instance
from cics_gym.problems.instance_sets import instance_set
from cics_gym.teaching.q_values import optimal_q_values
from cics_gym.theory.analysis import Analysis, surrogate_bound

FEW = {"pool_size": 8}
# Each of these has its own form in the exact search.
SMALL_IDS = ("CICS-PBPI-v0", "CICS-APB-v0", "CICS-SpanningTree-v0", "CICS-SetCover-v0")
LARGE_IDS = ("CICS-SpanningTree-Large-v0", "CICS-SetCover-Large-v0")


def _first_of(env_id: str, **options: Any) -> Instance:
    return instance_set(env_id, "validation", **options)[0]


def _step(env_id: str, **options: Any) -> CICSVectorEnv:
    env = CICSVectorEnv(env_id, 2, **options)
    env.step(env.reset(seed=0)[1]["action_mask"].argmax(axis=1))
    return env


def _environments() -> None:
    for env_id in ("CICS-PBPI-v0", *LARGE_IDS):
        _step(env_id, observation="index", reward="advantage", **FEW)
    _step("CICS-PBPI-v0", scramble=0, **FEW)


def _exact_search() -> None:
    for env_id in SMALL_IDS:
        solution = solve(instance := _first_of(env_id))
        solution.action([len(each.mdp) - 1 for each in instance.alternatives])
    grown(new_memo(), 2)


def _policies() -> Iterator[tuple[str, Instance]]:
    for instance in (*map(_first_of, SMALL_IDS), _first_of("CICS-PBPI-v0", n=24, k=3)):
        yield from ((name, instance) for name in ("index", "commit", "lookahead", "myopic", "sampled-lookahead"))


def _scoring() -> None:
    for name, instance in _policies():
        evaluate(name, instance, budget=0, episodes=2)
    for name in ("index", "static-order", "best-commit", "random"):
        evaluate(name, _first_of("CICS-APB-v0"), episodes=2)
    analysis = Analysis(_first_of("CICS-PBPI-v0"))
    analysis.local_games[0].best_actions(1.0)
    TreeSizeEstimator(RandomPolicy(analysis)).shows_more_than(1)
    evaluate(lambda _, mask: mask.argmax(), _first_of("CICS-PBPI-v0", n=60, k=20), episodes=2)


def _large_constraints() -> None:
    for instance in map(_first_of, LARGE_IDS):
        for name in ("commit", "lookahead", "replan", "sampled-lookahead"):
            with suppress(NotApplicableError):
                loss_to_bound(name, instance, episodes=2)
    loss_to_bound("sampled-lookahead", _first_of("CICS-FacilityLocation-Large-v0"), episodes=2)
    surrogate_bound(Instance([*_first_of("CICS-PB-v0").alternatives] * 100, {"type": "uniform", "k": 300}))  # type: ignore[arg-type]


def _recorded_cases() -> None:
    cases = Cases([[0, 0], [1, 1]] * 5, costs=0.1)
    _step("CICS-Replay-v0", cases=cases)
    backtest("conditional-index", cases, cases)


WORKLOADS: dict[str, Callable[[], Any]] = {
    "environments": _environments,
    "exact search": _exact_search,
    "scoring": _scoring,
    "large constraints": _large_constraints,
    "recorded cases": _recorded_cases,
    "labels for imitation": lambda: optimal_q_values(_step("CICS-PBPI-v0", **FEW)),
    "mining": lambda: mine("PBPI", "portfolio", n=2, steps=1),
}
