"""The deterministic commitments of one alternative that are worth comparing."""

import math
from itertools import islice, pairwise
from typing import NamedTuple

from cics_gym.theory.local.dominance import curve_is_below
from cics_gym.theory.local.local_game import Choice, LocalGame

MAX_CHOICES = 5_000
# Each choice costs one pass over the states.
MAX_STATE_VISITS = 1_000_000
OUTSIDE_OPTIONS = 48


class Candidates(NamedTuple):
    choices: list[Choice]
    complete: bool


def candidates(local: LocalGame) -> Candidates:
    """Return all commitments if they are few, and otherwise those that are best against some outside option."""
    limit = max(2, min(MAX_CHOICES, MAX_STATE_VISITS // len(local.mdp)))
    choices = list(islice(local.choices(), limit + 1))
    if len(choices) <= limit:
        return Candidates(choices, True)
    law = local.surrogate()
    kinks = sorted({law.quantile(step / OUTSIDE_OPTIONS) for step in range(OUTSIDE_OPTIONS + 1)})
    outsides = [kinks[0], *[(low + high) / 2 for low, high in pairwise(kinks)], math.inf]
    found = [local.choice(local.best_actions(outside).tolist().__getitem__) for outside in outsides]
    return Candidates(list(dict.fromkeys(found)), False)


def undominated(local: LocalGame, choices: list[Choice]) -> list[Choice]:
    """Drop each commitment whose curve is nowhere below that of one that is kept."""
    kept: list[Choice] = []
    for choice in sorted(choices, key=lambda each: (local.surrogate(each).mean, local.surrogate(each).values[0])):
        law = local.surrogate(choice)
        if not any(curve_is_below(local.surrogate(other), law, reach=local.reach) for other in kept):
            kept.append(choice)
    return kept
