"""A benchmark: tasks times policies times seeds, each instance scored against OPT."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from cics_gym import __version__
from cics_gym.benchmark.contenders import Contender
from cics_gym.benchmark.imports import PLUGINS, digest
from cics_gym.benchmark.jobs import OPT, Job, run_job
from cics_gym.benchmark.results import PLAIN_RESULTS_VERSION, RESULTS_VERSION, Place, Row, inputs_text
from cics_gym.benchmark.results_file import ResultsFile
from cics_gym.benchmark.row_figures import figures_against, own_figures
from cics_gym.benchmark.seeds import repeated_seeds
from cics_gym.benchmark.workers.executors import Executor
from cics_gym.benchmark.workers.orders import Crash, Overrun
from cics_gym.envs.observations.layout import Layout
from cics_gym.errors import warn
from cics_gym.evaluation.expectation import PAIRED_EPISODES
from cics_gym.model.instance import Instance
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.intervals import LEAST_EPISODES, MOST_EPISODES, shared_episodes
from cics_gym.theory.sampled_bound import BOUND_DRAWS

# Seconds that a user's own policy may take on one instance, unless another limit is given.
OWN_POLICY_SECONDS = 600.0
# A policy that has finished no instance of a task is tried no further after this many overruns, or crashes.
PATIENCE = {Overrun: 3, Crash: 10}
# From this many instances on, compiling pays for certain.
MANY_INSTANCES = 100
LEAST_PAIRED, SHARED_PAIRED = 20, 4_000
LEAST_BOUND_DRAWS, SHARED_BOUND_DRAWS = 40, 12_000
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

    @property
    def paired_episodes(self) -> int:
        """Per row that is scored against the bound. Sampling errors average out, so a set's instances share them."""
        return self.episodes or min(PAIRED_EPISODES, max(LEAST_PAIRED, SHARED_PAIRED // self.size))

    @property
    def bound_draws(self) -> int:
        return min(BOUND_DRAWS, max(LEAST_BOUND_DRAWS, SHARED_BOUND_DRAWS // self.size))

    @property
    def opt_entry(self) -> Entry:
        return OPT, sorted({seed for _, seeds in self.contenders for seed in seeds}) or [0]


@cache
def software() -> str:
    return ", ".join(
        [f"cics-gym {__version__}", *[f"{name} {version(name)}" for name in ("gymnasium", "numpy", "numba")]]
    )


def _still_holds(row: Row, inputs: str, task: Task) -> bool:
    if row.error or row.method == "bracket" or (row.digest, row.software) != (inputs, software()):
        return False
    if row.method != "sampled":
        return True
    return row.was_grown if task.episodes is None else not row.was_grown and row.episodes == task.episodes


class Benchmark:
    """Rows are appended to `path` as they come. A later run reuses each whose inputs are unchanged.

    Once a task or a policy is seen to have changed, all its old rows go, or a report would mix old with new.
    `time_limit` is the seconds for each OPT, and `policy_time_limit` those for each policy on each instance.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        path: Path,
        time_limit: float | None = None,
        *,
        fresh: bool = False,
        policy_time_limit: float | None = None,
    ) -> None:
        self._tasks, self._file, self._fresh = tasks, ResultsFile(path), fresh
        self._time_limit, self._policy_time_limit = time_limit, policy_time_limit
        self._stored = self._file.change(lambda _: None)  # which fails early if it cannot be written
        self._rows: dict[Place, Row] = {}
        self._optima: dict[tuple[str, int], Row] = {}
        self._contents = {(t.name, at): json.dumps(each.to_dict()) for t in tasks for at, each in t.instances.items()}
        self._begun: list[tuple[Task, Entry]] = []
        # Per task and policy, how often each kind of result has come.
        self._outcomes: dict[tuple[int, str, str], Counter[type]] = defaultdict(Counter)
        self.reused = self.dropped = 0
        self.notes: dict[tuple[str, str], str] = {}  # per task and policy, why it could not be walked
        self.size = sum(len(t.instances) * len(seeds) for t in tasks for _, seeds in (t.opt_entry, *t.contenders))

    @property
    def needs_isolation(self) -> bool:
        own_code = PLUGINS or any(each.is_own_code for task in self._tasks for each, _ in task.contenders)
        return bool(own_code or self._policy_time_limit)

    def run(self, executor: Executor, report: Callable[[int], None] = lambda _: None) -> list[Row]:
        """The rows of this benchmark. The file also keeps any others that it has."""
        try:
            optima = [(at, task.opt_entry) for at, task in enumerate(self._tasks)]
            policies = [(at, entry) for at, task in enumerate(self._tasks) for entry in task.contenders]
            for entries in (optima, policies):
                jobs = [job for at, entry in entries for job in self._jobs(at, entry)]
                for job, result in executor.run(run_job, self._worth_trying(jobs)):
                    self._finish(job, result)
                    report(len(self._rows))
        finally:
            self._file.change(self._settle, last=True)
        return sorted(self._rows.values(), key=lambda row: row.place)

    def _settle(self, stored: dict[Place, Row]) -> None:
        """Another run may have written another version of one of our policies meanwhile. The last to end wins whole."""
        for task, entry in self._begun:
            self._drop(stored, self._superseded(stored, task, entry, fresh=False))
        stored.update(self._rows)

    def _inputs(self, task: Task, number: int, contender: Contender) -> str:
        """A digest of all that a row depends on, but its seed and the size of its sample."""
        layout = task.layout if contender.needs_layout else None
        own = (self._contents[task.name, number], contender.fingerprint, layout, shared_episodes(task.size))
        against = None if contender is OPT else _measured_against(self._optima[task.name, number])
        return digest(repr((*own, against, *[plugin.digest for plugin in PLUGINS.values()])))

    def _jobs(self, at: int, entry: Entry) -> Iterator[Job]:
        task, (contender, seeds) = self._tasks[at], entry
        if self._superseded(self._stored, task, entry, self._fresh):
            self._stored = self._file.change(
                lambda rows: self._drop(rows, self._superseded(rows, task, entry, self._fresh))
            )
        self._begun.append((task, entry))
        limit = self._policy_time_limit or (OWN_POLICY_SECONDS if contender.is_own_code else None)
        limits = self._time_limit, None if contender is OPT else limit
        layout = task.layout if contender.needs_layout else None
        for number in task.instances:
            if missing := [seed for seed in seeds if not self._reuse(task, number, contender, seed)]:
                content = self._contents[task.name, number]
                is_paired = contender is not OPT and self._optima[task.name, number].opt_method == "bound"
                sizes = task.bound_draws, task.paired_episodes if is_paired else None
                job = Job(at, contender, number, content, missing, task.episode_range, layout, *limits, *sizes)
                yield job._replace(is_one_of_many=len(self._contents) >= MANY_INSTANCES)

    def _reuse(self, task: Task, number: int, contender: Contender, seed: int) -> bool:
        row = None if self._fresh else self._stored.get((task.name, task.split, number, contender.name, seed))
        if row is None or not _still_holds(row, self._inputs(task, number, contender), task):
            return False
        self._keep(row.stating(contender.track, contender.steps))
        self.reused += 1
        return True

    def _superseded(self, stored: dict[Place, Row], task: Task, entry: Entry, fresh: bool) -> list[Row]:
        contender, seeds = entry
        of_task = [row for row in stored.values() if row.task == task.name and row.split == task.split]
        own = [row for row in of_task if row.policy == contender.name]
        if contender.per_seed:
            # Rows of other seeds are other training runs, unless one policy stands under several of those seeds.
            repeated = repeated_seeds(own)
            own = [row for row in own if row.seed in seeds or row.seed in repeated]
        comparable = [row for row in own if row.instance in task.instances]
        changed = any(row.digest != self._inputs(task, row.instance, contender) for row in comparable)
        changed |= any(row.model not in (row.digest, contender.model) for row in own)
        if not changed and not (fresh and contender.is_own_code):
            return []
        return of_task if contender is OPT else own

    def _drop(self, stored: dict[Place, Row], rows: Sequence[Row]) -> None:
        for row in rows:
            self.dropped += stored.pop(row.place) != self._rows.get(row.place)

    def _keep(self, row: Row) -> None:
        self._rows[row.place] = row
        if row.policy == OPT.name:
            self._optima[row.task, row.instance] = row

    def _outcomes_of(self, job: Job) -> Counter[type]:
        return self._outcomes[job.task, job.contender.name, job.contender.fingerprint]

    def _worth_trying(self, jobs: Sequence[Job]) -> Iterator[Job]:
        for job in jobs:
            outcomes = self._outcomes_of(job)
            if not outcomes[list] and any(outcomes[kind] >= most for kind, most in PATIENCE.items()):
                self._finish(job, "not tried, since it crashed or passed its time limit on every instance so far")
            else:
                yield job

    def _finish(self, job: Job, result: list[Estimate] | str | Crash) -> None:
        task, name = self._tasks[job.task], job.contender.name
        self._outcomes_of(job)[type(result)] += 1
        if isinstance(result, Overrun):
            warn(f"{name} on instance {job.number} of {task.name}: {result}; see --policy-time-limit")
        found: Sequence[Estimate | str] = result if isinstance(result, list) else [str(result)] * len(job.seeds)
        if isinstance(result, list) and result[0].note.startswith("real episodes"):
            self.notes[task.name, name] = result[0].note
        rows = [self._row(task, job.number, job.contender, *pair) for pair in zip(job.seeds, found, strict=True)]
        for row in rows:
            self._keep(row)
        self._file.append(rows)

    def _row(self, task: Task, number: int, contender: Contender, seed: int, result: Estimate | str) -> Row:
        instance, own = task.instances[number], None if isinstance(result, str) else result
        is_sampled = own is not None and own.method == "sampled"
        figures = (
            own_figures(instance, own) if contender is OPT else figures_against(self._optima[task.name, number], own)
        )
        return Row(
            version=RESULTS_VERSION if figures["opt_method"] == "bound" else PLAIN_RESULTS_VERSION,
            task=task.name,
            split=task.split,
            instance=number,
            name=instance.name,
            objective=instance.objective,
            policy=contender.name,
            track=contender.track,
            seed=seed,
            method=own.method if own else None,
            illegal=own.illegal if own else None,
            **figures,
            error=result if isinstance(result, str) else None,
            episodes=(own and own.episodes) or task.episodes or shared_episodes(task.size),
            inputs=inputs_text(
                self._inputs(task, number, contender), contender.model, is_sampled and not task.episodes
            ),
            software=software(),
        ).stating(contender.track, contender.steps)


def _measured_against(optimum: Row) -> tuple[str | None, float | bool | None]:
    """What a gap was measured against. An exact OPT follows from the instance, so only a bracket's end is named."""
    return optimum.opt_method, False if optimum.opt_method == "exact" else optimum.opt
