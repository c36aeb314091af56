"""Numbers that the paper's analysis attaches to one family of boxes."""

import math

from cics_gym.errors import CICSError, NotApplicableError
from cics_gym.model.families.optional_inspection import OptionalInspectionBox
from cics_gym.model.families.weighing_scale import WeighingScale
from cics_gym.theory.local.water_filling import water_level


def kappa(scale: WeighingScale) -> float:
    """Compute κ, the measure of a weighing scale's spread in which the paper bounds the loss of "halving".

    It is `μ / M + log2(μ / g)`, for minimisation. Here `μ` is the mean, `M` is the least value with
    `P(X <= M) >= 1/2`, and `g` solves `E[max(g - X, 0)] = cost`, or is the least value if weighing is free.

    κ is not itself a guarantee. The paper's bound has an unstated constant, and assumes `P(X > M) >= 1/2`, which a
    finite distribution need not meet. `local_factor` and `guarantee` give factors that hold.

    Args:
        scale: The weighing scale.

    Returns:
        κ. It is infinite if `M` or `g` is 0, or if a value is infinite. Where weighing costs so much that `g` is
            above `μ`, the logarithm is negative, and κ can be too.

    Raises:
        CICSError: `scale` is not a `WeighingScale`.
        NotApplicableError: A value is negative, or all are 0.

    Examples:
        The mean is 4, the median is 2 and `g` is 1:

        >>> import cics_gym as cg
        >>> round(cg.kappa(cg.WeighingScale([0, 2, 12], [0.25, 0.5, 0.25], cost=0.25)), 6)
        4.0
    """
    if not isinstance(scale, WeighingScale):
        raise CICSError(f"scale: expected a WeighingScale, got {type(scale).__name__}")
    law = scale.distribution
    mean, median = law.mean, law.quantile(0.5)
    if law.values[0] < 0 or mean == 0:
        cause = "one is negative" if law.values[0] < 0 else "all are 0"
        raise NotApplicableError(f"scale: values: κ is made of their ratios, and {cause}")
    if mean == math.inf or median == 0 or (level := water_level(law, scale.cost)) == 0:
        return math.inf
    return mean / median + math.log2(mean) - math.log2(level)


def backup_index(box: OptionalInspectionBox) -> float:
    """Compute the fallback value below which grabbing a box unseen beats opening it, under maximisation.

    Suppose that one may take a sure value `y` in place of the box. It is best to grab the box if `y` is below the
    backup index, to take `y` if it is above `index(box, "max")`, and to open the box in between.

    Args:
        box: The optional-inspection box.

    Returns:
        The `h` that solves `E[max(h - X, 0)] = cost`, or the least value if opening is free. If that is above the
            mean, the box is never worth opening and counts as a sure value, so both its indices are the mean.

    Raises:
        CICSError: `box` is not an `OptionalInspectionBox`, or has an infinite value.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.OptionalInspectionBox([0, 10], [0.5, 0.5], cost=1)
        >>> round(cg.backup_index(box), 6), round(cg.index(box, "max"), 6)
        (2.0, 8.0)
    """
    if not isinstance(box, OptionalInspectionBox):
        raise CICSError(f"box: expected an OptionalInspectionBox, got {type(box).__name__}")
    law = box.distribution
    if law.mean == math.inf:
        raise CICSError("box: values: the backup index is for maximisation, and 'inf' is allowed in minimisation only")
    return min(water_level(law, box.cost), law.mean)
