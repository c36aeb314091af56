"""Means over cases, with standard errors that allow for cross-validation and, by batch means, for autocorrelation.

Three kinds of dependence make the plain standard error too small.

In cross-validation each fold helps to choose the rule that the others pay by. Where that choice is close, the folds'
errors are correlated. The folds' own rules do not show it, since they share most of their cases and agree just when all
are misled alike. So each fold is paid again by a rule refitted on one other fold, and a share of the variance of the
difference is added. That is 0 where the choice is clear.

In a time series, neighbours may be alike. The method of batch means allows for that while its batches are much longer
than the series' memory. Where they are not, no estimate from the series is reliable, and the figure says so.

Cases of one group may be alike too, so they get a cluster-robust standard error.
"""

import math
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.recorded.rule import Payments
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.model.cases import Cases
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.sampling.intervals import student_factor

# Neighbours in a time series may be alike, so its error is also taken from the means of this many batches.
BATCHES = 10
# The batches are too short if the means of this many shorter ones have a lag-1 autocorrelation above this. About 3% of
# independent series do.
CHECKED_BATCHES, MOST_AUTOCORRELATION = 40, 0.3
# This share keeps the coverage of `best-single` near 95% with 2 to 50 tied alternatives.
INSTABILITY_WEIGHT = 0.75
UNSOUND_INTERVAL = (
    "the interval does not hold, since the cases are too few to allow for their autocorrelation or groups"
)


class Saving(NamedTuple):
    """A saving is how much less a policy pays than another on the same cases, as a share of the other's |mean|."""

    share: float  # more is better
    stderr: float


class Dependence(NamedTuple):
    """A dependence says how the cases behind some numbers, in their order, may be alike."""

    ordered: bool = False
    groups: Ints | None = None

    @classmethod
    def of(cls, *parts: Cases) -> "Dependence":
        """Describe the cases of these parts end to end. No two parts share a group."""
        if parts[0].groups is None:
            return cls(parts[0].ordered)
        firsts = np.cumsum([0, *[each.groups.max() + 1 for each in parts]])
        return cls(
            parts[0].ordered, np.concatenate([each.groups + at for each, at in zip(parts, firsts, strict=False)])
        )


def _cluster_stderr(numbers: Floats, groups: Ints | None) -> float:
    if groups is None or (count := int(groups.max()) + 1) < 2:
        return Estimate.of_samples(numbers).stderr
    totals = np.bincount(groups, numbers - numbers.mean())
    # An interval takes Student's factor for the number of cases, and needs the one for the number of groups.
    widening = student_factor(count) / student_factor(len(numbers))
    return widening * math.sqrt(np.square(totals).sum() * count / (count - 1)) / len(numbers)


def stderr_over(numbers: Floats, dependence: Dependence, refitted: Floats | None = None) -> float:
    """Estimate the standard error of a mean. If it is cross-validated, `refitted` has the refitted rules' numbers."""
    plain = _cluster_stderr(numbers, dependence.groups)
    if refitted is not None:
        plain = math.sqrt(plain**2 + INSTABILITY_WEIGHT * _cluster_stderr(numbers - refitted, dependence.groups) ** 2)
    if not dependence.ordered or len(numbers) < 2 * BATCHES:
        return plain
    batch_means = Estimate.of_samples([each.mean() for each in np.array_split(numbers, BATCHES)])
    return max(plain, batch_means.stderr * student_factor(BATCHES))


def interval_holds(costs: Floats, train: Cases, dependence: Dependence) -> bool:
    """Tell whether the interval can be trusted. The training cases may show a drift that a few costs cannot."""
    if dependence.groups is not None and not dependence.groups.any():
        return False
    if not train.ordered:
        return True
    return len(costs) >= 2 * BATCHES and not any(map(_has_long_memory, (costs, train.payments.mean(axis=1))))


def _has_long_memory(series: Floats) -> bool:
    """Apply von Neumann's ratio test to the means of short batches."""
    if len(series) < 2 * BATCHES:
        return False
    series, count = series - series[0], min(CHECKED_BATCHES, len(series))  # a constant becomes exactly 0
    means = np.array([each.mean() for each in np.array_split(series, count)])
    autocovariance = means.var() - np.square(np.diff(means)).sum() / (2 * count)
    # Means that vary less than those of independent cases, as in a short cycle, do no harm however they are arranged.
    return bool(autocovariance > MOST_AUTOCORRELATION * max(means.var(), series.var() * count / len(series)))


def half_width(stderr: float, cases: int) -> float:
    """Return the half width of a 95% interval."""
    return 1.96 * student_factor(cases) * stderr if cases > 1 else math.inf


def paid_estimate(
    paid: Payments, cases: Cases, dependence: Dependence, note: str = "", refitted: Floats | None = None
) -> Estimate:
    """Estimate the mean payment, in the terms of `cases`, which are the training cases or the played ones."""
    stderr, illegal = stderr_over(paid.costs, dependence, refitted), float(paid.illegal.mean())
    if not interval_holds(paid.costs, cases, dependence):
        note = f"{note}; {UNSOUND_INTERVAL}" if note else UNSOUND_INTERVAL
    found = Estimate(float(paid.costs.mean()), stderr, "sampled", illegal=illegal, episodes=len(paid.costs), note=note)
    return found.signed(cases.sign)


def saving_against(
    costs: Floats, reference: Floats, dependence: Dependence, refitted: Floats | None = None
) -> Saving | None:
    """Estimate the saving, or return None if the reference's mean cannot be told from 0, so shares mean nothing."""
    noise = half_width(stderr_over(reference, dependence), len(reference))
    return share_saved(costs, reference, dependence, refitted) if abs(reference.mean()) > noise else None


def share_saved(costs: Floats, reference: Floats, dependence: Dependence, refitted: Floats | None = None) -> Saving:
    """Estimate the saving. If it is cross-validated, `refitted` has a row for each of the two refitted rules."""
    base, saved = float(reference.mean()), reference - costs
    # The divisor is sampled too. These residuals take in its error, by the delta method for a ratio.
    residuals = saved - saved.mean() / base * reference
    again = None if refitted is None else costs.mean() / base * refitted[1] - refitted[0]
    return Saving(float(saved.mean()) / abs(base) + 0.0, stderr_over(residuals, dependence, again) / abs(base))
