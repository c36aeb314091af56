"""One policy on one instance: the unit of work of a benchmark."""

import json
from functools import cache
from typing import NamedTuple

from cics_gym.baselines.solution import Solution
from cics_gym.benchmark.contenders import Contender, baseline
from cics_gym.envs.observations.layout import Layout
from cics_gym.errors import CICSError
from cics_gym.evaluation.expectation import BUDGET, as_policy, evaluate, expected_cost
from cics_gym.model.instance import Instance
from cics_gym.storage import example_path
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate

OPT = baseline("opt")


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

    def prepare(self) -> None:
        """Importing the policy and compiling our kernels are not charged to its time limit."""
        if self.time_limit:
            _load(self.contender)
            _load_kernels()


@cache
def _load_kernels() -> None:
    evaluate(lambda observation, mask: mask.argmax(), example_path("peeking-gap"), budget=0, episodes=2)


def _load(contender: Contender) -> None:
    try:
        contender.load()
    except Exception:  # `run_job` meets it again, and records it
        return


def run_job(job: Job) -> list[Estimate] | str:
    """Per seed, the result in the instance's own terms; or why there is none."""
    try:
        analysis = Analysis(Instance.from_dict(json.loads(job.content)))
        if job.contender.name == OPT.name:
            return [Solution(analysis, job.solve_seconds).estimate] * len(job.seeds)
        found, (least, most) = list[Estimate](), job.episodes
        with as_policy(job.contender.load(), analysis, task_layout=job.layout) as policy:
            for seed in job.seeds:
                # Each instance has its own draws, which all policies share. Only a sample depends on the seed.
                if not found or found[-1].method == "sampled":
                    cost = expected_cost(policy, BUDGET, least, seed << 32 | job.number, most_episodes=most)
                found.append(cost)
        return [each.signed(analysis.game.sign) for each in found]
    except (Exception, SystemExit) as error:  # a user's policy may raise anything
        return str(error) if isinstance(error, CICSError) else f"{type(error).__name__}: {error}"
