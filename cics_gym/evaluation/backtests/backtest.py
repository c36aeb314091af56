"""Backtesting and cross-validation: what any policy pays on recorded cases that it was not fitted to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cics_gym import fields
from cics_gym.baselines.committing.committing_policy import CommittingPolicy
from cics_gym.baselines.recorded.names import case_rule
from cics_gym.baselines.recorded.rule import Payments, play_cases
from cics_gym.envs.baseline_agent import BaselineAgent
from cics_gym.errors import CICSError
from cics_gym.evaluation.backtests.agent_rule import agent_rule
from cics_gym.evaluation.backtests.figures import Dependence, paid_estimate
from cics_gym.evaluation.backtests.real_episodes import pay_by_stepping
from cics_gym.evaluation.outside.adapter import callers_of, resolved
from cics_gym.kernels.arrays import Floats
from cics_gym.model.cases import Cases
from cics_gym.theory.estimate import Estimate


def backtest(
    policy: Any, train: Cases, test: Cases | None = None, *, env: Any = None, deterministic: bool = True, seed: int = 0
) -> Estimate:
    """Compute the mean cost or utility that a policy gets when each recorded test case is played once.

    Whatever is fitted sees `train` only: a named policy, and the priors and scales in an observation. A policy of your
    own is not trained again, so give it cases that it has not learned from.

    Args:
        policy: Anything that `evaluate` takes, or "best-single", "best-fixed-set", "conditional-index" or "fitted".
        train: The cases to fit on.
        test: The cases to pay on. Without them, `train` is cross-validated in five folds.
        env: The environment of recorded cases that the policy plays in, with its wrappers. See `evaluate`.
        deterministic: False draws from a model's action distribution.
        seed: Sets the folds, and the policy's own coins.

    Returns:
        A sampled `Estimate`, whose `stderr` is over the cases and whose `episodes` counts them. In cross-validation,
            `stderr` also allows for the choice of rule. If `ordered` cases are too few to allow for their
            autocorrelation, `note` says that the interval does not hold.

    Raises:
        NotApplicableError: The policy is not defined for these cases.
        CICSError: `train` and `test` have different alternatives, or the policy does not fit them.

    Examples:
        >>> import cics_gym as cg
        >>> twins = cg.Cases([[0, 0], [10, 10]] * 50, costs=1)
        >>> [cg.backtest(name, twins, twins).value for name in ("index", "best-single")]
        [6.5, 6.0]
    """
    seed = fields.integer(seed, "seed")
    for field, given in {"train": train, "test": train if test is None else test}.items():
        if not isinstance(given, Cases):
            raise CICSError(f"{field}: expected Cases, got {type(given).__name__}; Cases.load reads a table")
    adapted = resolved(policy, env, deterministic)
    if test is None:
        paid, refitted = cross_validated(adapted, folds := train.folds(seed), seed)
        return paid_estimate(paid, train, Dependence.of(*[played for _, played in folds]), "cross-validated", refitted)
    _check_alike(train, test)
    paid = payments_of(adapted, train, test, seed)
    return paid_estimate(paid, train if train.ordered and test.ordered else test, Dependence.of(test))


def payments_of(policy: Any, train: Cases, played: Cases, seed: int = 0) -> Payments:
    """Return each played case's cost to minimise."""
    adapted = resolved(policy)
    own = adapted.policy
    named = own.baseline if isinstance(own, BaselineAgent) else own
    if isinstance(named, str | CommittingPolicy):
        return play_cases(case_rule(named, train), train, played, seed)
    callers = callers_of(adapted)
    model = callers[0].subject
    if adapted.env is None and callers[0].trusted and hasattr(model, "layout_for"):
        return play_cases(agent_rule(train, model, adapted.deterministic), train, played, seed)
    return pay_by_stepping(callers, adapted.env, train, played, seed)


def cross_validated(policy: Any, folds: Sequence[tuple[Cases, Cases]], seed: int = 0) -> tuple[Payments, Floats]:
    """Pay each fold by the rule fitted on its training cases, and again by one refitted on only the fold before it.

    The second costs show how unstable the choice of rule is. The folds of a time series are fitted on their past alone,
    so no two help to choose each other's rule, and their costs are just repeated.
    """

    def pay(pairs: Sequence[tuple[Cases, Cases]]) -> Payments:
        paid = [payments_of(policy, *pair, seed + number) for number, pair in enumerate(pairs)]
        return Payments(*[np.concatenate(each) for each in zip(*paid, strict=True)])

    paid, parts = pay(folds), [played for _, played in folds]
    return paid, (paid if parts[0].ordered else pay([(parts[i - 1], part) for i, part in enumerate(parts)])).costs


def _check_alike(train: Cases, test: Cases) -> None:
    # Recorded costs have another mean in each part.
    for field in ("names", "objective", "k", *["costs"] * (test.case_costs is None)):
        ours, theirs = (np.array(getattr(each, field)).tolist() for each in (train, test))
        if ours != theirs:
            raise CICSError(f"test: {field}: is {theirs}, but that of train is {ours}")
    for field in ("outcomes", "labels", "case_costs"):
        if (getattr(train, field) is None) != (getattr(test, field) is None):
            raise CICSError(f"test: {field}: either both train and test have them, or neither")
