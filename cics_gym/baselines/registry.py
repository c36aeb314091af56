"""The one table of policies that go by a name. Importing it loads nothing heavy."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from cics_gym.errors import NotApplicableError
from cics_gym.pickling import moved_from

if TYPE_CHECKING:
    from cics_gym.baselines.policy import Policy
    from cics_gym.baselines.recorded.rule import CaseRule
    from cics_gym.model.cases import Cases
    from cics_gym.model.instance import Instance
    from cics_gym.theory.analysis import Analysis


class Author(IntEnum):
    """An author is where a policy comes from. Lists of policies are in this order."""

    BASELINE = 0
    CASE_BASELINE = 1  # plays recorded cases only
    SHIPPED_AGENT = 2
    USER = 3


class NamedPolicy(NamedTuple):
    build: Callable[["Analysis"], "Policy"]
    summary: str
    # A benchmark includes the policy unasked on the instances that it suits.
    suits: Callable[["Instance"], bool] = lambda instance: True
    author: Author = Author.BASELINE
    # Beside our own code, a policy may depend on a shipped agent's weights, or on the module that has a user's rule.
    weights: Callable[[], bytes] | None = None
    module: str | None = None
    # This fits the policy to training cases. Without it, cases are played by the independent instance fitted to them.
    on_cases: Callable[["Cases"], "CaseRule"] | None = None
    # These say what help a shipped agent had, and for how many steps it trained if that is stated.
    track: str = "imitation"
    steps: Callable[[], int | None] = lambda: None


def _case_baseline(module: str, rule: str, summary: str) -> NamedPolicy:
    def refuse(analysis: "Analysis") -> NoReturn:
        raise NotApplicableError("it is fitted to recorded cases, and this is an instance; see cics_gym.backtest")

    def fit(train: "Cases") -> "CaseRule":
        return getattr(importlib.import_module(f"{__package__}.recorded.{module}"), rule)(train)

    return NamedPolicy(refuse, f"recorded cases: {summary}", lambda _: False, Author.CASE_BASELINE, on_cases=fit)


POLICIES: dict[str, NamedPolicy] = {
    "best-single": _case_baseline("fixed_sets", "BestSingle", "always open the same alternative"),
    "best-fixed-set": _case_baseline("fixed_sets", "BestFixedSet", "always open the same set, and take its best"),
    "conditional-index": _case_baseline("conditional_index", "ConditionalIndex", "indices from the nearest cases"),
    "fitted": _case_baseline("fitted", "FittedRule", "backward induction over binned values"),
}


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Name the policy in a NotApplicableError from inside."""
    try:
        yield
    except NotApplicableError as error:
        raise NotApplicableError(f"{name} does not apply: {error}") from None


if not TYPE_CHECKING:
    __getattr__ = moved_from("baselines.registry")
