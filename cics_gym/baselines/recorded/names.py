"""From a policy's name to its rule on recorded cases."""

from cics_gym.baselines.committing.committing_policy import CommittingPolicy
from cics_gym.baselines.own_rules import RulePolicy
from cics_gym.baselines.policies import make_policy, named_policy, policy_names
from cics_gym.baselines.recorded.independent import (
    InstanceRule,
    RegisteredRule,
    UniformRule,
    WeitzmanRule,
    independent_model,
)
from cics_gym.baselines.recorded.rule import CaseRule
from cics_gym.baselines.registry import Author, blamed_on
from cics_gym.errors import MissingExtraError, NotApplicableError
from cics_gym.model.cases import Cases

# Classical boxes leave nothing to commit to, and the index policy is optimal for independent ones.
SAME_AS_INDEX = {"index", "opt", "commit", "always-open", "best-local", "best-commit", "portfolio"}
SAME_AS_INDEX |= {"lookahead", "lookahead-2"}


def case_rule(given: str | CommittingPolicy, train: Cases) -> CaseRule:
    """Return the policy as a rule that is fitted to `train`."""
    if isinstance(given, CommittingPolicy):
        return _on_independent_model(given, train)
    if on_cases := named_policy(given).on_cases:
        with blamed_on(given):
            return train.fitted(given, on_cases)
    if given in SAME_AS_INDEX:
        return WeitzmanRule(train)
    return UniformRule(train) if given == "random" else _on_independent_model(given, train)


def _on_independent_model(given: str | CommittingPolicy, train: Cases) -> CaseRule:
    policy = make_policy(given, independent_model(train).analysis)
    return RegisteredRule(train, policy) if isinstance(policy, RulePolicy) else InstanceRule(train, policy)


def suitable_rules(train: Cases, authors: tuple[Author, ...] = (Author.CASE_BASELINE,)) -> list[str]:
    """Return "index", and the names of these authors' policies that apply to the cases."""
    names = ["index"]
    for name in [name for author in authors for name in policy_names(author)]:
        try:
            case_rule(name, train)
        except (NotApplicableError, MissingExtraError):
            continue
        names.append(name)
    return names
