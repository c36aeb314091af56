"""Fitted Q-iteration by backward induction on the training cases, for selecting one of a handful of alternatives.

For each set of open alternatives, from the largest down, every action gets an estimate of its cost to go. It starts
from what the marginals say: for accepting, the payment that the value predicts, and for opening, one step of lookahead.
The training cases then correct it, cell by cell. A cell is a bin of each open value, and which of their labels agree.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.recorded.corrections import Corrections
from cics_gym.baselines.recorded.marginals import marginals_of
from cics_gym.baselines.recorded.rule import CaseRule, Seen
from cics_gym.errors import NotApplicableError
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.model.cases import Cases

MOST_FITTED = 6
# These are the middle of a flat optimum on validation cases, which scripts/results/replay_settings.py shows.
BIN_COUNTS, SHRINKAGE = (1, 3, 9), 30.0
CURVE_POINTS = 12
# Its three shrunken corrections leave (30 / (30 + cases))³ of an error in the first move, which is 1% at this many.
CASES_NEEDED = 100


class _Features(NamedTuple):
    """The features are what each alternative shows once it is open. Each array is (episodes, n)."""

    predicted: Floats  # its payment, from its own value alone
    levels: Floats  # from 0 for its best value to 1 for its worst
    labels: Ints


class FittedRule(CaseRule):
    def __init__(self, train: Cases, bin_counts: Sequence[int] = BIN_COUNTS, shrinkage: float = SHRINKAGE) -> None:
        super().__init__(train)
        if train.k != 1 or train.n > MOST_FITTED:
            raise NotApplicableError(
                f"it selects 1 of at most {MOST_FITTED} alternatives, and these cases select {train.k} of {train.n}"
            )
        self._bin_counts, self._shrinkage = bin_counts, shrinkage
        self._marginals, self._costs, self._n = marginals_of(train), train.costs, train.n
        everything = np.ones(train.values.shape, np.bool_)
        seen, payments = Seen.of(train, np.arange(len(train)), everything, ~everything), train.sign * train.payments
        self._curves = None if train.outcomes is None else self._outcome_curves(seen.values, payments)
        features = self._features(seen)
        self._rising = np.sort(features.predicted.T, axis=1)
        self._sums = np.hstack([np.zeros((train.n, 1)), np.cumsum(self._rising, axis=1)])
        # The keys are sets of open alternatives, as bit masks.
        self._accepting: dict[int, Corrections] = {}
        self._opening: dict[int, Corrections] = {}
        self._induce(features, payments)

    def _outcome_curves(self, values: Floats, payments: Floats) -> list[tuple[Floats, Floats]]:
        """Return, for each alternative, the mean value and the mean payment in each quantile bin."""
        points = max(2, min(CURVE_POINTS, int(len(values) / self._shrinkage)))
        bins, curves = (self._marginals.ranks(values) * points).astype(np.int64), []
        for i in range(self._n):
            _, which, counts = np.unique(bins[:, i], return_inverse=True, return_counts=True)
            curves.append((np.bincount(which, values[:, i]) / counts, np.bincount(which, payments[:, i]) / counts))
        return curves

    def _features(self, seen: Seen) -> _Features:
        predicted = seen.values
        if self._curves is not None:
            predicted = np.transpose([np.interp(seen.values[:, i], *curve) for i, curve in enumerate(self._curves)])
        # Quantile bins would lump a long tail together and even bins the bulk, so a level is half of each.
        best, worst = self._marginals.rising[:, 0], self._marginals.rising[:, -1]
        along = np.clip((seen.values - best) / np.where(worst > best, worst - best, 1.0), 0, 1)
        return _Features(predicted, (self._marginals.ranks(seen.values) + along) / 2, seen.labels)

    def _induce(self, features: _Features, payments: Floats) -> None:
        to_go: dict[int, Floats] = {}
        for bits in reversed(range(2**self._n)):
            opened, closed = self._members(bits)
            cells = list(self._cells(features, opened))
            self._accepting[bits], self._opening[bits] = Corrections(self._shrinkage), Corrections(self._shrinkage)
            predicted = features.predicted[:, opened]
            accepting = self._accepting[bits].fit(predicted, predicted, cells, payments[:, opened])
            to_go[bits] = self._settling(accepting)
            if closed:
                onward = np.transpose([self._costs[j] + to_go[bits | 1 << j] for j in closed])
                opening = self._opening[bits].fit(*self._one_step(accepting, closed), cells, onward)
                to_go[bits] = np.minimum(to_go[bits], opening.min(axis=1))

    def _members(self, bits: int) -> tuple[list[int], list[int]]:
        return [i for i in range(self._n) if bits >> i & 1], [i for i in range(self._n) if not bits >> i & 1]

    def _cells(self, features: _Features, opened: list[int]) -> Iterator[Ints]:
        """Yield each episode's cell, for each count of bins."""
        agreement = np.zeros(len(features.labels), np.int64)
        for i in opened:
            first_alike = (features.labels[:, opened] == features.labels[:, [i]]).argmax(axis=1)
            agreement = agreement * len(opened) + first_alike
        for count in self._bin_counts:
            bins = np.minimum(features.levels[:, opened] * count, count - 1).astype(np.int64)
            yield agreement * count ** len(opened) + bins @ count ** np.arange(len(opened))

    def _settling(self, accepting: Floats) -> Floats:
        """Return the cost of opening nothing more."""
        return accepting.min(axis=1, initial=0.0 if self.may_stop else np.inf)

    def _one_step(self, accepting: Floats, closed: list[int]) -> tuple[Floats, Floats]:
        """Return the cost of opening each closed alternative and settling, were it independent, and its predictors."""
        settling, count, columns = self._settling(accepting), self._rising.shape[1], []
        for j in closed:
            capped = np.minimum(settling, self._rising[j, -1])
            better = np.searchsorted(self._rising[j], capped)
            columns.append(self._costs[j] + (self._sums[j, better] + (count - better) * capped) / count)
        estimates = np.transpose(columns)
        if not accepting.size:
            return estimates, accepting
        return estimates, np.column_stack([accepting, settling, estimates])

    def costs_to_go(self, seen: Seen) -> Floats:
        """Estimate, per episode and action, the cost of taking it and following this rule. Illegal ones cost inf."""
        costs = np.full((len(seen.values), 2 * self._n + 1), np.inf)
        costs[:, -1] = 0.0 if self.may_stop else np.inf
        all_features, sets = self._features(seen), seen.opened @ (1 << np.arange(self._n))
        for bits in np.unique(sets).tolist():
            rows, (opened, closed) = np.flatnonzero(sets == bits), self._members(bits)
            features = _Features._make(each[rows] for each in all_features)
            cells = list(self._cells(features, opened))
            predicted = features.predicted[:, opened]
            accepting = self._accepting[bits].apply(predicted, predicted, cells)
            costs[rows[:, None], [2 * i + 1 for i in opened]] = accepting
            if closed:
                opening = self._opening[bits].apply(*self._one_step(accepting, closed), cells)
                costs[rows[:, None], [2 * j for j in closed]] = opening
        return costs

    def act(self, seen: Seen, rng: np.random.Generator) -> Ints:
        return self.costs_to_go(seen).argmin(axis=1)
