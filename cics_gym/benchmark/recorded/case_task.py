"""A benchmark's task on recorded cases, which have no OPT. One row covers a whole split."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

from cics_gym.baselines.recorded.independent import promised_value
from cics_gym.baselines.recorded.names import suitable_rules
from cics_gym.baselines.recorded.rule import Payments, hindsight_costs
from cics_gym.benchmark.jobs import Task, Work
from cics_gym.benchmark.policy_specs import PolicySpec
from cics_gym.benchmark.results import RESULTS_VERSION, Row, inputs_text
from cics_gym.benchmark.user_code.plugins import PLUGINS
from cics_gym.envs.env import CICSEnv
from cics_gym.evaluation.backtests.backtest import payments_of
from cics_gym.evaluation.backtests.figures import Dependence, paid_estimate, saving_against
from cics_gym.evaluation.outside.adapter import Adapted
from cics_gym.identity import digest
from cics_gym.locks import cached_property
from cics_gym.model.cases import Cases

# A row keeps no figure per case, so its savings against these are paired while it is made.
PAIRED_WITH = ("index", "best-single", "best-fixed-set", "fitted")
NO_OPT: dict[str, Any] = dict.fromkeys(("opt", "opt_method", "opt_lower", "opt_upper", "loss", "gap"))


@dataclass(frozen=True)
class _Playing:
    train: Cases
    played: Cases
    observation: str

    def __call__(self, spec: PolicySpec, seeds: list[int]) -> list[Payments]:
        policy = spec.load()
        if spec.needs_layout and self.observation != "raw":
            policy = policy if isinstance(policy, Adapted) else Adapted(policy)
            if policy.env is None and not hasattr(policy.policy, "observation_space"):
                policy = replace(policy, env=CICSEnv("CICS-Replay-v0", self.observation, cases=self.train))
        return [payments_of(policy, self.train, self.played, seed) for seed in seeds]


@dataclass(frozen=True, eq=False)
class CaseTask(Task):
    train: Cases
    played: Cases
    observation: str = "raw"  # for a policy that has no environment or spaces of its own

    @property
    def numbers(self) -> Collection[int]:
        return (0,)

    @cached_property
    def cases_digest(self) -> str:
        return digest(self.train.digest + self.played.digest)

    @cached_property
    def _references(self) -> dict[str, Payments]:
        names = [name for name in suitable_rules(self.train) if name in PAIRED_WITH]
        return {name: payments_of(name, self.train, self.played) for name in names}

    @cached_property
    def _common_figures(self) -> dict[str, Any]:
        hindsight = self.played.sign * float(hindsight_costs(self.played).mean()) + 0.0
        own = {"name": None, "objective": self.played.objective, "episodes": len(self.played), "hindsight": hindsight}
        return NO_OPT | own | {"version": RESULTS_VERSION, "promised": promised_value(self.train)}

    def inputs(self, number: int, spec: PolicySpec, optimum: Row | None) -> str:
        """Give the digest of the cases, and then that of the policy."""
        observation = self.observation if spec.needs_layout else None
        plugins = [plugin.digest for plugin in PLUGINS.values()]
        return self.cases_digest + digest(repr((spec.fingerprint, observation, plugins)))

    def has_changed(self, rows: Iterable[Row]) -> bool:
        return any(not row.digest.startswith(self.cases_digest) for row in rows)

    def work(self, number: int, spec: PolicySpec, optimum: Row | None, solve_seconds: float | None) -> Work:
        return _Playing(self.train, self.played, self.observation)

    def figures(self, number: int, spec: PolicySpec, result: Payments | None, optimum: Row | None) -> dict[str, Any]:
        paid, savings = None, {}
        if result is not None:
            paid = paid_estimate(result, self.played, dependence := Dependence.of(self.played))
            for name, theirs in self._references.items():
                if saving := saving_against(result.costs, theirs.costs, dependence):
                    savings[name] = list(saving)
        own = {name: getattr(paid, name, None) for name in ("value", "stderr", "method", "illegal")}
        inputs = inputs_text(self.inputs(number, spec, optimum), spec.identity, was_grown=False)
        return self._common_figures | own | {"savings": savings, "inputs": inputs}
