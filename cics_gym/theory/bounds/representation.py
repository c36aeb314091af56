"""The choice of how exact methods see a constraint. The bound and the search both follow it."""

from enum import Enum

from cics_gym.model.game import Game
from cics_gym.theory.selections import MAX_RANKED_ALTERNATIVES, list_selections


class Representation(Enum):
    QUOTAS = "groups, each with a number to select"
    RANKS = "the rank of every subset of a small matroid"
    LIST = "every feasible selection"
    TOO_LARGE = "none, since there are too many selections"


def representation_of(game: Game) -> Representation:
    if game.quota_groups() is not None:
        return Representation.QUOTAS
    if game.matroid and game.n > MAX_RANKED_ALTERNATIVES:
        return Representation.TOO_LARGE
    if list_selections(game) is None:
        return Representation.TOO_LARGE
    return Representation.RANKS if game.matroid else Representation.LIST


def widest_quota(game: Game) -> tuple[int, int]:
    """Return the most members and the most room of any group. Both are at least 1, so that arrays are never empty."""
    groups = game.quota_groups() or []
    return max([1, *[len(members) for members, _ in groups]]), max([1, *[room for _, room in groups]])
