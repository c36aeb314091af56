"""What the runner needs to know of a task, and the job, which is one policy on one instance or one split of cases."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from cics_gym import __version__
from cics_gym.benchmark.policy_specs import PolicySpec, baseline
from cics_gym.benchmark.results import Row
from cics_gym.errors import CICSError
from cics_gym.kernels.tiers import compiling_at_once

OPT = baseline("opt")
# An entry is a policy with the seeds that it is scored under.
Entry = tuple[PolicySpec, Sequence[int]]
# Work can be pickled, and gives a policy's result under each of some seeds.
Work = Callable[[PolicySpec, list[int]], list[Any]]


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """A task is one split of an ID or a file, with the policies to score on it.

    Its methods get as `optimum` the row of OPT on the same instance, if the task has one and it is done.
    """

    name: str
    split: str
    entries: Sequence[Entry]

    @property
    @abstractmethod
    def numbers(self) -> Collection[int]:
        """Return the values of `instance` in the task's rows."""

    @property
    def opt_entries(self) -> list[Entry]:
        """List the entries that are scored before all others, which are measured against them."""
        return []

    @abstractmethod
    def inputs(self, number: int, spec: PolicySpec, optimum: Row | None) -> str:
        """Digest all that a row depends on, but its seed and the size of its sample."""

    @abstractmethod
    def has_changed(self, rows: Iterable[Row]) -> bool:
        """Say whether these stored rows were made from other instances or cases."""

    def has_sample_size(self, row: Row, spec: PolicySpec) -> bool:
        """Say whether a stored row has as many episodes as are asked for now."""
        return True

    @abstractmethod
    def work(self, number: int, spec: PolicySpec, optimum: Row | None, solve_seconds: float | None) -> Work:
        """Return what a worker must do. After `solve_seconds`, the search for OPT settles for a bracket."""

    def joint_work(self, spec: PolicySpec, works: Sequence[Work]) -> Work | None:
        """Return a work that does these at once and more quickly, if any can. Its result has each one's, or None."""
        return None

    def seeds_by_job(self, seeds: list[int]) -> list[list[int]]:
        return [[seed] for seed in seeds]

    @abstractmethod
    def figures(self, number: int, spec: PolicySpec, result: Any, optimum: Row | None) -> dict[str, Any]:
        """Give the fields of a row that the runner does not know. `result` is None if the policy failed."""

    def row(
        self, number: int, spec: PolicySpec, seed: int, result: Any, optimum: Row | None, error: str | None = None
    ) -> Row:
        about: dict[str, Any] = {
            "task": self.name,
            "split": self.split,
            "instance": number,
            "policy": spec.name,
            "error": error,
        }
        row = Row(
            **about | self.figures(number, spec, result, optimum), seed=seed, track=spec.track, software=software()
        )
        return row.stating(spec.track, spec.steps)


class Job(NamedTuple):
    task: int  # its position in the benchmark
    spec: PolicySpec
    number: int
    seeds: list[int]
    work: Work
    time_limit: float | None  # past this, the job is killed
    is_one_of_many: bool  # if so, no kernel is interpreted first

    def prepare(self) -> None:
        """Import the policy, which is not charged to its time limit. `run_job` meets any error again."""
        if self.time_limit:
            with suppress(Exception):
                self.spec.load()


def run_job(job: Job) -> list[Any] | str:
    """Return the result for each seed, or the reason why there is none."""
    try:
        with compiling_at_once(job.is_one_of_many):
            return job.work(job.spec, job.seeds)
    except (Exception, SystemExit) as error:  # a user's policy may raise anything
        return str(error) if isinstance(error, CICSError) else f"{type(error).__name__}: {error}"


@cache
def software(release: str = __version__) -> str:
    others = [f"{name} {version(name)}" for name in ("gymnasium", "numpy", "numba")]
    return ", ".join([f"cics-gym {release}", *others])


def software_still_holds(row: Row, spec: PolicySpec) -> bool:
    """Say whether the row's software gives today's figures. Release 0.3.0 does, but it could misread a text reply."""
    return row.software == software() or (row.software == software("0.3.0") and not spec.is_text)
