"""The rules of play on recorded cases, and what a rule for them is. The environment's kernel is a copy of these.

Everything here is a cost to minimise. Action `2i` opens alternative `i`, `2i + 1` accepts it, and `2n` stops.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.model.cases import Cases

NO_LABEL = -1


class Seen(NamedTuple):
    """A `Seen` holds all that is known in some running episodes. Each array is (episodes, n)."""

    values: Floats  # NaN while closed
    labels: Ints  # NO_LABEL while closed, or if the cases have none
    accepted: Array

    @classmethod
    def of(cls, cases: Cases, positions: Ints, opened: Array, accepted: Array) -> "Seen":
        labels = NO_LABEL if cases.labels is None else cases.labels[positions]
        values = cases.sign * cases.values[positions]
        return cls(np.where(opened, values, np.nan), np.where(opened, labels, NO_LABEL), accepted)

    @property
    def opened(self) -> Array:
        return ~np.isnan(self.values)

    def legal(self, may_stop: bool) -> Array:
        """Return the action masks, with shape (episodes, actions)."""
        opened, masks = self.opened, np.full((len(self.values), 2 * self.values.shape[1] + 1), may_stop)
        masks[:, :-1:2], masks[:, 1::2] = ~opened, opened & ~self.accepted
        return masks


class CaseRule(ABC):
    """A case rule is a policy for recorded cases, and knows only the training ones."""

    def __init__(self, train: Cases) -> None:
        self.may_stop = train.objective == "max"

    @abstractmethod
    def act(self, seen: Seen, rng: np.random.Generator) -> Ints:
        """Return the action in each episode."""

    def by_least(self, indices: Floats, seen: Seen) -> Ints:
        """Open or accept the alternative with the least index, or stop where that is allowed and no worse."""
        indices = np.where(seen.accepted, np.inf, indices)
        rows, best = np.arange(len(indices)), indices.argmin(axis=1)
        stops = self.may_stop & (indices[rows, best] >= 0)
        return np.where(stops, 2 * indices.shape[1], 2 * best + seen.opened[rows, best])


class Payments(NamedTuple):
    costs: Floats  # per case
    illegal: Array  # per case


def forfeit_on(train: Cases, played: Cases) -> float:
    """Return the whole cost of an episode that ends with an illegal action, which is above that of any legal play."""
    largest = max(np.abs(each.payments).max() for each in (train, played))
    return 1.5 * float(played.charged.max(axis=0).sum() + played.k * largest) or 1.0


def hindsight_costs(cases: Cases) -> Floats:
    """Return each case's cost for an oracle that knows every outcome, and so opens only what it will accept."""
    totals = np.sort(cases.charged + cases.sign * cases.payments, axis=1)[:, : cases.k]
    return (np.minimum(totals, 0) if cases.objective == "max" else totals).sum(axis=1)


def play_cases(rule: CaseRule, train: Cases, played: Cases, seed: int) -> Payments:
    """Play each case once. `seed` sets the rule's coins."""
    rng, live = np.random.default_rng(seed), np.arange(len(played))
    opened, accepted = np.zeros((2, len(played), played.n), np.bool_)
    costs, illegal = np.zeros(len(played)), np.zeros(len(played), np.bool_)
    while len(live):
        seen = Seen.of(played, live, opened[live], accepted[live])
        actions = rule.act(seen, rng)
        is_legal = seen.legal(rule.may_stop)[np.arange(len(live)), actions]
        illegal[live[~is_legal]] = True
        goes_on = is_legal & (actions < 2 * played.n)
        live, (chosen, accepts) = live[goes_on], np.divmod(actions[goes_on], 2)
        costs[live] += np.where(accepts, played.sign * played.payments[live, chosen], played.charged[live, chosen])
        opened[live, chosen], accepted[live, chosen] = True, accepts
        live = live[accepted[live].sum(axis=1) < played.k]
    return Payments(np.where(illegal, forfeit_on(train, played), costs), illegal)
