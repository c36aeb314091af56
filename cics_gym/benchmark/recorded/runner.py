"""Scoring policies on recorded cases, into the same results file as any other benchmark."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from cics_gym.baselines.recorded.independent import promised_value
from cics_gym.baselines.recorded.names import suitable_rules
from cics_gym.baselines.recorded.rule import Payments, hindsight_costs
from cics_gym.benchmark.contenders import Contender
from cics_gym.benchmark.imports import PLUGINS, digest
from cics_gym.benchmark.results import RESULTS_VERSION, Place, Row, inputs_text
from cics_gym.benchmark.results_file import ResultsFile
from cics_gym.benchmark.runner import OWN_POLICY_SECONDS, Entry, software
from cics_gym.benchmark.workers.executors import Executor
from cics_gym.envs.env import CICSEnv
from cics_gym.errors import CICSError
from cics_gym.evaluation.backtests.backtest import payments_of
from cics_gym.evaluation.backtests.figures import paid_estimate, saving_against
from cics_gym.evaluation.outside.adapter import Adapted
from cics_gym.model.cases import Cases

# A row keeps no figure per case, so its savings against these are paired while it is made.
PAIRED_WITH = ("index", "best-single", "best-fixed-set", "fitted")
NO_OPT: dict[str, Any] = dict.fromkeys(("opt", "opt_method", "opt_lower", "opt_upper", "loss", "gap"))


class CaseTask(NamedTuple):
    name: str
    split: str
    train: Cases
    played: Cases
    contenders: Sequence[Entry]
    observation: str = "raw"  # for a policy that has no environment or spaces of its own

    @property
    def digest(self) -> str:
        return digest(self.train.digest + self.played.digest)


class CaseJob(NamedTuple):
    task: CaseTask
    contender: Contender
    seed: int
    time_limit: float | None

    @property
    def place(self) -> Place:
        return self.task.name, self.task.split, 0, self.contender.name, self.seed

    @property
    def inputs(self) -> str:
        """The digest of the cases, and then that of the policy."""
        observation = self.task.observation if self.contender.needs_layout else None
        plugins = [plugin.digest for plugin in PLUGINS.values()]
        return self.task.digest + digest(repr((self.contender.fingerprint, observation, plugins)))


def run_case_job(job: CaseJob) -> Payments | str:
    """What each case cost, or why there is no result."""
    task = job.task
    try:
        policy = job.contender.load()
        if job.contender.needs_layout and task.observation != "raw":
            policy = policy if isinstance(policy, Adapted) else Adapted(policy)
            if policy.env is None and not hasattr(policy.policy, "observation_space"):
                policy = replace(policy, env=CICSEnv("CICS-Replay-v0", task.observation, cases=task.train))
        return payments_of(policy, task.train, task.played, job.seed)
    except (Exception, SystemExit) as error:  # a user's policy may raise anything
        return str(error) if isinstance(error, CICSError) else f"{type(error).__name__}: {error}"


class _Yardsticks(NamedTuple):
    promised: float | None
    hindsight: float
    references: dict[str, Payments]


def _yardsticks(train: Cases, played: Cases) -> _Yardsticks:
    references = {name: payments_of(name, train, played) for name in suitable_rules(train) if name in PAIRED_WITH}
    return _Yardsticks(promised_value(train), played.sign * float(hindsight_costs(played).mean()) + 0.0, references)


class CaseBenchmark:
    """As with `Benchmark`, rows whose inputs are unchanged are reused, and those of a changed policy or task go."""

    def __init__(
        self, tasks: Sequence[CaseTask], path: Path, *, fresh: bool = False, policy_time_limit: float | None = None
    ) -> None:
        self._file, self._fresh, self._yardsticks = ResultsFile(path), fresh, cache(_yardsticks)
        self._jobs = [
            CaseJob(task, each, seed, policy_time_limit or (OWN_POLICY_SECONDS if each.is_own_code else None))
            for task in tasks
            for each, seeds in task.contenders
            for seed in seeds
        ]
        self.size, self.reused, self.dropped = len(self._jobs), 0, 0
        self.notes: dict[tuple[str, str], str] = {}
        self.needs_isolation = bool(PLUGINS) or any(job.time_limit for job in self._jobs)

    def run(self, executor: Executor, report: Callable[[int], None] = lambda _: None) -> list[Row]:
        """The rows of this benchmark. The file also keeps any others that it has."""
        stored, rows = self._file.change(self._drop_superseded), dict[Place, Row]()
        for job in self._jobs:
            row = None if self._fresh else stored.get(job.place)
            if row and not row.error and (row.digest, row.software) == (job.inputs, software()):
                rows[job.place] = replace(row, track=job.contender.track)
        self.reused = len(rows)
        try:
            for job, result in executor.run(run_case_job, [job for job in self._jobs if job.place not in rows]):
                rows[job.place] = self._row(job, result if isinstance(result, Payments) else str(result))
                self._file.append([rows[job.place]])
                report(len(rows))
        finally:
            self._file.change(lambda kept: kept.update(rows), last=True)
        return sorted(rows.values(), key=lambda row: row.place)

    def _drop_superseded(self, stored: dict[Place, Row]) -> None:
        for job in self._jobs:
            for row in [row for row in stored.values() if (row.task, row.split) == job.place[:2]]:
                # An agent's other seeds are other training runs, which have digests of their own.
                is_own = row.policy == job.contender.name and (row.seed == job.seed or not job.contender.per_seed)
                if not row.digest.startswith(job.task.digest) or (is_own and row.digest != job.inputs):
                    del stored[row.place]
                    self.dropped += 1

    def _row(self, job: CaseJob, result: Payments | str) -> Row:
        task = job.task
        promised, hindsight, references = self._yardsticks(task.train, task.played)
        paid, savings = None, {}
        if isinstance(result, Payments):
            paid = paid_estimate(result, task.played)
            for name, theirs in references.items():
                if saving := saving_against(result.costs, theirs.costs, task.played.ordered):
                    savings[name] = list(saving)
        return Row(
            version=RESULTS_VERSION,
            task=task.name,
            split=task.split,
            instance=0,
            name=None,
            objective=task.played.objective,
            policy=job.contender.name,
            track=job.contender.track,
            seed=job.seed,
            value=paid.value if paid else None,
            stderr=paid.stderr if paid else None,
            method=paid.method if paid else None,
            illegal=paid.illegal if paid else None,
            **NO_OPT,
            error=result if isinstance(result, str) else None,
            episodes=len(task.played),
            inputs=inputs_text(job.inputs, job.contender.model, was_grown=False),
            software=software(),
            promised=promised,
            hindsight=hindsight,
            savings=savings,
        )
