"""Policies side by side on the same instances."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cics_gym.baselines.solution import Solution
from cics_gym.benchmark.evaluation import as_policy, expected_cost, gap
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate

# Errors average out over a set, so each instance gets less than it would alone.
BUDGET = 3_000
EPISODES = 100


class Summary(NamedTuple):
    policy: str
    value: float
    gap: float
    sampled: int


def scores(instances: Sequence[Instance], policies: Mapping[str, Any]) -> Iterator[dict[str, Estimate]]:
    for seed, instance in enumerate(instances):
        analysis = Analysis(instance)
        row = {"opt": Solution(analysis).estimate}
        for name, policy in policies.items():
            row[name] = expected_cost(as_policy(policy, analysis), BUDGET, EPISODES, seed).signed(instance.sign)
        yield row


def summarise(rows: Sequence[dict[str, Estimate]], objective: str) -> list[Summary]:
    summaries = []
    for name in rows[0]:
        gaps = [each for row in rows if (each := gap(row[name].value, row["opt"].value, objective)) is not None]
        value, inexact = (float(np.mean([row[name].value for row in rows])), sum(not row[name].exact for row in rows))
        summaries.append(Summary(name, value, float(np.mean(gaps)) if gaps else math.nan, inexact))
    return sorted(summaries, key=lambda each: each.gap)
