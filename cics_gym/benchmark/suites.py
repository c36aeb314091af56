"""The standard suites, so that two papers report the same thing. Importing this module loads nothing heavy.

A suite is one record here, and never changes once it is released. Its published rows and curves, where it has any
beyond the baselines', are `agents/results-NAME.jsonl.gz` and `agents/curves-NAME.csv`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cics_gym.problems.catalogue import task_name


class SuiteTask(NamedTuple):
    env_id: str
    options: Mapping[str, Any] = {}
    mark: str = ""  # sets its rows apart from those of another suite on the same instances
    shift: str = ""  # tasks with the same shift also get a score of their own

    @property
    def problem(self) -> str:
        """Give the name that logs and the baselines' rows have."""
        return task_name(self.env_id, self.options)

    @property
    def name(self) -> str:
        return f"{self.problem} {self.mark}".rstrip()

    @property
    def short_name(self) -> str:
        return task_name(short_name(self.env_id), self.options)


class Suite(NamedTuple):
    tasks: tuple[SuiteTask, ...]
    budget: int | None  # environment steps per ID and seed, summed over parallel environments
    references: tuple[str, ...]  # these published policies stand beside a user's in a report
    recipe: str | None = "local-q"  # what `train` runs by default; None if the suite takes the agents of `core`
    steps: int | None = None  # if given, `train` scales any recipe to this many steps
    yardstick: str = "OPT"
    is_scrambled: bool = False  # if so, the run of seed s trains and plays under the key s
    instances: int | None = None  # of each split, if it takes only the first

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(task.env_id for task in self.tasks))

    @property
    def names(self) -> list[str]:
        return [task.name for task in self.tasks]

    @property
    def by_shift(self) -> dict[str, list[SuiteTask]]:
        return {task.shift: [each for each in self.tasks if each.shift == task.shift] for task in self.tasks}


_CORE_IDS = tuple(f"CICS-{name}-v0" for name in ("PBPI", "PBOI", "APB", "WS", "SpanningTree", "SetCover"))
_LARGE_IDS = tuple(f"CICS-{name}-Large-v0" for name in ("SpanningTree", "Matching", "SetCover", "FacilityLocation"))
_BASELINES = ("random", "commit", "index", "lookahead")


def _core_tasks(mark: str = "") -> tuple[SuiteTask, ...]:
    return tuple(SuiteTask(env_id, mark=mark) for env_id in _CORE_IDS)


# The graphs keep their vertices or elements, and get the most alternatives at which every OPT is found in time.
_MORE = [*[{"n": 16}] * 4, {"n": 12, "k": 4}, {"n": 8, "k": 6}]
_SHIFTED = (
    *[SuiteTask(env_id, options, shift="more alternatives") for env_id, options in zip(_CORE_IDS, _MORE, strict=True)],
    *[SuiteTask(env_id, {"cost_scale": 0.25}, shift="cheaper") for env_id in _CORE_IDS],
    *[SuiteTask(env_id, {"cost_scale": 2}, shift="dearer") for env_id in _CORE_IDS],
)

SUITES = {
    "core": Suite(
        _core_tasks(),
        2_000_000,
        (*_BASELINES, "portfolio", "ppo-stock", "ppo", "dqn-mlp", "dqn", "pretrained-rl", "local-q"),
        recipe="dqn",
    ),
    "core-100k": Suite(
        _core_tasks("budget=100000"), 100_000, (*_BASELINES, "ppo", "dqn", "local-q"), "local-q-100k", steps=100_000
    ),
    "blind": Suite(_core_tasks("scramble=seed"), 2_000_000, (*_BASELINES, "dqn", "local-q"), is_scrambled=True),
    "transfer": Suite(_SHIFTED, 2_000_000, (*_BASELINES, "ppo", "dqn", "local-q"), recipe=None, instances=100),
    "open": Suite(
        tuple(map(SuiteTask, _LARGE_IDS)),
        None,
        ("random", "commit", "index", "replan", "sampled-lookahead", "pretrained", "pretrained-local"),
        yardstick="the surrogate bound",
    ),
}


def short_name(env_id: str) -> str:
    return env_id.removeprefix("CICS-").removesuffix("-v0")
