"""The baseline policies by name."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from cics_gym.baselines.best_commit import best_commit_policy
from cics_gym.baselines.frugal import has_frugal_algorithm
from cics_gym.baselines.index_policy import IndexPolicy
from cics_gym.baselines.lookahead import LookaheadPolicy
from cics_gym.baselines.plan import Plan
from cics_gym.baselines.plans import FAMILY_RULES, JOINT_RULES, LOCAL_RULES, commit_locally, make_plan
from cics_gym.baselines.policy import Policy, RandomPolicy
from cics_gym.baselines.rules import weighing_scale
from cics_gym.baselines.solution import OptimalPolicy
from cics_gym.errors import CICSError, NotApplicableError, located
from cics_gym.model import fields
from cics_gym.model.alternative import Alternative
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.commitment import Commitment, Rule
from cics_gym.theory.curves import local_game


class Baseline(NamedTuple):
    build: Callable[[Analysis], Policy]
    summary: str


def _committing(name: str, summary: str) -> tuple[str, Baseline]:
    return name, Baseline(lambda analysis: IndexPolicy(analysis, make_plan(name, analysis)), summary)


BASELINES = dict([
    ("random", Baseline(RandomPolicy, "uniform over the legal actions")),
    ("myopic", Baseline(partial(LookaheadPolicy, myopic=True), "one-step value of information")),
    ("index", Baseline(IndexPolicy, "best index first, by the action that attains it")),
    _committing("commit", "the paper's rule for each family, then the index policy"),
    _committing("always-open", "open without peeking, grabbing or testing"),
    _committing("always-peek", "partial inspection: peek before opening"),
    _committing("peek-phi", "partial inspection: open or peek by the ratio of the costs"),
    _committing("peek-sqrt2", "partial inspection: open or peek by costs and peeking index"),
    _committing("cheapest-first", "additive: probe parts in order of cost"),
    _committing("static-order", "additive: the best fixed order of parts"),
    _committing("root-dominant", "additive: an adaptive order of least index"),
    _committing("halving", "weighing scale: One-Sided Halving"),
    _committing("local-hedging", "optional inspection (min): a coin per box"),
    _committing("open-or-grab", "optional inspection (max): one fair coin for all boxes"),
    _committing("semilocal", "optional inspection (max): grab an independent set"),
    _committing("best-local", "per alternative, the commitment with the best local factor"),
    ("best-commit", Baseline(best_commit_policy, "the best tuple of commitments")),
    ("lookahead", Baseline(LookaheadPolicy, "greedy on the surrogate bound")),
    ("opt", Baseline(OptimalPolicy, "the exact optimum")),
])  # fmt: skip


def make_policy(name: str, analysis: Analysis) -> Policy:
    baseline = BASELINES[fields.choice(name, "policy", BASELINES)]
    with _as_policy(name):
        return baseline.build(analysis)


@contextmanager
def _as_policy(name: str) -> Iterator[None]:
    try:
        yield
    except NotApplicableError as error:
        raise NotApplicableError(f"{name} does not apply: {error}") from None


def relevant_baselines(instance: Instance) -> list[str]:
    """The baselines that are meant for an instance like this one."""
    families = {each.type for each in instance.alternatives if not each.mdp.is_chain}

    indexable = has_frugal_algorithm(instance.constraint)

    def relevant(name: str) -> bool:
        if not indexable:
            return name not in ("index", *LOCAL_RULES, *JOINT_RULES)
        if name in JOINT_RULES:
            only_optional = all(each.type == "optional_inspection" for each in instance.alternatives)
            return only_optional and instance.objective == "max" and instance.constraint.type != "matching"
        if rule := FAMILY_RULES.get(name):
            allowed = instance.objective == "min" or not rule.minimisation_only
            return allowed and bool(families) and families.issubset(rule.families)
        return True

    return [name for name in BASELINES if relevant(name)]


class CommittingPolicy:
    """Your own commitments, followed by the index or frugal policy. `evaluate` and `make_agent` take it.

    `commitments` is the name of a committing policy, a function from an alternative to its entry, or
    a list with an entry per alternative. An entry is a `Commitment`, the rule for one, or the name of
    a rule. `algorithm` picks "greedy" or "primal-dual" under set cover.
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
            return IndexPolicy(analysis, named_plan(given, analysis), self.algorithm)
        entries = list(map(given, instance.alternatives) if callable(given) else given)
        if len(entries) != instance.n:
            raise CICSError(f"commitments: has {len(entries)} entries, but there are {instance.n} alternatives")
        commitments = []
        for i, (entry, alternative) in enumerate(zip(entries, instance.alternatives, strict=True)):
            with located(instance.place(i)):
                commitments.append(_read_entry(entry, alternative, instance.objective))
        return IndexPolicy(analysis, Plan(commitments), self.algorithm)


def build_baseline(baseline: str | CommittingPolicy, analysis: Analysis) -> Policy:
    return make_policy(baseline, analysis) if isinstance(baseline, str) else baseline.build(analysis)


def named_plan(name: str, analysis: Analysis) -> Plan:
    """The commitments of a committing policy."""
    if fields.choice(name, "policy", (*LOCAL_RULES, *JOINT_RULES, "best-commit")) != "best-commit":
        with _as_policy(name):
            return make_plan(name, analysis)
    policy = best_commit_policy(analysis)
    if not isinstance(policy, IndexPolicy) or policy.plan is None:
        raise NotApplicableError("beyond matroids, best-commit is not played by an index policy")
    return policy.plan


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
    """The commitment that a named rule gives one alternative. `thresholds` are halving's first and last."""
    local = local_game(alternative, objective)
    with _as_policy(rule):
        commitment, _ = commit_locally(fields.choice(rule, "rule", LOCAL_RULES), local)
    if thresholds is None:
        return commitment
    ends = fields.sequence(thresholds, "thresholds", fields.finite)
    if rule != "halving" or alternative.type != "weighing_scale" or len(ends) != 2:
        raise CICSError("thresholds: expected two numbers, for halving on a weighing scale")
    return weighing_scale.halving(local, max(ends), min(ends))
