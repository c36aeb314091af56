"""Rules for whether to open an optional-inspection box or to grab it unseen."""

import math
from collections.abc import Sequence

import numpy as np

from cics_gym.baselines.committing.joint_commitment import Coins, JointCommitment
from cics_gym.model.constraints.base import Independence
from cics_gym.model.families.optional_inspection import OptionalInspectionBox
from cics_gym.theory.local.commitment import Commitment
from cics_gym.theory.local.factors import local_loss
from cics_gym.theory.local.local_game import LocalGame

BETA = 0.1
OPEN, GRAB = 0, 1
GOLDEN = (math.sqrt(5) - 1) / 2


def mean_and_cost(local: LocalGame) -> tuple[float, float]:
    box = local.alternative
    assert isinstance(box, OptionalInspectionBox)
    return box.distribution.mean, box.cost


def grabbing(local: LocalGame, chance: float) -> Commitment:
    opened, grabbed = local.named_choice(lambda _: "open"), local.named_choice(lambda _: "grab")
    return Commitment.of_choices(local, {opened: 1 - chance, grabbed: chance})


def is_degenerate(local: LocalGame) -> bool:
    """Say whether opening is never better than grabbing, so that the box is just its mean."""
    return local.level("open") >= local.level("grab")


def local_hedging(local: LocalGame) -> Commitment:
    """Apply Scully and Doval's rule for minimisation."""
    mean, cost = mean_and_cost(local)
    if is_degenerate(local) or mean == math.inf:
        return grabbing(local, float(mean < math.inf))
    mean, index = mean - local.floor, local.level("open") - local.floor
    return grabbing(local, 1 - (mean - index) / (mean - index + cost * index / mean))


def best_mixture(local: LocalGame) -> Commitment:
    """Find the chance of grabbing with the best local factor, by golden-section search. The factor is unimodal."""
    if is_degenerate(local):
        return grabbing(local, 1.0)

    def loss(chance: float) -> float:
        return local_loss(local, grabbing(local, chance).surrogate_in(local))

    low, high = 0.0, 1.0
    left, right = 1 - GOLDEN, GOLDEN
    at_left, at_right = loss(left), loss(right)
    while high - low > 1e-11:
        if at_left <= at_right:
            high, right, at_right = right, left, at_left
            at_left = loss(left := high - GOLDEN * (high - low))
        else:
            low, left, at_left = left, right, at_right
            at_right = loss(right := low + GOLDEN * (high - low))
    return grabbing(local, min((0.0, 1.0, left), key=loss))


def semilocal_alpha(cost_share: float, beta: float = BETA) -> float:
    """Return the paper's `α(β)` for a box that is not degenerate, with `cost_share = c / μ`."""
    inverse = 1 + cost_share - (beta * cost_share / (1 - cost_share) if cost_share < 1 else math.inf)
    return 1 / inverse if inverse >= 1 else 1.0


def semilocal_chance(local: LocalGame, beta: float = BETA) -> float:
    """Return the chance that the box is marked for grabbing. A degenerate box is grabbed without being marked."""
    mean, cost = mean_and_cost(local)
    return 0.0 if is_degenerate(local) else semilocal_alpha(cost / mean, beta) * cost / mean


class OpenOrGrab(JointCommitment):
    """One fair coin decides whether all boxes are opened or all are grabbed."""

    independent = False

    def __init__(self, boxes: Sequence[LocalGame]) -> None:
        super().__init__([grabbing(local, 0.5) for local in boxes])

    def outcomes(self, limit: int) -> list[tuple[Coins, float]] | None:
        return [((side,) * len(self.commitments), 0.5) for side in (OPEN, GRAB)]

    def draw(self, rng: np.random.Generator) -> Coins:
        return (int(rng.random() < 0.5),) * len(self.commitments)


class Semilocal(JointCommitment):
    """In falling order of mean, each box's coin marks it for grabbing, if the marked set stays independent.

    `chances` has each coin's chance, in place of the paper's. A degenerate box is grabbed whether it is marked or not.
    """

    independent = False

    def __init__(
        self, boxes: Sequence[LocalGame], matroid: Independence, chances: Sequence[float] | None = None
    ) -> None:
        # The weights here only list the two choices; `outcomes` and `draw` give the real chances.
        super().__init__([grabbing(local, 0.5) for local in boxes])
        self._boxes, self._matroid = boxes, matroid
        self._unmarked = [GRAB if is_degenerate(local) else OPEN for local in boxes]
        by_mean = sorted(range(len(boxes)), key=lambda i: -mean_and_cost(boxes[i])[0])
        self.given_chances = chances
        chances = [semilocal_chance(local) for local in boxes] if chances is None else chances
        self._chances = {i: chances[i] for i in by_mean if chances[i] > 0}

    def is_same_as(self, other: JointCommitment) -> bool:
        return isinstance(other, Semilocal) and super().is_same_as(other) and self._chances == other._chances

    def marginals(self) -> Sequence[Commitment]:
        """Give each box its own coin, although in play that counts only if the marked set stays independent."""
        return [
            grabbing(local, 1.0 if self._unmarked[i] == GRAB else self._chances.get(i, 0.0))
            for i, local in enumerate(self._boxes)
        ]

    def _coins(self, marked: Sequence[int]) -> Coins:
        coins = self._unmarked.copy()
        for i in marked:
            coins[i] = GRAB
        return tuple(coins)

    def outcomes(self, limit: int) -> list[tuple[Coins, float]] | None:
        branches: list[tuple[list[int], float]] = [([], 1.0)]
        for i, chance in self._chances.items():
            for position, (marked, reach) in enumerate(branches.copy()):
                if self._matroid.rank([*marked, i]) > len(marked):
                    branches[position] = (marked, reach * (1 - chance))
                    branches.append(([*marked, i], reach * chance))
            if chance == 1:
                branches = [(marked, reach) for marked, reach in branches if reach > 0]
            if len(branches) > limit:
                return None
        return [(self._coins(marked), reach) for marked, reach in branches]

    def draw(self, rng: np.random.Generator) -> Coins:
        flips = zip(self._chances.items(), rng.random(len(self._chances)), strict=True)
        return self._coins(self._matroid.greedy(i for (i, chance), uniform in flips if uniform < chance))
