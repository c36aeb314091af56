"""Approximation guarantees that hold without solving the instance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cics_gym import fields
from cics_gym.baselines.committing.committing_policy import CommittingPolicy
from cics_gym.baselines.committing.joint_commitment import JointCommitment
from cics_gym.baselines.committing.rules import optional_inspection
from cics_gym.baselines.heuristics.index_policy import IndexPolicy
from cics_gym.baselines.policies import make_policy
from cics_gym.errors import CICSError, NotApplicableError
from cics_gym.model.distribution import Distribution
from cics_gym.model.families.additive import AdditiveBox
from cics_gym.model.families.optional_inspection import OptionalInspectionBox
from cics_gym.model.families.partial_inspection import PartialInspectionBox
from cics_gym.model.instance import Instance, InstanceLike, as_instance
from cics_gym.pickling import public
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.local.curves import local_game
from cics_gym.theory.local.dominance import integrated
from cics_gym.theory.local.factors import NEGATIVE_VALUES, local_loss
from cics_gym.theory.local.local_game import LocalGame
from cics_gym.theory.precision import tolerance

# This is the least of α(0.1) - 0.1 over all boxes, rounded down. The paper rounds it up to 0.582.
SEMILOCAL_FACTOR = 0.5814
PHI = (1 + math.sqrt(5)) / 2
SAME_UTILITY, UTILITY_ROUNDINGS = 1e-12, 4.0
# This many steps narrow an interval within [0, 1] to the precision of a float.
BISECTIONS = 60


@public
class Guarantee(NamedTuple):
    """A guarantee is a proven limit on how far a policy can be from OPT, the best expected result of any policy.

    Attributes:
        factor: The policy's expected cost is at most this times OPT, or its expected utility at least that.
        basis: The argument that it rests on, in a few words.
    """

    factor: float
    basis: str


def guarantee(policy: str | CommittingPolicy, instance: InstanceLike) -> Guarantee:
    """Certify how near a committing policy is to the optimum, by the paper's theorems and without solving.

    Usually this is the worst `local_factor` of its commitments, times the factor of the constraint's greedy algorithm
    if that is not a matroid. Some named policies have an argument of their own. For a `SemilocalPolicy` it is the
    greatest `α - β`, with `α <= 1`, at which each box's probability lies in its `semilocal_range`.

    Args:
        policy: A `CommittingPolicy`, the name of one such as "commit", "opt", or "index" where no alternative has a
            choice of actions.
        instance: An `Instance`, its dict, or the path of its file.

    Returns:
        The `factor`, which is at least 1 under "min" and at most 1 under "max", and its `basis`.

    Raises:
        NotApplicableError: No theorem covers the policy, a value is negative, or distances to facilities are not
            metric.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.OptionalInspectionBox([0, 10], [0.5, 0.5], cost=1)
        >>> cg.guarantee("semilocal", cg.Instance([box, box], objective="max"))
        Guarantee(factor=0.5814, basis='semilocal composition')
    """
    analysis = Analysis(as_instance(instance))
    if policy == "opt":
        return Guarantee(1.0, "it is optimal")
    built = make_policy("commit" if policy == "index" and _only_chains(analysis) else policy, analysis)
    return guarantee_of(built, policy if isinstance(policy, str) else "")


def _only_chains(analysis: Analysis) -> bool:
    return all(mdp.is_chain for mdp in analysis.game.mdps)


def guarantee_of(policy: object, name: str) -> Guarantee:
    if not isinstance(policy, IndexPolicy) or policy.joint is None:
        raise NotApplicableError(f"{name} is not an index policy on commitments, so no theorem covers it")
    instance = policy.game.instance
    if instance.has_negative_values:
        raise NotApplicableError(NEGATIVE_VALUES)
    if isinstance(policy.joint, optional_inspection.Semilocal):
        if policy.joint.given_chances is None:
            return Guarantee(SEMILOCAL_FACTOR, "semilocal composition")
        alpha, beta = _best_semilocal_pair(policy.analysis.local_games, policy.joint.given_chances)
        return Guarantee(alpha - beta, f"semilocal composition with α = {alpha:.4g} and β = {beta:.4g}")
    if isinstance(policy.joint, optional_inspection.OpenOrGrab):
        return Guarantee(0.5, "opening all and grabbing all together match OPT")
    composed = _composed(policy, policy.joint)
    charged = _charged(name, instance)
    return Guarantee(charged, "charging its actions to OPT's") if charged < composed.factor else composed


def _composed(policy: IndexPolicy, joint: JointCommitment) -> Guarantee:
    if policy.frugal.factor is None:
        raise NotApplicableError("the greedy star algorithm has a guarantee only for metric distances")
    pairs = zip(policy.analysis.local_games, joint.commitments, strict=True)
    worst = max(local_loss(local, each.surrogate_in(local)) for local, each in pairs) ** policy.game.sign
    if policy.game.matroid:
        return Guarantee(worst, "the worst local factor")
    basis = f"the worst local factor {worst:.4g}, times {policy.frugal.factor:.4g} for {policy.frugal.name}"
    return Guarantee(worst * policy.frugal.factor, basis)


def _charged(name: str, instance: Instance) -> float:
    """Return the factor of a rule that can imitate any policy at a bounded extra cost, or inf for any other rule."""
    if instance.objective != "min" or not instance.constraint.as_matroid():
        return math.inf
    if name == "cheapest-first":
        return max([1, *[len(each.parts) for each in instance.alternatives if isinstance(each, AdditiveBox)]])
    boxes = [each for each in instance.alternatives if isinstance(each, PartialInspectionBox)]
    if name == "always-peek" and all(box.peek_cost <= box.open_cost for box in boxes):
        return 2.0
    return PHI if name == "peek-phi" else math.inf


def _best_semilocal_pair(boxes: Sequence[LocalGame], chances: Sequence[float]) -> tuple[float, float]:
    """Find by bisection the (α, β) with the greatest `α - β` for which every box is semilocal at its own chance.

    A box is semilocal iff `α * free <= mixed + β * chance * mean` over every upper tail, where `free` and `mixed` are
    the tail's integrals of the box's surrogate and of its coin's. The least β is thus convex in α. The proof of the
    composition needs `α <= 1`, which is also all that a degenerate box asks.
    """
    most, rows = 1.0, [(0.0, 0.0, 1.0)]  # this row keeps β from being negative
    for local, chance in zip(boxes, chances, strict=True):
        if optional_inspection.is_degenerate(local):
            continue
        committed = optional_inspection.grabbing(local, chance).surrogate_in(local)
        if bonus := chance * optional_inspection.mean_and_cost(local)[0]:
            rows += [(-mixed, -free, bonus) for mixed, free in integrated(committed, local.surrogate())]
        else:  # β is of no help to a box that is never grabbed
            most = min(most, 1 / local_loss(local, committed))
    mixed_tails, free_tails, bonuses = np.array(rows).T

    def least_beta(alpha: float) -> tuple[float, bool]:
        """Return the least β at this α, and whether it rises more slowly than α does."""
        with np.errstate(over="ignore"):
            needed = (alpha * free_tails - mixed_tails) / bonuses
        binding = needed.argmax()
        return float(needed[binding]), free_tails[binding] < bonuses[binding]

    low, high = 0.0, most
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if least_beta(middle)[1] else (low, middle)
    return low, least_beta(low)[0]


def semilocal_range(box: OptionalInspectionBox, alpha: float, beta: float) -> tuple[float, float] | None:
    """Find the probabilities of grabbing a box unseen that make it (α, β)-semilocal, under maximisation.

    Let a coin decide between grabbing and opening, and credit a grab with a bonus of `beta` times the box's mean. The
    coin is semilocal if, against every sure value to fall back on, it then does as well as `alpha` times the box's
    `surrogate`. If all boxes' coins are, and `alpha` is at most 1, a `SemilocalPolicy` with them gets at least
    `alpha - beta` of the optimum. A box that is never worth opening counts as a sure value, its mean.

    Args:
        box: The optional-inspection box.
        alpha: The share of the surrogate to match.
        beta: The bonus, as a share of the mean.

    Returns:
        The least and the greatest such probability, or None if there is none. All between them are semilocal too.

    Raises:
        CICSError: `box` is of another family or has an infinite value, or `alpha` or `beta` is negative.
        NotApplicableError: A value is negative.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.OptionalInspectionBox([0, 10], [0.5, 0.5], cost=1)
        >>> [round(end, 3) for end in cg.semilocal_range(box, alpha=0.9, beta=0.1)]
        [0.333, 0.4]
    """
    if not isinstance(box, OptionalInspectionBox):
        raise CICSError(f"box: expected an OptionalInspectionBox, got {type(box).__name__}")
    alpha, beta = fields.non_negative(alpha, "alpha"), fields.non_negative(beta, "beta")
    local, mean = local_game(box, "max"), box.distribution.mean
    if local.floor < 0:
        raise NotApplicableError(NEGATIVE_VALUES)
    # The condition is linear in the chance, and piecewise linear in the outside option, so its kinks decide it.
    free = -local.surrogate()
    # A degenerate box is normalised to its mean, which both actions then give.
    is_degenerate = optional_inspection.is_degenerate(local)
    opened = free if is_degenerate else -local.surrogate(local.named_choice(lambda _: "open"))
    scaled = Distribution.of_weights([alpha * value for value in free.values], free.probs)
    outside = np.array([mean, *opened.values, *scaled.values])
    opening, target = (np.maximum.outer(outside, law.values) @ law.probs for law in (opened, scaled))
    sizes = np.maximum(opening, target)
    slack = np.array([tolerance(SAME_UTILITY, size, local.reach, UTILITY_ROUNDINGS) for size in sizes])
    gain, needed = np.maximum(outside, mean) + beta * mean - opening, target - opening - slack
    if np.any(needed[gain == 0] > 0):
        return None
    low = np.max(needed[gain > 0] / gain[gain > 0], initial=0.0)
    high = np.min(needed[gain < 0] / gain[gain < 0], initial=1.0)
    return (float(low), float(high)) if low <= high else None
