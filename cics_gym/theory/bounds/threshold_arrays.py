"""The scratch space in which the threshold curves of `thresholds` are worked out."""

from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.theory.precision import RARE
from cics_gym.theory.tables import Atoms


class Thresholds(NamedTuple):
    """In these arrays, rows follow the list of live states, and columns follow the grid."""

    grid: Floats
    above: Floats  # P(W_i > grid[t])
    slope: Floats  # of φ_i from grid[t] on
    curve: Floats  # φ_i(grid[t])
    shortfall: Floats  # the expected rank still missing at grid[t]
    laws: Floats  # (rows + 1, k, columns), for a quota
    folds: Floats  # (2, 2 ** (rows + 1)), for a rank table
    subsets: Ints


class LongShotThresholds(Thresholds):
    """This subclass is for atoms that may hold a long shot. Only kernels that get it compile the code for one."""


def scratch_shape(atoms: Atoms, first_state: Ints) -> tuple[int, int]:
    """Return numbers of rows and columns that are enough for any joint state."""
    widest = np.maximum.reduceat(atoms.end - atoms.begin, first_state[:-1])
    return len(widest), int(widest.sum()) + 1


def allocate_thresholds(atoms: Atoms, rows: int, columns: int, k: int = 0, *, ranked: bool = False) -> Thresholds:
    above, slope, curve = np.empty((3, rows, columns))
    subsets = 1 << rows if ranked else 0
    laws, folds = np.empty((rows + 1, k, columns)), np.empty((2, 2 * subsets))
    kind = LongShotThresholds if _may_have_long_shot(atoms) else Thresholds
    return kind(np.empty(columns), above, slope, curve, np.empty(columns), laws, folds, np.empty(subsets, np.int64))


def _may_have_long_shot(atoms: Atoms) -> bool:
    """Say whether any state's best value is a rare gain. The margin covers the rounding of `1 - P(W > t)`."""
    return bool(((atoms.value[atoms.begin] < 0) & (atoms.prob[atoms.begin] < 2 * RARE)).any())
