"""Simulated annealing on a policy's gap to OPT, to find single-selection instances on which the policy loses.

Gaps come from a few alternatives that interact, and small instances are quick to score. So the seeded search restarts
from several cores of three, keeps the best, and adds the other alternatives one at a time. A step is accepted if it
loses less than a random share of the merit, and the temperature that bounds this share falls to 0.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from cics_gym import fields
from cics_gym.baselines.solution import Solution
from cics_gym.benchmark.mining.scorers import QUICK_POLICIES, REFUSED, Score, Scorer, make_scorer
from cics_gym.evaluation.expectation import evaluate, gap
from cics_gym.kernels.tiers import compiling_at_once
from cics_gym.model.instance import Instance
from cics_gym.pickling import public
from cics_gym.problems.draws import Draws
from cics_gym.problems.shapes import SHAPES, Shape
from cics_gym.theory.analysis import Analysis

CORE, RESTARTS, MOST = 3, 4, 8
QUICK_STEPS, SLOW_STEPS = 100_000, 3_000
# At first a step may lose this share of the merit, to get out of a local optimum.
START_TEMPERATURE = 0.03


@public
class Mined(NamedTuple):
    """The result of `mine` is the instance on which a policy did worst.

    Attributes:
        instance: The instance.
        gap: The policy's loss against the optimum there, as a share of the optimum's absolute value.
    """

    instance: Instance
    gap: float


class Climber:
    def __init__(self, scorer: Scorer, draws: Draws, report: Callable[[int], None] = lambda _: None) -> None:
        self.scorer, self.shape, self._draws, self._report = scorer, scorer.shape, draws, report
        self._ranges = self.shape.ranges
        self.slots: list[int] = []
        self.score, self._steps = REFUSED, 0

    @property
    def vectors(self) -> list[list[float]]:
        return [list(self.scorer.vectors[slot]) for slot in self.slots]

    def load(self, vectors: list[list[float]]) -> Score:
        self.slots = list(range(len(vectors)))
        placed = [self.scorer.place(slot, slot, vector) for slot, vector in enumerate(vectors)]
        self.score = self.scorer.score(self.slots) if all(placed) else REFUSED
        return self.score

    def search(self, n: int, steps: int) -> None:
        """Spend a third of the steps on the cores, a third on the best of them, and the rest on the whole instance."""
        cores = []
        for _ in range(RESTARTS):
            self.load([self._random_vector() for _ in range(min(n, CORE))])
            self.climb(steps // (3 * RESTARTS))
            cores.append((self.score, self.vectors))
        self.load(max(cores)[1])
        self.climb(steps // 3)
        while len(self.slots) < n:
            self._grow(steps // 100)
        self.climb(steps - self._steps)

    def _random_vector(self) -> list[float]:
        shape, unit = self.shape, self._draws.unit
        while True:
            vector = [low * (high / low) ** math.sqrt(unit()) for low, high in self._ranges]
            vector[-shape.costs :] = [0.01 * 100 ** unit() for _ in range(shape.costs)]
            for start in range(0, shape.parts * shape.support, shape.support):
                vector[start : start + shape.support] = sorted(vector[start : start + shape.support])
            if shape.is_sane(vector):
                return vector

    def _mutated(self, vector: list[float]) -> list[float]:
        unit, below, shape = self._draws.unit, self._draws.below, self.shape
        atoms, kind, size = shape.parts * shape.support, unit(), 0.02 * 100 ** unit()
        if kind < 0.03:
            return self._random_vector()
        if kind < 0.13:  # scale all its values and costs at once
            factor = math.exp(size * (unit() - 0.5))
            changes = {j: factor for j in range(len(vector)) if not atoms <= j < 2 * atoms}
        else:
            changes = {below(len(vector)): math.exp(size * (2 * unit() - 1)) for _ in range(1 + below(3))}
        for j, factor in changes.items():
            vector[j] = min(max(vector[j] * factor, self._ranges[j][0]), self._ranges[j][1])
        return vector

    def _try(self, position: int, vector: list[float], to_beat: float) -> None:
        """Replace the alternative at `position`, or add one after the last, if that scores at least `to_beat`."""
        self._steps += 1
        if self._steps % 200 == 0:
            self._report(self._steps)
        spare = min(set(range(len(self.scorer.vectors))).difference(self.slots))
        if self.shape.is_sane(vector) and self.scorer.place(spare, position, vector):
            slots = [*self.slots[:position], spare, *self.slots[position + 1 :]]
            if (score := self.scorer.score(slots, to_beat)).merit >= to_beat:
                self.slots, self.score = slots, score

    def climb(self, steps: int) -> None:
        for step in range(steps):
            position, temperature = self._draws.below(len(self.slots)), START_TEMPERATURE * (1 - step / steps) ** 2
            vector = self._mutated(list(self.scorer.vectors[self.slots[position]]))
            self._try(position, vector, self.score.merit * (1 - temperature * self._draws.unit()))

    def _grow(self, tries: int) -> None:
        """Add the random alternative that does least harm."""
        position = len(self.slots)
        while len(self.slots) == position:
            self._try(position, self._random_vector(), -math.inf)
        for _ in range(tries):
            self._try(position, self._random_vector(), self.score.merit)


def exact_gap(policy: str, instance: Instance) -> float:
    return gap(evaluate(policy, instance).value, Solution(Analysis(instance)).value, instance.objective) or 0.0


def shape_of(family: str) -> Shape:
    return SHAPES[fields.choice(fields.text(family, "family").upper(), "family", SHAPES)]


def default_steps(policy: str) -> int:
    return QUICK_STEPS if policy in QUICK_POLICIES else SLOW_STEPS


def mine(
    family: str,
    policy: str = "best-commit",
    *,
    n: int = 3,
    steps: int | None = None,
    seed: int = 0,
    report: Callable[[int], None] = lambda _: None,
) -> Mined:
    """Search by hill climbing for an instance on which a policy is far from optimal.

    The instances select one alternative. The search is local, so other seeds may find larger gaps.

    Args:
        family: "PBPI" for partial inspection, "PBOI" for optional inspection, "APB" for additive boxes or "WS" for
            weighing scales. "PBOI" is maximised, and the others are minimised.
        policy: The policy's name.
        n: The number of alternatives, from 1 to 8.
        steps: How many changes to try. By default it is 100,000 for "best-commit", "lookahead", "myopic" and
            "portfolio", which are quick to score, and 3,000 for any other.
        seed: Sets the search.
        report: It is called every 200 steps with the number done.

    Returns:
        The `instance` on which the policy did worst, and its `gap`.

    Raises:
        CICSError: The family or the policy is unknown, or a number is out of range.
    """
    shape, n = shape_of(family), fields.integer(n, "n", 1, MOST)
    steps = fields.integer(default_steps(policy) if steps is None else steps, "steps", least=1)
    climber = Climber(make_scorer(shape, policy, n, False), Draws(f"mine/{fields.integer(seed, 'seed')}"), report)
    with compiling_at_once():
        climber.search(n, steps)
    instance = climber.scorer.instance(climber.slots)
    return Mined(instance, exact_gap(policy, instance))
