"""The rule that each committing policy gives to each alternative."""

import math
from collections.abc import Callable
from typing import NamedTuple

from cics_gym.baselines.committing.candidates import candidates
from cics_gym.baselines.committing.joint_commitment import JointCommitment
from cics_gym.baselines.committing.rules import additive, optional_inspection, partial_inspection, weighing_scale
from cics_gym.errors import NotApplicableError
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.local.commitment import Commitment
from cics_gym.theory.local.factors import local_loss
from cics_gym.theory.local.local_game import LocalGame
from cics_gym.theory.precision import tolerance


class FamilyRule(NamedTuple):
    commit: Callable[[LocalGame], Commitment]
    families: tuple[str, ...]
    minimisation_only: bool = False


PEEKING, OPTIONAL, ADDITIVE = ("partial_inspection",), ("optional_inspection",), ("additive",)
FAMILY_RULES = {
    "peek-sqrt2": FamilyRule(partial_inspection.peek_sqrt2, PEEKING, minimisation_only=True),
    "peek-phi": FamilyRule(partial_inspection.peek_phi, PEEKING),
    "always-peek": FamilyRule(partial_inspection.always_peek, PEEKING),
    "always-open": FamilyRule(partial_inspection.always_open, (*PEEKING, *OPTIONAL, "staged")),
    "root-dominant": FamilyRule(additive.root_dominant, ADDITIVE),
    "static-order": FamilyRule(additive.static_order, ADDITIVE),
    "cheapest-first": FamilyRule(additive.cheapest_first, ADDITIVE),
    "halving": FamilyRule(weighing_scale.halving, ("weighing_scale",), minimisation_only=True),
    "local-hedging": FamilyRule(optional_inspection.local_hedging, OPTIONAL, minimisation_only=True),
}
# `commit` uses these rules under minimisation. Any other family gets `best-local`.
PAPER_RULES = {
    "partial_inspection": "peek-sqrt2",
    "additive": "root-dominant",
    "weighing_scale": "halving",
    "optional_inspection": "local-hedging",
}
LOCAL_RULES = ("commit", "best-local", *FAMILY_RULES)
JOINT_RULES = ("semilocal", "open-or-grab")
FACTOR_DIGITS = 12


def rule_name(name: str, local: LocalGame) -> str:
    """Return the rule that the policy `name` applies to one alternative on its own."""
    if name != "commit":
        return name
    return PAPER_RULES.get(local.alternative.type, "best-local") if local.sign > 0 else "best-local"


def commit_locally(name: str, local: LocalGame) -> tuple[Commitment, bool]:
    """Return the commitment, and whether a search for it covered every candidate."""
    name, family = rule_name(name, local), local.alternative.type
    rule = FAMILY_RULES.get(name)
    if rule and rule.minimisation_only and local.sign < 0:
        raise NotApplicableError("it is defined for minimisation only")
    if local.mdp.is_chain:
        return Commitment.of_choice(local, local.choice(lambda _: 0)), True
    if rule is None:
        return _best_local(local)
    if family not in rule.families:
        raise NotApplicableError(f"it has no rule for {family} alternatives, only for {', '.join(rule.families)}")
    return rule.commit(local), True


def _best_local(local: LocalGame) -> tuple[Commitment, bool]:
    if local.alternative.type in OPTIONAL:
        return optional_inspection.best_mixture(local), True
    choices, complete = candidates(local)
    laws = {choice: local.surrogate(choice) for choice in choices}
    digits = _factor_digits(local)
    best = min(choices, key=lambda each: (round(local_loss(local, laws[each]), digits), laws[each].mean))
    return Commitment.of_choice(local, best), complete


def _factor_digits(local: LocalGame) -> int:
    """Return how many decimals tell local factors apart. Far from 0, all factors are near 1 and more are needed."""
    size = abs(local.surrogate().quantile(0.5))
    if not local.reach < size < math.inf:
        return FACTOR_DIGITS
    return int(-math.log10(tolerance(10.0**-FACTOR_DIGITS, size, local.reach) / size))


def joint_obstacle(analysis: Analysis) -> str | None:
    """Return the reason why `semilocal` and `open-or-grab` do not apply, or None if they do."""
    instance = analysis.instance
    if instance.objective != "max":
        return "it is defined for maximisation only"
    if not analysis.game.matroid:
        return f"it needs a matroid, not {instance.constraint.type}"
    for i, each in enumerate(instance.alternatives):
        if each.type not in OPTIONAL:
            return f"it needs optional_inspection boxes only, but {instance.place(i)} is {each.type}"
    return "it needs values that are not negative" if instance.has_negative_values else None


def commit_jointly(name: str, analysis: Analysis) -> JointCommitment:
    """Return the commitments of a policy in LOCAL_RULES or JOINT_RULES."""
    boxes, matroid = analysis.local_games, analysis.game.matroid
    if name == "commit" and joint_obstacle(analysis) is None:
        name = "semilocal"
    if name in JOINT_RULES:
        if obstacle := joint_obstacle(analysis):
            raise NotApplicableError(obstacle)
        assert matroid is not None
        if name == "semilocal":
            return optional_inspection.Semilocal(boxes, matroid)
        return optional_inspection.OpenOrGrab(boxes)
    commitments, complete = zip(*[commit_locally(name, local) for local in boxes], strict=True)
    # `commit` is whatever its rules give, whereas `best-local` claims to be the best.
    return JointCommitment(commitments, complete=name != "best-local" or all(complete))
