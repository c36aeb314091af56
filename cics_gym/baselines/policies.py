"""Our baselines' entries in the registry, and finding any policy there by its name."""

from functools import partial

from cics_gym import fields
from cics_gym.baselines.committing.best_commit import best_commit_policy
from cics_gym.baselines.committing.committing_policy import CommittingPolicy
from cics_gym.baselines.committing.committing_rules import FAMILY_RULES, JOINT_RULES, commit_jointly
from cics_gym.baselines.heuristics.frugal import has_frugal_algorithm
from cics_gym.baselines.heuristics.index_policy import IndexPolicy
from cics_gym.baselines.heuristics.lookahead import LookaheadPolicy, TwoStepPolicy
from cics_gym.baselines.heuristics.portfolio import PORTFOLIO, best_of
from cics_gym.baselines.heuristics.replan import ReplanPolicy
from cics_gym.baselines.own_rules import OwnRule, RulePolicy
from cics_gym.baselines.planner.policy import PlannerPolicy
from cics_gym.baselines.policy import Policy, RandomPolicy
from cics_gym.baselines.registry import POLICIES, Author, NamedPolicy, blamed_on
from cics_gym.baselines.solution import OptimalPolicy
from cics_gym.errors import CICSError
from cics_gym.model.game import Game
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.representation import Representation, representation_of


def _is_indexable(instance: Instance) -> bool:
    return has_frugal_algorithm(instance.constraint)


def _is_large(instance: Instance) -> bool:
    return not _can_be_searched(instance) and instance.constraint.optimiser(instance.objective) is not None


def _can_be_searched(instance: Instance) -> bool:
    return representation_of(Game(instance)) is not Representation.TOO_LARGE


def _has_potential(instance: Instance) -> bool:
    """Say whether there is a bound at every state to look ahead on, or to compare commitments by."""
    return (
        bool(instance.constraint.as_matroid())
        or _can_be_searched(instance)
        or Analysis(instance).potential.is_informative
    )


def _rule_suits(name: str, instance: Instance) -> bool:
    if not _is_indexable(instance):
        return False
    if name in JOINT_RULES:
        only_optional = all(each.type == "optional_inspection" for each in instance.alternatives)
        return only_optional and instance.objective == "max" and bool(instance.constraint.as_matroid())
    if rule := FAMILY_RULES.get(name):
        families = {each.type for each in instance.alternatives if not each.mdp.is_chain}
        allowed = instance.objective == "min" or not rule.minimisation_only
        return allowed and bool(families) and families.issubset(rule.families)
    return True


def _portfolio(analysis: Analysis) -> Policy:
    return best_of([POLICIES[name].build for name in PORTFOLIO if POLICIES[name].suits(analysis.instance)], analysis)


def _committing(name: str, summary: str) -> tuple[str, NamedPolicy]:
    def build(analysis: Analysis) -> Policy:
        return IndexPolicy(analysis, commit_jointly(name, analysis))

    return name, NamedPolicy(build, summary, partial(_rule_suits, name))


POLICIES.update([
    ("random", NamedPolicy(RandomPolicy, "uniform over the legal actions")),
    ("myopic", NamedPolicy(partial(LookaheadPolicy, myopic=True), "one-step value of information", _has_potential)),
    ("index", NamedPolicy(IndexPolicy, "best index first, by the action that attains it", _is_indexable)),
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
    ("best-commit", NamedPolicy(best_commit_policy, "the best tuple of commitments", _has_potential)),
    ("lookahead", NamedPolicy(LookaheadPolicy, "greedy on the surrogate bound", _has_potential)),
    ("lookahead-2", NamedPolicy(TwoStepPolicy, "two steps of search on the surrogate bound", lambda _: False)),
    ("sampled-lookahead", NamedPolicy(PlannerPolicy, "the least loss against draws of the outside option", _is_large)),
    ("portfolio", NamedPolicy(_portfolio, f"per instance, the best of {', '.join(PORTFOLIO)}")),
    ("replan", NamedPolicy(ReplanPolicy, "solve the offline problem again after each step", _is_large)),
    ("opt", NamedPolicy(OptimalPolicy, "the exact optimum")),
])  # fmt: skip


def register_policy(name: str, rule: OwnRule, summary: str = "") -> None:
    """Give a name to a policy of your own that reads the instance, so that it goes wherever a baseline's name does.

    A policy that reads observations and masks needs no name; see `evaluate` and `adapt`.

    Args:
        name: What to call it. It replaces an earlier policy of yours of that name.
        rule: It is called as `rule(instance, states, legal)`. `states` has each alternative's state name or "accepted",
            and `legal` has the legal moves as `(alternative, action)`, the stop being `(None, "stop")`. It returns one
            of them, or a dict from moves to probabilities.
        summary: A line about it for `cics-gym list`.

    Raises:
        CICSError: A policy of the package has the name, or `rule` is not a function.
    """
    if fields.text(name, "name") in POLICIES and POLICIES[name].author != Author.USER:
        raise CICSError(f"name: {name!r} is taken by a policy of cics-gym")
    if not callable(rule):
        raise CICSError("rule: expected a function")
    build, module = partial(RulePolicy, rule=rule), getattr(rule, "__module__", None)
    POLICIES[name] = NamedPolicy(build, fields.text(summary, "summary"), author=Author.USER, module=module)


def policy_names(author: Author | None = None) -> list[str]:
    ordered = sorted(POLICIES, key=lambda name: POLICIES[name].author)
    return [name for name in ordered if author in (None, POLICIES[name].author)]


def named_policy(name: str) -> NamedPolicy:
    return POLICIES[fields.choice(name, "policy", policy_names())]


def make_policy(given: str | CommittingPolicy, analysis: Analysis) -> Policy:
    if isinstance(given, CommittingPolicy):
        return given.build(analysis)
    build = named_policy(given).build
    with blamed_on(given):
        return build(analysis)


def suitable_policies(instance: Instance, author: Author | None = None) -> list[str]:
    """Return the names of the policies that are meant for an instance like this one."""
    return [name for name in policy_names(author) if POLICIES[name].suits(instance)]
