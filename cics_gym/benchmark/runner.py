"""The one runner of benchmarks: tasks times policies times seeds, on instances or on recorded cases."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from cics_gym.benchmark.jobs import OPT, Entry, Job, Task, run_job, software_still_holds
from cics_gym.benchmark.lines import repeated_seeds
from cics_gym.benchmark.policy_specs import PolicySpec
from cics_gym.benchmark.results import Place, Row, with_identity
from cics_gym.benchmark.results_file import ResultsFile
from cics_gym.benchmark.user_code.plugins import PLUGINS
from cics_gym.benchmark.workers.executors import Executor
from cics_gym.benchmark.workers.orders import Crash, Overrun
from cics_gym.errors import warn

# A user's own policy may take this many seconds on one instance, unless another limit is given.
OWN_POLICY_SECONDS = 600.0
# A policy that has finished no job of a task is tried no further after this many overruns, or crashes.
PATIENCE = {Overrun: 3, Crash: 10}
# From this many instances on, compiling pays for certain.
MANY_INSTANCES = 100
# This many instances share one audit of a policy, and are walked together.
JOINT_JOBS = 100


class Benchmark:
    """A benchmark appends its rows to `path` as they come. A later run reuses each whose inputs are unchanged.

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
        self._stored = self._file.change(lambda _: None)  # this fails early if the file cannot be written
        self._rows: dict[Place, Row] = {}
        self._optima: dict[tuple[str, int], Row] = {}
        self._has_many = sum(len(task.numbers) for task in tasks) >= MANY_INSTANCES
        self._begun: list[tuple[Task, Entry]] = []
        # For each task and policy, this counts the results of each kind.
        self._outcomes: dict[tuple[int, str, str], Counter[type]] = defaultdict(Counter)
        self.reused = self.dropped = 0
        self.calls = Counter[str]()  # made to each text policy in this run
        self.notes: dict[tuple[str, str], str] = {}  # per task and policy, why it could not be walked
        self.size = sum(len(t.numbers) * len(seeds) for t in tasks for _, seeds in (*t.opt_entries, *t.entries))

    @property
    def needs_isolation(self) -> bool:
        own_code = PLUGINS or any(each.is_own_code for task in self._tasks for each, _ in task.entries)
        return bool(own_code or self._policy_time_limit)

    def run(self, executor: Executor, report: Callable[[int], None] = lambda _: None) -> list[Row]:
        """Return the rows of this benchmark. The file also keeps any others that it has."""
        try:
            optima = [(at, entry) for at, task in enumerate(self._tasks) for entry in task.opt_entries]
            policies = [(at, entry) for at, task in enumerate(self._tasks) for entry in task.entries]
            for entries in (optima, policies):
                jobs = [job for at, entry in entries for job in self._jobs(at, entry)]
                for job, result in self._results(executor, jobs):
                    self._finish(job, result)
                    report(len(self._rows))
        finally:
            self._file.change(self._settle, last=True)
        return sorted(self._rows.values(), key=lambda row: row.place)

    def _results(self, executor: Executor, jobs: Sequence[Job]) -> Iterator[tuple[Job, Any]]:
        """Run jobs of one policy together where that can be done. Whatever fails there is tried again on its own."""
        alike, groups = defaultdict(list), {}
        for job in jobs:
            alike[job.task, id(job.spec), *job.seeds].append(job)
        for own in alike.values():
            for group in (own[first : first + JOINT_JOBS] for first in range(0, len(own) - 1, JOINT_JOBS)):
                if work := self._tasks[own[0].task].joint_work(own[0].spec, [job.work for job in group]):
                    groups[work] = group
        done = set()
        for joint, results in executor.run(run_job, (group[0]._replace(work=work) for work, group in groups.items())):
            for job, result in zip(groups[joint.work], results if isinstance(results, list) else (), strict=False):
                if result:
                    done.add(id(job))
                    yield job, result
        yield from executor.run(run_job, self._worth_trying([job for job in jobs if id(job) not in done]))

    def _settle(self, stored: dict[Place, Row]) -> None:
        """Store our rows. If another run wrote another version of a policy meanwhile, the last to end wins whole."""
        for task, entry in self._begun:
            self._drop(stored, self._superseded(stored, task, entry, fresh=False))
        stored.update(self._rows)

    def _optimum(self, task: Task, number: int, spec: PolicySpec) -> Row | None:
        return None if spec is OPT else self._optima.get((task.name, number))

    def _inputs(self, task: Task, number: int, spec: PolicySpec) -> str:
        return task.inputs(number, spec, self._optimum(task, number, spec))

    def _jobs(self, at: int, entry: Entry) -> Iterator[Job]:
        task, (spec, seeds) = self._tasks[at], entry
        if self._superseded(self._stored, task, entry, self._fresh):
            self._stored = self._file.change(
                lambda rows: self._drop(rows, self._superseded(rows, task, entry, self._fresh))
            )
        self._begun.append((task, entry))
        limit = None if spec is OPT else self._policy_time_limit or (OWN_POLICY_SECONDS if spec.is_own_code else None)
        for number in task.numbers:
            if missing := [seed for seed in seeds if not self._reuse(task, number, spec, seed)]:
                work = task.work(number, spec, self._optimum(task, number, spec), self._time_limit)
                for own in task.seeds_by_job(missing):
                    yield Job(at, spec, number, own, work, limit, self._has_many)

    def _reuse(self, task: Task, number: int, spec: PolicySpec, seed: int) -> bool:
        row = None if self._fresh else self._stored.get((task.name, task.split, number, spec.name, seed))
        if row is None or row.error or row.method == "bracket":
            return False
        is_unchanged = row.digest == self._inputs(task, number, spec) and software_still_holds(row, spec)
        if not is_unchanged or (row.method == "sampled" and not task.has_sample_size(row, spec)):
            return False
        self._keep(with_identity(row, spec.identity).stating(spec.track, spec.steps))
        self.reused += 1
        return True

    def _superseded(self, stored: dict[Place, Row], task: Task, entry: Entry, fresh: bool) -> list[Row]:
        spec, seeds = entry
        of_task = [row for row in stored.values() if row.task == task.name and row.split == task.split]
        if task.has_changed(of_task):
            return of_task
        own = [row for row in of_task if row.policy == spec.name]
        if spec.per_seed:
            # Rows of other seeds are other training runs, unless one policy stands under several of those seeds.
            repeated = repeated_seeds(own)
            own = [row for row in own if row.seed in seeds or row.seed in repeated]
        comparable = [row for row in own if row.instance in task.numbers]
        changed = any(row.digest != self._inputs(task, row.instance, spec) for row in comparable)
        # An unchanged row of an earlier release shows what digest those weights had then.
        weights = {spec.identity.weights, *[row.model for row in comparable]}
        changed |= any(row.model != row.digest and row.model not in weights for row in own)
        return own if changed or (fresh and spec.is_own_code) else []

    def _drop(self, stored: dict[Place, Row], rows: Sequence[Row]) -> None:
        for row in rows:
            self.dropped += stored.pop(row.place) != self._rows.get(row.place)

    def _keep(self, row: Row) -> None:
        self._rows[row.place] = row
        if row.policy == OPT.name:
            self._optima[row.task, row.instance] = row

    def _outcomes_of(self, job: Job) -> Counter[type]:
        return self._outcomes[job.task, job.spec.name, job.spec.fingerprint]

    def _worth_trying(self, jobs: Sequence[Job]) -> Iterator[Job]:
        for job in jobs:
            outcomes = self._outcomes_of(job)
            if not outcomes[list] and any(outcomes[kind] >= most for kind, most in PATIENCE.items()):
                self._finish(job, "not tried, since it crashed or passed its time limit on every instance so far")
            else:
                yield job

    def _finish(self, job: Job, result: list[Any] | str | Crash) -> None:
        task, spec, number = self._tasks[job.task], job.spec, job.number
        self._outcomes_of(job)[type(result)] += 1
        if isinstance(result, Overrun):
            warn(f"{spec.name} on instance {number} of {task.name}: {result}; see --policy-time-limit")
        found, error = (result, None) if isinstance(result, list) else ([None] * len(job.seeds), str(result))
        if (note := getattr(found[0], "note", "")).startswith("real episodes"):
            self.notes[task.name, spec.name] = note
        if spec.is_text and isinstance(result, list):
            self.calls[spec.name] += result[-1].calls  # a job counts on from one seed to the next
        optimum = self._optimum(task, number, spec)
        rows = [task.row(number, spec, *pair, optimum, error) for pair in zip(job.seeds, found, strict=True)]
        for row in rows:
            self._keep(row)
        self._file.append(rows)
