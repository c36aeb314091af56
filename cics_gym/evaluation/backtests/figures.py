"""Means over cases, and their standard errors."""

import math
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.recorded.rule import Payments
from cics_gym.kernels.arrays import Floats
from cics_gym.model.cases import Cases
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.intervals import student_factor

# Neighbours in a time series may be alike, so its error is also taken from the means of this many stretches.
STRETCHES = 10


class Saving(NamedTuple):
    """What a policy saves on the same cases as another, as a share of the other's |mean|. More is better."""

    share: float
    stderr: float


def stderr_over(numbers: Floats, ordered: bool) -> float:
    """That of their mean."""
    plain = Estimate.of_samples(numbers).stderr
    if not ordered or len(numbers) < 2 * STRETCHES:
        return plain
    stretches = Estimate.of_samples([each.mean() for each in np.array_split(numbers, STRETCHES)])
    return max(plain, stretches.stderr * student_factor(STRETCHES))


def half_width(stderr: float, cases: int) -> float:
    """That of a 95% interval."""
    return 1.96 * student_factor(cases) * stderr if cases > 1 else math.inf


def paid_estimate(paid: Payments, cases: Cases, note: str = "") -> Estimate:
    """In the cases' own terms."""
    stderr, illegal = stderr_over(paid.costs, cases.ordered), float(paid.illegal.mean())
    found = Estimate(float(paid.costs.mean()), stderr, "sampled", illegal=illegal, episodes=len(paid.costs), note=note)
    return found.signed(cases.sign)


def saving_against(costs: Floats, reference: Floats, ordered: bool) -> Saving | None:
    """None if the reference's mean cannot be told from 0, since a share of it would then mean nothing."""
    noise = half_width(stderr_over(reference, ordered), len(reference))
    return share_saved(costs, reference, ordered) if abs(reference.mean()) > noise else None


def share_saved(costs: Floats, reference: Floats, ordered: bool) -> Saving:
    base, saved = float(reference.mean()), reference - costs
    # The divisor is sampled too, and these residuals take in its error.
    residuals = saved - saved.mean() / base * reference
    return Saving(float(saved.mean()) / abs(base) + 0.0, stderr_over(residuals, ordered) / abs(base))
