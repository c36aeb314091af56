"""One policy on one instance: the unit of work of a benchmark."""

import json
from dataclasses import replace
from typing import NamedTuple

from cics_gym.baselines.solution import Solution
from cics_gym.benchmark.contenders import Contender, baseline
from cics_gym.envs.observations.layout import Layout
from cics_gym.errors import CICSError
from cics_gym.evaluation.expectation import BUDGET, as_policy, bound_loss, expected_cost
from cics_gym.kernels.tiers import compiling_at_once
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis, deadline_after
from cics_gym.theory.estimate import Estimate

OPT = baseline("opt")
# Without the bound no row has a gap, so it gets this long however short the time limit for OPT.
LEAST_BOUND_SECONDS = 60.0


class Job(NamedTuple):
    task: int  # its position in the benchmark
    contender: Contender
    number: int
    content: str  # the instance as JSON
    seeds: list[int]
    episodes: tuple[int, int]  # the least and the most
    layout: Layout | None
    solve_seconds: float | None  # past these, OPT is bracketed
    time_limit: float | None  # past this, the job is killed
    bound_draws: int  # the most, where the bound stands in for OPT
    paired_episodes: int | None = None  # if set, the result is the loss against the bound
    is_one_of_many: bool = False  # if so, no kernel is interpreted first

    def prepare(self) -> None:
        """Importing the policy is not charged to its time limit."""
        if self.time_limit:
            _load(self.contender)


def _load(contender: Contender) -> None:
    try:
        contender.load()
    except Exception:  # `run_job` meets it again, and records it
        return


def _yardstick(analysis: Analysis, job: Job) -> Estimate:
    """OPT or its bracket. A bracket that does not rest on an exact bound is too wide, so the bound stands in."""
    optimum = Solution(analysis, job.solve_seconds).estimate
    if optimum.exact or analysis.potential.exact:
        return optimum
    deadline = deadline_after(None if job.solve_seconds is None else max(job.solve_seconds, LEAST_BOUND_SECONDS))
    bound = analysis.potential.estimate(analysis.game.start, job.number, draws=job.bound_draws, deadline=deadline)
    return replace(optimum, value=analysis.game.sign * bound.value, stderr=bound.stderr, method="bound")


def run_job(job: Job) -> list[Estimate] | str:
    """Per seed, the result in the instance's own terms; or why there is none."""
    try:
        with compiling_at_once(job.is_one_of_many):
            return _results_of(job)
    except (Exception, SystemExit) as error:  # a user's policy may raise anything
        return str(error) if isinstance(error, CICSError) else f"{type(error).__name__}: {error}"


def _results_of(job: Job) -> list[Estimate]:
    analysis = Analysis(Instance.from_dict(json.loads(job.content)))
    if job.contender.name == OPT.name:
        return [_yardstick(analysis, job)] * len(job.seeds)
    found, (least, most) = list[Estimate](), job.episodes
    with as_policy(job.contender.load(), analysis, task_layout=job.layout) as policy:
        if job.paired_episodes:
            return [bound_loss(policy, job.paired_episodes, seed << 32 | job.number) for seed in job.seeds]
        for seed in job.seeds:
            # Each instance has its own draws, which all policies share. Only a sample depends on the seed.
            if not found or found[-1].method == "sampled":
                cost = expected_cost(policy, BUDGET, least, seed << 32 | job.number, most_episodes=most)
            found.append(cost)
    return [each.signed(analysis.game.sign) for each in found]
