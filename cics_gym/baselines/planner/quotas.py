"""Outside options under a quota: with room for `k`, an alternative's is the `k`-th least surrogate of the others."""

import numpy as np

from cics_gym.baselines.planner.laws import Laws
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import allocating_kernel, inline
from cics_gym.theory.tables import Atoms


def exact_laws(atoms: Atoms, states: Ints, room: int, cap: float, points: int) -> Laws:
    """Work out the laws, of at most `points` points each. `cap` is 0 if places may stay empty, and else huge."""
    values, probs = np.empty((2, *states.shape, points))
    laws = Laws(values, probs, np.empty(len(states), np.int64), np.zeros(len(states)))
    _sweep(atoms, states, room, cap, laws)
    return laws


def quota_options(room: int, cap: float, weights: Floats) -> tuple[Floats, Floats]:
    """Give the outside options on each draw, and what stopping would lose on it."""
    ranked = np.sort(np.concatenate([weights, np.full_like(weights[:, :1], cap)], axis=1), axis=1).clip(max=cap)
    last_in, first_out = ranked[:, room - 1 : room], ranked[:, room : room + 1]
    return np.where(weights <= last_in, first_out, last_in), -ranked[:, :room].sum(axis=1)


@inline
def _count_one_more(before: Floats, after: Floats, chance: float) -> None:
    """Add one alternative to the law of how many lie below a threshold. Counts past the room are left out."""
    after[0] = before[0] * (1 - chance)
    for count in range(1, len(before)):
        after[count] = before[count] * (1 - chance) + before[count - 1] * chance


@allocating_kernel
def _sweep(atoms: Atoms, states: Ints, room: int, cap: float, laws: Laws) -> None:
    """Raise a threshold through all atoms. An outside option is above it while too few of the others are below it."""
    n = states.shape[1]
    following, below, above = np.empty(n, np.int64), np.empty(n), np.empty(n)
    # Row i of `left` has the law of the count among the first i. That of `right` is cumulative, among the rest.
    left, right = np.zeros((n + 1, room)), np.ones((n + 1, room))
    left[0, 0] = 1.0
    for row in range(len(states)):
        for i in range(n):
            following[i], below[i], above[i] = atoms.begin[states[row, i]], 0.0, 1.0
        point, filled, last, is_open = 0, 0.0, 0.0, True
        while is_open:
            threshold = cap
            for i in range(n):
                if following[i] < atoms.end[states[row, i]]:
                    threshold = min(threshold, atoms.value[following[i]])
            laws.stop_loss[row] += filled * (threshold - last)
            for i in range(n):
                while following[i] < atoms.end[states[row, i]] and atoms.value[following[i]] <= threshold:
                    below[i] = 1 - atoms.beyond[following[i]]
                    following[i] += 1
            for i in range(n):
                _count_one_more(left[i], left[i + 1], below[i])
                _count_one_more(right[n - i], right[n - i - 1], below[n - i - 1])
            filled, last, is_open = float(room), threshold, False
            for count in range(room):
                filled -= right[0, count]
            for i in range(n):
                still_above = 0.0
                for count in range(room if threshold < cap else 0):
                    still_above += left[i, count] * right[i + 1, room - 1 - count]
                laws.values[row, i, point], laws.probs[row, i, point] = threshold, above[i] - still_above
                above[i], is_open = still_above, is_open or still_above > 0
            point += 1
        laws.sizes[row] = point
        laws.stop_loss[row] += filled * (cap - last)
