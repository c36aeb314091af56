"""Choosing a learner for a data set, with priors and training times from the Learning Curve Database.

A value is a learner's test error above the best learner's, in percentage points. `open` trains it in
full, and `test` first tries it on a small sample. docs/data.md has the credit and the assumptions.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from cics_gym import fields
from cics_gym.model.families.staged import NoisyTest, StagedBox
from cics_gym.model.instance import SINGLE_SELECTION, Instance
from cics_gym.problems.draws import Draws
from cics_gym.problems.problem import SPLIT_SIZES, Problem, check_options
from cics_gym.problems.source import Source, Template
from cics_gym.reading.files.json_file import read_json
from cics_gym.storage import data_folder

# Every data set in the table has at least this many learners.
MOST_LEARNERS = 12


@cache
def _table() -> dict[str, Any]:
    return read_json(data_folder("envs") / "lcdb" / "learners.json")


@dataclass(frozen=True)
class ModelSelection(Problem):
    """`price` is what the average learner's full training on a data set costs, in points of error."""

    n: int
    price: float

    def options(self) -> dict[str, Any]:
        return {"n": self.n, "price": self.price}

    def _learners(self, data_set: dict[str, Any], draws: Draws, count: int | None = None) -> list[StagedBox]:
        seconds, boxes = data_set["seconds"], []
        rate = self.price / statistics.fmean(full for _, full in seconds.values())
        for name in draws.shuffled(sorted(seconds))[:count]:
            known, (trial, full) = _table()["learners"][name], (round(rate * time, 6) for time in seconds[name])
            tests = [NoisyTest(trial, known["likelihood"])]
            boxes.append(StagedBox(known["values"], known["probs"], full, tests, name=name))
        return boxes

    def instances(self, split: str, seed: str) -> Sequence[Instance]:
        draws, data_sets = Draws(f"{seed}/{split}"), _data_sets(split)
        turns = [divmod(number, len(data_sets)) for number in range(SPLIT_SIZES[split])]
        return [
            Instance(self._learners(data_sets[at], draws, self.n), name=f"lcdb/{data_sets[at]['openml_id']}/{turn}")
            for turn, at in turns
        ]

    @property
    def source(self) -> Source:
        return _pooled(self)


def _data_sets(split: str) -> list[dict[str, Any]]:
    return [each for each in _table()["data_sets"] if each["split"] == split]


@lru_cache(maxsize=4)
def _pooled(problem: ModelSelection) -> Source:
    """Split each data set's learners into one group per position, so that no episode has a learner twice."""
    draws, pool, templates = Draws("pool"), list[StagedBox](), []
    for data_set in _data_sets("train"):
        learners = problem._learners(data_set, draws)
        cuts = [len(pool) + position * len(learners) // problem.n for position in range(problem.n + 1)]
        templates.append(Template(SINGLE_SELECTION, list(map(range, cuts, cuts[1:])), f"lcdb/{data_set['openml_id']}"))
        pool += learners
    return Source(pool, templates, "min", shuffle=True)


def model_selection(n: int = 8, price: float = 1.0, **options: Any) -> Problem:
    check_options(options, ("n", "price"))
    return ModelSelection(fields.integer(n, "n", 1, MOST_LEARNERS), fields.non_negative(price, "price"))
