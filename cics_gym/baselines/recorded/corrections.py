"""Shrinkage regression on residuals, which corrects estimates by their training errors, less where cases are few."""

from collections.abc import Sequence

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints

# The ridge penalty keeps predictors that move together from getting large slopes that cancel.
RIDGE = 1e-3


class Corrections:
    """Corrections are a ridge regression in each coarsest cell, then the mean error in each cell from coarse to fine.

    Each is shrunk as if its cell also held `shrinkage` cases with no error, so a cell with few cases changes little.

    Estimates and targets are (cases, actions), predictors are (cases, any), and `cells` has one array per fineness.
    """

    def __init__(self, shrinkage: float) -> None:
        self._shrinkage = shrinkage
        # Each coarsest cell has the predictors' means and their slopes.
        self._trends: dict[int, tuple[Floats, Floats]] = {}
        # Each fineness has its cells in rising order, and the shifts in each.
        self._shifts: list[tuple[Ints, Floats]] = []

    def fit(self, estimates: Floats, predictors: Floats, cells: Sequence[Ints], targets: Floats) -> Floats:
        """Learn the corrections, and return the corrected estimates."""
        errors = targets - estimates
        for cell in np.unique(cells[0]).tolist():
            self._trends[cell] = self._trend(predictors[cells[0] == cell], errors[cells[0] == cell])
        errors = errors - self._along_trends(predictors, cells[0], errors.shape[1])
        for each in cells:
            distinct, which, counts = np.unique(each, return_inverse=True, return_counts=True)
            shifts = np.zeros((len(distinct), errors.shape[1]))
            for action, column in enumerate(errors.T):
                shifts[:, action] = np.bincount(which, column) / (counts + self._shrinkage)
            self._shifts.append((distinct, shifts))
            errors = errors - shifts[which]
        return targets - errors

    def _trend(self, predictors: Floats, errors: Floats) -> tuple[Floats, Floats]:
        count, centre = len(predictors), predictors.mean(axis=0)
        centred = predictors - centre
        # Below this a spread is only the rounding of a constant.
        spread = np.sqrt(np.square(centred).mean(axis=0))
        spread[spread <= 1e-12 * np.abs(centre)] = np.inf
        standard = centred / spread
        moments = standard.T @ standard + (self._shrinkage + RIDGE * count) * np.eye(len(centre))
        return centre, np.linalg.solve(moments, standard.T @ errors) / spread[:, None]

    def _along_trends(self, predictors: Floats, coarsest: Ints, actions: int) -> Floats:
        changes = np.zeros((len(predictors), actions))
        for cell, (centre, slopes) in self._trends.items():
            changes[coarsest == cell] = (predictors[coarsest == cell] - centre) @ slopes
        return changes

    def apply(self, estimates: Floats, predictors: Floats, cells: Sequence[Ints]) -> Floats:
        """Return the corrected estimates. A cell that training never saw gets no correction."""
        corrected = estimates + self._along_trends(predictors, cells[0], estimates.shape[1])
        for (known, shifts), each in zip(self._shifts, cells, strict=True):
            found = np.minimum(np.searchsorted(known, each), len(known) - 1)
            corrected += shifts[found] * (known[found] == each)[:, None]
        return corrected
