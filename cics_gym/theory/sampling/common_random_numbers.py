"""Common random numbers by inverse-CDF sampling, so that policies which share a seed meet the same hidden values.

Each alternative has one hidden number that is uniform in [0, 1). An action's outcome is the inverse of its CDF at that
number, which is then rescaled within the outcome. So what an alternative reveals does not depend on the others, and a
box shows the same value whether it is peeked at, opened or weighed. It can depend on the order of the alternative's own
actions: the parts of an additive box use up one number in turn. The environments and the evaluator share this rule.
"""

from collections.abc import Sequence

from cics_gym.kernels.arrays import Floats
from cics_gym.kernels.compiler import as_int, inline
from cics_gym.kernels.memo import Word, scramble

# Rescaling uses up the number's low bits, so each step adds fresh ones at this size.
FRESH_BITS = 2.0**-32
STREAM_STEP = Word(0x9E3779B97F4A7C15)


@inline
def uniform_from(stream: Word, purpose: int) -> float:
    """Return a number in [0, 1) that depends only on `stream` and `purpose`, as a counter-based generator does."""
    return as_int(scramble(stream + Word(purpose) * STREAM_STEP) >> Word(11)) * 2.0**-53


@inline
def with_fresh_bits(uniform: float, fresh: float) -> float:
    """Refill the low bits of `uniform` from `fresh`. Both are in [0, 1), and so is the result."""
    uniform += fresh * FRESH_BITS
    return uniform - 1 if uniform >= 1 else uniform


@inline
def inverse_cdf(probs: Floats | Sequence[float], first: int, end: int, uniform: float) -> tuple[int, float]:
    """Return the outcome from `first` up to `end` at the quantile `uniform`, and the quantile within that outcome."""
    outcome = first
    while outcome + 1 < end and uniform >= probs[outcome]:
        uniform -= probs[outcome]
        outcome += 1
    return outcome, min(uniform / probs[outcome], 1.0)
