"""Approximation factors, which say how much a commitment loses against its alternative.

A factor of 1 is no loss. Under minimisation a factor is at least 1, and under maximisation at most 1.

- The local factor is the best `α` with `f_π(αy) <= α f(y)` for all `y`, or `>=` under maximisation.
- The pointwise factor is the worst ratio between the two surrogates' quantiles. It is never better than the local one.

Under maximisation one can always stop, so both surrogates are taken to be at least 0.
"""

import math
from collections.abc import Iterable

from cics_gym.errors import CICSError, NotApplicableError
from cics_gym.model.distribution import Distribution
from cics_gym.theory.local.commitment import Commitment
from cics_gym.theory.local.curves import local_game
from cics_gym.theory.local.dominance import aligned, integrated
from cics_gym.theory.local.local_game import LocalGame

NEGATIVE_VALUES = "multiplicative guarantees do not apply, because a value is negative"


def local_factor(commitment: Commitment, objective: str = "min") -> float:
    """Compute exactly how much a commitment, which fixes an alternative's actions, can lose against free play.

    With `f` the alternative's `optimality_curve` and `g` the commitment's, it is the best `α` with
    `g(α * y) <= α * f(y)` for every `y`, or `>=` under "max". Under a matroid, the index policy on commitments is
    within the worst of their local factors of the optimum.

    Args:
        commitment: The commitment to judge.
        objective: "min" if values are costs, or "max" if they are utilities.

    Returns:
        The factor, where 1 is no loss. It is at least 1 under "min", and may be infinite; under "max" it is at most 1.

    Raises:
        NotApplicableError: A value is negative.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.OptionalInspectionBox([0, 10], [0.5, 0.5], cost=1)
        >>> round(cg.local_factor(cg.Commitment(box, {"closed": "open"}), "max"), 6)
        0.8
    """
    local = _non_negative_game(commitment, objective)
    return local_loss(local, commitment.surrogate_in(local)) ** local.sign


def pointwise_factor(commitment: Commitment, objective: str = "min") -> float:
    """Compute exactly the worst ratio between the quantiles of a commitment's `surrogate` and its alternative's.

    It is a stricter measure than `local_factor`, and never better. Under "max" one can always stop, so both surrogates
    are first raised to at least 0.

    Args:
        commitment: The commitment to judge, which fixes an alternative's actions.
        objective: "min" if values are costs, or "max" if they are utilities.

    Returns:
        The factor, where 1 is no loss. It is at least 1 under "min", and may be infinite; under "max" it is at most 1.

    Raises:
        NotApplicableError: A value is negative.
    """
    local = _non_negative_game(commitment, objective)
    return pointwise_loss(local, commitment.surrogate_in(local)) ** local.sign


def local_loss(local: LocalGame, committed: Distribution) -> float:
    """Return the local factor, inverted under maximisation so that less is always better."""
    return _worst_ratio(integrated(*_comparable(local, committed)), local.sign)


def pointwise_loss(local: LocalGame, committed: Distribution) -> float:
    chain, free = _comparable(local, committed)
    return _worst_ratio(((chain.values[i], free.values[j]) for _, i, j in aligned(chain, free)), local.sign)


def _non_negative_game(commitment: Commitment, objective: str) -> LocalGame:
    if not isinstance(commitment, Commitment):
        raise CICSError(f"commitment: expected a Commitment, as from commitment_for, got {type(commitment).__name__}")
    local = local_game(commitment, objective)
    if local.floor < 0:
        raise NotApplicableError(NEGATIVE_VALUES)
    return local


def _comparable(local: LocalGame, committed: Distribution) -> tuple[Distribution, Distribution]:
    """Return both surrogates with a single sign. The shift lets commitments be ranked despite negative values."""

    def adjusted(law: Distribution) -> Distribution:
        values = [value - local.floor if local.sign > 0 else min(value, 0.0) for value in law.values]
        return Distribution.of_weights(values, law.probs)

    return adjusted(committed), adjusted(local.surrogate())


def _worst_ratio(pairs: Iterable[tuple[float, float]], sign: float) -> float:
    worst = 1.0
    for committed, free in pairs:
        larger, smaller = (committed, free) if sign > 0 else (-free, -committed)
        if larger > smaller:
            worst = max(worst, larger / smaller if smaller > 0 else math.inf)
    return worst
