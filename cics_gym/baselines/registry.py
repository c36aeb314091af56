"""The one table of policies that go by a name. Importing it loads nothing heavy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

from cics_gym.errors import NotApplicableError

if TYPE_CHECKING:
    from cics_gym.baselines.policy import Policy
    from cics_gym.model.instance import Instance
    from cics_gym.theory.analysis import Analysis


class Author(IntEnum):
    """Where a policy comes from. Lists are in this order."""

    BASELINE = 0
    SHIPPED_AGENT = 1
    USER = 2


class NamedPolicy(NamedTuple):
    build: Callable[["Analysis"], "Policy"]
    summary: str
    # Whether a benchmark of this instance includes it unasked.
    suits: Callable[["Instance"], bool] = lambda instance: True
    author: Author = Author.BASELINE
    # What it depends on beside our own code: a shipped agent's weights, or the module that has a user's rule.
    weights: Callable[[], bytes] | None = None
    module: str | None = None


POLICIES: dict[str, NamedPolicy] = {}


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Name the policy in a NotApplicableError from inside."""
    try:
        yield
    except NotApplicableError as error:
        raise NotApplicableError(f"{name} does not apply: {error}") from None
