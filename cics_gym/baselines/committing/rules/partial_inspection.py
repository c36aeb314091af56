"""Rules for whether to open a partial-inspection box at once or to peek first."""

import math

from cics_gym.model.families.partial_inspection import PartialInspectionBox
from cics_gym.theory.local.commitment import Commitment
from cics_gym.theory.local.local_game import LocalGame


def starting_with(local: LocalGame, name: str) -> Commitment:
    return Commitment.of_choice(local, local.named_choice(lambda _: name))


def always_open(local: LocalGame) -> Commitment:
    return starting_with(local, "open")


def always_peek(local: LocalGame) -> Commitment:
    return starting_with(local, "peek")


def _costs(local: LocalGame) -> tuple[float, float]:
    assert isinstance(local.alternative, PartialInspectionBox)
    return local.alternative.open_cost, local.alternative.peek_cost


def peek_phi(local: LocalGame) -> Commitment:
    """Open iff `c_o / c_p <= 1 + c_p / c_o`, that is, iff `c_o <= φ c_p`."""
    opening, peeking = _costs(local)
    return starting_with(local, "open" if opening <= peeking * (1 + math.sqrt(5)) / 2 else "peek")


def peek_sqrt2(local: LocalGame) -> Commitment:
    """Take the action with the better proven local factor.

    The paper's inequality assumes `g_p < g_o`. Otherwise opening dominates, so it is chosen outright.
    """
    opening, peeking = _costs(local)
    if local.level("open") <= local.level("peek") or opening <= peeking:
        return always_open(local)
    if peeking == 0:
        return always_peek(local)
    share = opening / (local.level("peek") - local.floor)
    opens = opening / peeking * (1 - share) <= 1 + min(peeking / opening, share)
    return starting_with(local, "open" if opens else "peek")
