"""Commitments of the user's choice, played by the index policy."""

from collections.abc import Callable, Sequence

from cics_gym import fields
from cics_gym.baselines.committing.best_commit import best_commit_policy
from cics_gym.baselines.committing.committing_rules import (
    JOINT_RULES,
    LOCAL_RULES,
    commit_jointly,
    commit_locally,
    joint_obstacle,
)
from cics_gym.baselines.committing.joint_commitment import JointCommitment
from cics_gym.baselines.committing.rules import optional_inspection, weighing_scale
from cics_gym.baselines.heuristics.index_policy import IndexPolicy
from cics_gym.baselines.registry import blamed_on
from cics_gym.errors import CICSError, NotApplicableError, located
from cics_gym.model.alternative import Alternative
from cics_gym.pickling import public
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.local.commitment import Commitment, Rule
from cics_gym.theory.local.curves import local_game


@public
class CommittingPolicy:
    """A committing policy fixes each alternative's actions in advance, and in play only picks which to advance.

    Under a matroid it picks the one with the best `index`, which is optimal given the commitments. Under a matching, a
    set cover or facility location it picks what a greedy ("frugal") algorithm would take next if the indices were the
    values. `evaluate`, `make_agent`, `guarantee` and `CommittedView` take it, and check it against the instance.

    Args:
        commitments: The name of a committing policy, a list with an entry per alternative, or a function from an
            alternative to its entry. An entry is a `Commitment`, the `rule` for one, or a name that `commitment_for`
            takes.
        algorithm: "greedy" or "primal-dual" under set cover. By default it is the one with the better guarantee.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.OptionalInspectionBox([0, 10], [0.5, 0.5], cost=1)
        >>> policy = cg.CommittingPolicy([{"closed": "open"}, {"closed": "grab"}])
        >>> round(cg.evaluate(policy, cg.Instance([box, box], objective="max")).value, 6)
        6.5
    """

    def __init__(
        self,
        commitments: str | Callable[[Alternative], Commitment | Rule | str] | Sequence[Commitment | Rule | str],
        algorithm: str | None = None,
    ) -> None:
        self.commitments, self.algorithm = commitments, algorithm

    def build(self, analysis: Analysis) -> IndexPolicy:
        given, instance = self.commitments, analysis.instance
        if isinstance(given, str):
            return IndexPolicy(analysis, named_commitments(given, analysis), self.algorithm)
        entries = list(map(given, instance.alternatives) if callable(given) else given)
        if len(entries) != instance.n:
            raise CICSError(f"commitments: has {len(entries)} entries, but there are {instance.n} alternatives")
        commitments = []
        for i, (entry, alternative) in enumerate(zip(entries, instance.alternatives, strict=True)):
            with located(instance.place(i)):
                commitments.append(_read_entry(entry, alternative, instance.objective))
        return IndexPolicy(analysis, JointCommitment(commitments), self.algorithm)


@public
class SemilocalPolicy(CommittingPolicy):
    """The policy "semilocal", played with your own probabilities of grabbing each box unseen.

    It is for maximisation over `OptionalInspectionBox` alternatives under a matroid, with no negative value. Before
    play it takes the boxes in falling order of mean, ties in their own order, and flips a coin for each. A box is
    marked if its coin comes up and it can be selected together with those marked so far. Marked boxes can then only
    be grabbed and the others only opened, and play always advances the box with the best index.

    A box that is never worth opening is grabbed whatever its coin shows, but if marked it still takes up room, so 0
    suits it. This policy is taken wherever a `CommittingPolicy` is, and `guarantee` certifies it for any
    probabilities. Building it on another kind of instance raises `NotApplicableError`.

    Args:
        grab_probs: For each box, the probability from 0 to 1 that its coin comes up. `semilocal_range` gives those
            that reach a chosen guarantee.

    Raises:
        CICSError: An entry is not a probability, or, once it meets an instance, there is not one for each box.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.OptionalInspectionBox([0, 10], [0.5, 0.5], cost=1)
        >>> instance = cg.Instance([box, box], objective="max")
        >>> policy = cg.SemilocalPolicy([0.2, 0.2])
        >>> round(cg.evaluate(policy, instance).value, 3), round(cg.guarantee(policy, instance).factor, 3)
        (6.18, 0.84)
    """

    def __init__(self, grab_probs: Sequence[float]) -> None:
        super().__init__("semilocal")
        self.grab_probs = fields.sequence(grab_probs, "grab_probs", _read_probability)

    def build(self, analysis: Analysis) -> IndexPolicy:
        if obstacle := joint_obstacle(analysis):
            raise NotApplicableError(f"SemilocalPolicy does not apply: {obstacle}")
        game = analysis.game
        if len(self.grab_probs) != game.n:
            raise CICSError(f"grab_probs: has {len(self.grab_probs)} entries, but there are {game.n} alternatives")
        assert game.matroid is not None
        return IndexPolicy(analysis, optional_inspection.Semilocal(analysis.local_games, game.matroid, self.grab_probs))


def _read_probability(raw: object, field: str) -> float:
    if (prob := fields.non_negative(raw, field)) > 1:
        raise CICSError(f"{field}: must be at most 1, got {prob}")
    return prob


def named_commitments(name: str, analysis: Analysis) -> JointCommitment:
    if fields.choice(name, "policy", (*LOCAL_RULES, *JOINT_RULES, "best-commit")) != "best-commit":
        with blamed_on(name):
            return commit_jointly(name, analysis)
    policy = best_commit_policy(analysis)
    if not isinstance(policy, IndexPolicy) or policy.joint is None:
        raise NotApplicableError("beyond matroids, best-commit is not played by an index policy")
    return policy.joint


def _read_entry(entry: Commitment | Rule | str, alternative: Alternative, objective: str) -> Commitment:
    if isinstance(entry, str):
        return commitment_for(alternative, entry, objective)
    if not isinstance(entry, Commitment):
        return Commitment(alternative, entry)
    own, other = alternative.mdp, entry.alternative.mdp
    if own is not other and (own.actions, own.action_names) != (other.actions, other.action_names):
        raise CICSError("the commitment was made for another alternative")
    return entry


def commitment_for(
    alternative: Alternative,
    rule: str = "commit",
    objective: str = "min",
    *,
    thresholds: tuple[float, float] | None = None,
) -> Commitment:
    """Fix an alternative's actions by a named rule.

    An alternative without a choice of actions has only one commitment. Otherwise the rules are these:

    - Any family: "best-local" seeks the best `local_factor`. "commit" is the paper's rule for the family under "min",
      and "best-local" under "max" or where there is none.
    - Partial inspection: "peek-sqrt2" ("min" only), "peek-phi", "always-peek" and "always-open".
    - Optional inspection: "local-hedging" ("min" only) and "always-open", which is for staged boxes too.
    - Additive boxes: "root-dominant", "static-order" and "cheapest-first".
    - Weighing scales: "halving" ("min" only), which halves a threshold for as long as the value is below it.

    Args:
        alternative: The alternative to commit.
        rule: The rule's name.
        objective: "min" if values are costs, or "max" if they are utilities.
        thresholds: For "halving", the first threshold and the least that may be used, in place of its own.

    Returns:
        The commitment.

    Raises:
        NotApplicableError: The rule is not for this family or objective.
        CICSError: The rule is unknown, or `thresholds` are not two numbers for "halving" on a weighing scale.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.PartialInspectionBox([0, 10], [0.5, 0.5], open_cost=3, peek_cost=0.5)
        >>> cg.commitment_for(box, "peek-sqrt2").rules()
        [(1.0, {'closed': 'peek'})]
    """
    local = local_game(alternative, objective)
    with blamed_on(rule):
        commitment, _ = commit_locally(fields.choice(rule, "rule", LOCAL_RULES), local)
    if thresholds is None:
        return commitment
    ends = fields.sequence(thresholds, "thresholds", fields.finite)
    if rule != "halving" or alternative.type != "weighing_scale" or len(ends) != 2:
        raise CICSError("thresholds: expected two numbers, for halving on a weighing scale")
    return weighing_scale.halving(local, max(ends), min(ends))
