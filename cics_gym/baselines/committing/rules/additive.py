"""Rules for the order in which the parts of an additive box are probed."""

from collections.abc import Sequence

import numpy as np

from cics_gym.errors import LimitError
from cics_gym.kernels.arrays import Floats
from cics_gym.model.families.additive import AdditiveBox, Part
from cics_gym.theory.local.commitment import Commitment
from cics_gym.theory.local.factors import pointwise_loss
from cics_gym.theory.local.local_game import Choice, LocalGame
from cics_gym.theory.local.water_filling import PROB, VALUE, raise_level

MAX_ORDERED_PARTS = 8


def _parts(local: LocalGame) -> Sequence[Part]:
    assert isinstance(local.alternative, AdditiveBox)
    return local.alternative.parts


def _in_order(local: LocalGame, order: Sequence[int]) -> Choice:
    keys = local.mdp.keys
    return local.named_choice(lambda state: next(f"probe-{j}" for j in order if keys[state][j] is None))


def cheapest_first(local: LocalGame) -> Commitment:
    parts = _parts(local)
    return Commitment.of_choice(local, _in_order(local, sorted(range(len(parts)), key=lambda j: parts[j].cost)))


def static_order(local: LocalGame) -> Commitment:
    """Take the order with the better pointwise factor for two parts, and the order of least index for more."""
    parts = _parts(local)
    if len(parts) == 2:
        both = [_in_order(local, order) for order in ((0, 1), (1, 0))]
        return Commitment.of_choice(local, min(both, key=lambda each: pointwise_loss(local, local.surrogate(each))))
    if len(parts) > MAX_ORDERED_PARTS:
        raise LimitError(f"static-order compares all orders of at most {MAX_ORDERED_PARTS} parts")
    _, order = _least_index(local, (), np.array([[0.0], [1.0], [0.0]]))
    return Commitment.of_choice(local, _in_order(local, order))


def _least_index(local: LocalGame, ending: tuple[int, ...], rows: Floats) -> tuple[float, tuple[int, ...]]:
    """Return the least index and its order, among orders that end with `ending`, whose surrogate has atoms `rows`."""
    found = []
    for j, part in enumerate(_parts(local)):
        if j not in ending:
            values = np.add.outer(local.sign * np.array(part.distribution.values), rows[VALUE]).ravel()
            probs = np.outer(part.distribution.probs, rows[PROB]).ravel()
            longer = np.ascontiguousarray(np.array([values, probs, probs])[:, np.argsort(values)])
            size = raise_level(longer, len(values), part.cost, local.reach)
            found.append(_least_index(local, (j, *ending), longer[:, :size]))
    return min(found, default=(rows[VALUE, 0], ending))


def root_dominant(local: LocalGame) -> Commitment:
    """Carry the largest index met on the path, and act optimally against it as the outside option.

    The paper only shows that such a commitment exists. This one has the least index of all.
    """
    index, peaks = local.surrogates.index, {0: -np.inf}

    def pick(state: int) -> int:
        peak = max(peaks[state], index[state])
        position = local.best_action(state, peak)
        peaks.update(dict.fromkeys(local.mdp.actions[state][position].successors, peak))
        return position

    return Commitment.of_choice(local, local.choice(pick))
