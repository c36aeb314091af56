"""A benchmark: tasks times policies times seeds, each instance scored against OPT."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from cics_gym import __version__
from cics_gym.baselines.solution import Solution
from cics_gym.benchmark.contenders import Contender, baseline, digest
from cics_gym.benchmark.evaluation import BUDGET, as_policy, expected_cost, gap
from cics_gym.benchmark.executors import Crash, Executor
from cics_gym.benchmark.imports import PLUGINS, source_of
from cics_gym.benchmark.intervals import LEAST_EPISODES, MOST_EPISODES, shared_episodes
from cics_gym.benchmark.results import FORMAT_VERSION, Row, append_results, inputs_text, read_results, write_results
from cics_gym.benchmark.seeds import seeds_by_policy
from cics_gym.envs.layout import Layout
from cics_gym.errors import CICSError
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate

CHUNK = 20
OPT = baseline("opt")
# A policy with the seeds that it is scored under.
Entry = tuple[Contender, Sequence[int]]


class Task(NamedTuple):
    name: str
    split: str
    instances: Mapping[int, Instance]  # by their number in the set
    size: int  # of the whole set
    contenders: Sequence[Entry]
    layout: Layout | None = None
    episodes: int | None = None  # per sampled row; by default as many as its error needs

    @property
    def episode_range(self) -> tuple[int, int]:
        if self.episodes:
            return self.episodes, self.episodes
        return max(LEAST_EPISODES, shared_episodes(self.size)), MOST_EPISODES


class Job(NamedTuple):
    contender: Contender
    cases: list[tuple[int, str, list[int]]]  # an instance's number, its JSON, and the seeds still to run
    episodes: tuple[int, int]  # the least and the most
    layout: Layout | None
    time_limit: float | None


@cache
def software() -> str:
    return ", ".join(
        [f"cics-gym {__version__}", *[f"{name} {version(name)}" for name in ("gymnasium", "numpy", "numba")]]
    )


def run_job(job: Job) -> list[list[Estimate | str]]:
    """Per case and seed, the result in the instance's own terms, or why there is none."""
    return [_run_case(job, number, content, seeds) for number, content, seeds in job.cases]


def _run_case(job: Job, number: int, content: str, seeds: list[int]) -> list[Estimate | str]:
    try:
        analysis = Analysis(Instance.from_dict(json.loads(content)))
        if job.contender.name == OPT.name:
            return [Solution(analysis, job.time_limit).estimate] * len(seeds)
        found, (least, most) = list[Estimate](), job.episodes
        with as_policy(job.contender.load(), analysis, task_layout=job.layout) as policy:
            for seed in seeds:
                # Each instance has its own draws, which all policies share. Only a sample depends on the seed.
                again = not found or found[-1].method == "sampled"
                if again:
                    cost = expected_cost(policy, BUDGET, least, seed << 32 | number, most_episodes=most)
                found.append(cost)
        return [each.signed(analysis.game.sign) for each in found]
    except (Exception, SystemExit) as error:  # a user's policy may raise anything
        return [str(error) if isinstance(error, CICSError) else f"{type(error).__name__}: {error}"] * len(seeds)


def _still_holds(row: Row, inputs: str, task: Task) -> bool:
    if row.error or row.method == "bracket" or (row.digest, row.software) != (inputs, software()):
        return False
    if row.method != "sampled":
        return True
    return row.was_grown if task.episodes is None else not row.was_grown and row.episodes == task.episodes


class Benchmark:
    """Rows are appended to `path` as they come. A later run reuses each whose inputs are unchanged.

    Once a task or a policy is seen to have changed, all its old rows go, or a report would mix old with new.
    """

    def __init__(
        self, tasks: Sequence[Task], path: Path, time_limit: float | None = None, *, fresh: bool = False
    ) -> None:
        self._tasks, self._path, self._time_limit = tasks, path, time_limit
        self._stored = {row.place: row for row in read_results(path)} if path.exists() else {}
        write_results(path, self._stored.values())  # drops a torn last line, and fails early if it cannot be written
        self._fresh, self._rows = fresh, list[Row]()
        self._optima: dict[tuple[str, int], Row] = {}
        self._contents = {(t.name, at): json.dumps(each.to_dict()) for t in tasks for at, each in t.instances.items()}
        self._plugins = [digest(source_of(name)) for name in PLUGINS]
        self.reused = self.dropped = 0
        self.notes: dict[tuple[str, str], str] = {}  # per task and policy, why it could not be walked
        self.size = sum(len(t.instances) * len(seeds) for t in tasks for _, seeds in (self._opt(t), *t.contenders))

    @staticmethod
    def _opt(task: Task) -> Entry:
        return OPT, sorted({seed for _, seeds in task.contenders for seed in seeds}) or [0]

    def run(self, executor: Executor, report: Callable[[int], None] = lambda _: None) -> list[Row]:
        """The rows of this benchmark. The file also keeps any others that it had."""
        try:
            for entries in (
                [(t, self._opt(t)) for t in self._tasks],
                [(t, c) for t in self._tasks for c in t.contenders],
            ):
                jobs = [(task, job) for task, entry in entries for job in self._jobs(task, *entry)]
                for position, results in executor.run(run_job, [job for _, job in jobs]):
                    self._finish(*jobs[position], results)
                    report(len(self._rows))
        finally:
            write_results(self._path, self._stored.values())
        return sorted(self._rows, key=lambda row: row.place)

    def _inputs(self, task: Task, number: int, contender: Contender) -> str:
        """A digest of all that a row depends on, but its seed."""
        optimum = None if contender is OPT else self._optima[task.name, number]
        layout = task.layout if contender.needs_layout else None
        against = optimum and (optimum.opt_method, optimum.opt_method != "exact" and optimum.opt)
        own = (self._contents[task.name, number], contender.fingerprint, layout, shared_episodes(task.size), against)
        return digest(repr((*own, *self._plugins)))

    def _jobs(self, task: Task, contender: Contender, seeds: Sequence[int]) -> list[Job]:
        cases, current = [], {number: self._inputs(task, number, contender) for number in task.instances}
        self._drop_superseded(task, contender, seeds, current)
        for number, inputs in current.items():
            missing = []
            for seed in seeds:
                row = None if self._fresh else self._stored.get((task.name, task.split, number, contender.name, seed))
                if row and _still_holds(row, inputs, task):
                    self._keep(replace(row, track=contender.track))
                    self.reused += 1
                else:
                    missing.append(seed)
            if missing:
                cases.append((number, self._contents[task.name, number], missing))
        layout = task.layout if contender.needs_layout else None
        chunks = [cases[first : first + CHUNK] for first in range(0, len(cases), CHUNK)]
        return [Job(contender, chunk, task.episode_range, layout, self._time_limit) for chunk in chunks]

    def _drop_superseded(self, task: Task, contender: Contender, seeds: Sequence[int], inputs: dict[int, str]) -> None:
        of_task = [row for row in self._stored.values() if (row.task, row.split) == (task.name, task.split)]
        own = [row for row in of_task if row.policy == contender.name]
        if contender.per_seed:
            # Rows of other seeds are other training runs, unless one policy stands under several of those seeds.
            repeated = {seed for group in seeds_by_policy(own) if len(group) > 1 for seed in group}
            own = [row for row in own if row.seed in seeds or row.seed in repeated]
        changed = any(inputs.get(row.instance, row.digest) != row.digest for row in own)
        if not changed and not (self._fresh and contender.is_own_code):
            return
        for row in of_task if contender is OPT else own:
            del self._stored[row.place]
            self.dropped += 1
        write_results(self._path, self._stored.values())

    def _keep(self, row: Row) -> None:
        self._rows.append(row)
        self._stored[row.place] = row
        if row.policy == OPT.name:
            self._optima[row.task, row.instance] = row

    def _finish(self, task: Task, job: Job, results: list[list[Estimate | str]] | Crash) -> None:
        rows = []
        for position, (number, _, seeds) in enumerate(job.cases):
            found = [str(results)] * len(seeds) if isinstance(results, Crash) else results[position]
            rows += [
                self._row(task, number, job.contender, seed, each) for seed, each in zip(seeds, found, strict=True)
            ]
            for each in found:
                if isinstance(each, Estimate) and each.note:
                    self.notes[task.name, job.contender.name] = each.note
        append_results(self._path, rows)
        for row in rows:
            self._keep(row)

    def _row(self, task: Task, number: int, contender: Contender, seed: int, result: Estimate | str) -> Row:
        instance, own = task.instances[number], None if isinstance(result, str) else result
        optimum: dict[str, Any] = dict.fromkeys(("opt", "opt_method", "opt_lower", "opt_upper"))
        if contender is not OPT:
            optimum = {name: getattr(self._optima[task.name, number], name) for name in optimum}
        elif own:
            lower, upper = (own.value, own.value) if own.exact else (own.lower, own.upper)
            # Against a bracket's better end, no gap is understated.
            optimum = dict(zip(optimum, (lower if instance.sign > 0 else upper, own.method, lower, upper), strict=True))
        is_sampled = own is not None and own.method == "sampled"
        scored = own and optimum["opt"] is not None
        return Row(
            version=FORMAT_VERSION,
            task=task.name,
            split=task.split,
            instance=number,
            name=instance.name,
            objective=instance.objective,
            policy=contender.name,
            track=contender.track,
            seed=seed,
            value=own.value if own else None,
            stderr=own.stderr if own else None,
            method=own.method if own else None,
            illegal=own.illegal if own else None,
            **optimum,
            loss=instance.sign * (own.value - optimum["opt"]) + 0.0 if own and scored else None,
            gap=gap(own.value, optimum["opt"], instance.objective) if own and scored else None,
            error=result if isinstance(result, str) else None,
            episodes=(own and own.episodes) or task.episodes or shared_episodes(task.size),
            inputs=inputs_text(
                self._inputs(task, number, contender), contender.model, is_sampled and not task.episodes
            ),
            software=software(),
        )
