"""The hidden-draw rule, which the environments and the evaluator share.

Each alternative has its own hidden number `luck`, uniform in [0, 1). An action's outcome is the one on which it falls,
and it is then rescaled within that outcome. So what an alternative reveals does not depend on the others, and a box
shows the same value whether it is peeked at, opened or weighed. It can depend on the order of the alternative's own
actions: the parts of an additive box use up one `luck` in turn.
"""

from collections.abc import Sequence

from cics_gym.kernels.arrays import Floats
from cics_gym.kernels.compiler import as_int, inline
from cics_gym.kernels.memo import Word, scramble

# Rescaling uses up luck's low bits, so each step stirs in fresh ones at this size.
FRESH_BITS = 2.0**-32
STREAM_STEP = Word(0x9E3779B97F4A7C15)


@inline
def uniform_from(stream: Word, purpose: int) -> float:
    """A number in [0, 1) that depends only on these two."""
    return as_int(scramble(stream + Word(purpose) * STREAM_STEP) >> Word(11)) * 2.0**-53


@inline
def stirred(luck: float, fresh: float) -> float:
    """`fresh` is uniform in [0, 1)."""
    luck += fresh * FRESH_BITS
    return luck - 1 if luck >= 1 else luck


@inline
def fall(probs: Floats | Sequence[float], first: int, end: int, luck: float) -> tuple[int, float]:
    """The outcome from `first` up to `end` on which `luck` falls, and the luck that is left within it."""
    outcome = first
    while outcome + 1 < end and luck >= probs[outcome]:
        luck -= probs[outcome]
        outcome += 1
    return outcome, min(luck / probs[outcome], 1.0)
