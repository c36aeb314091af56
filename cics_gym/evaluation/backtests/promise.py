"""Checking on held-out cases what the independent model promises, and finding the rule that does best there."""

import statistics
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.recorded.independent import promised_value
from cics_gym.baselines.recorded.names import suitable_rules
from cics_gym.baselines.recorded.rule import hindsight_costs
from cics_gym.errors import LimitError
from cics_gym.evaluation.backtests.backtest import cross_validated
from cics_gym.evaluation.backtests.figures import (
    UNSOUND_INTERVAL,
    Dependence,
    Saving,
    half_width,
    paid_estimate,
    saving_against,
)
from cics_gym.model.cases import Cases
from cics_gym.theory.estimate import Estimate

LEAST_CHECKED_CASES, MOST_CHECKED_ALTERNATIVES = 10, 50
_ROUNDING = 1e-9


class RuleResult(NamedTuple):
    name: str
    paid: Estimate
    saving: Saving | None  # against `index`


class PromiseCheck(NamedTuple):
    """A promise check sets the promise beside cross-validated figures. All are in the cases' own terms."""

    promised: float
    hindsight: float
    delivered: Estimate  # by `index`, the policy that the promise is about
    rules: list[RuleResult]  # best first

    @property
    def intervals_hold(self) -> bool:
        return not any(UNSOUND_INTERVAL in each.paid.note for each in self.rules)

    @property
    def differs(self) -> bool:
        """Say whether the promise lies outside the 95% interval of what `index` paid, and that interval holds."""
        noise = half_width(self.delivered.stderr, self.delivered.episodes) + _ROUNDING * abs(self.promised)
        return self.intervals_hold and abs(self.delivered.value - self.promised) > noise


def check_promise(cases: Cases) -> PromiseCheck:
    """Cross-validate `index` and the baselines for cases, all on the same folds.

    Raises:
        LimitError: There are too few cases to tell anything, or too many alternatives to do it quickly.
    """
    if len(cases) < LEAST_CHECKED_CASES:
        raise LimitError(f"that takes at least {LEAST_CHECKED_CASES} whole cases, and there are {len(cases)}")
    if cases.n > MOST_CHECKED_ALTERNATIVES:
        raise LimitError(f"there are more than {MOST_CHECKED_ALTERNATIVES} alternatives; cics_gym.backtest takes any")
    if (promised := promised_value(cases)) is None:
        raise LimitError("there are too many distinct values to work out the promise exactly")
    folds = cases.folds()
    paid = {name: cross_validated(name, folds) for name in suitable_rules(folds[0][0])}
    (index, index_refitted), dependence = paid["index"], Dependence.of(*[played for _, played in folds])
    results = {
        name: RuleResult(
            name,
            paid_estimate(own, cases, dependence, "cross-validated", refitted),
            saving_against(own.costs, index.costs, dependence, np.array([refitted, index_refitted])),
        )
        for name, (own, refitted) in paid.items()
    }
    hindsight = cases.sign * statistics.fmean(cost for _, held_out in folds for cost in hindsight_costs(held_out))
    # Of rules that pay the same, the one that is listed first is the simplest.
    ranked = sorted(results.values(), key=lambda each: float(f"{cases.sign * each.paid.value:.12g}"))
    return PromiseCheck(promised, hindsight, results["index"].paid, ranked)
