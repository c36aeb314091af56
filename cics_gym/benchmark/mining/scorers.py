"""Scoring a candidate during the search."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cics_gym.baselines.policies import make_policy
from cics_gym.baselines.solution import Solution
from cics_gym.benchmark.mining import quick_policies
from cics_gym.benchmark.mining.slot_tables import ATOMS_PER_STATE, make_slot_tables, rewrite
from cics_gym.evaluation.expectation import expected_cost
from cics_gym.kernels.tiers import BoundKernel, compiling_at_once
from cics_gym.model.instance import Instance
from cics_gym.problems.draws import Draws
from cics_gym.problems.shapes import NOISE, Shape, perturbed
from cics_gym.solver import search
from cics_gym.solver.forms import QuotaForm
from cics_gym.solver.stack import SOLVED, UNSTARTED
from cics_gym.solver.workspace import Extents, Workspace
from cics_gym.theory.analysis import Analysis

# A policy's cost is the least of its kernels'. In `portfolio`, `best-commit` does as well as `index` and `commit`.
QUICK_POLICIES: dict[str, list[Callable[..., float]]] = {
    "best-commit": [quick_policies.best_commit],
    "lookahead": [quick_policies.lookahead],
    "myopic": [quick_policies.myopic],
    "portfolio": [quick_policies.lookahead, quick_policies.myopic, quick_policies.best_commit],
}
STACK = 2_000
MOST_WORK = 3_000_000
# A gap is 0 almost everywhere, so the distance from the bound, which it can never pass, points the way.
GUIDANCE = 0.05
# The score is scaled down if the estimated chance of touching a third alternative is below this.
WANTED_REACH = 0.06


class Score(NamedTuple):
    merit: float
    gap: float


REFUSED = Score(-math.inf, 0.0)


class Scorer(ABC):
    """A scorer holds up to `most` alternatives in slots. A trial goes in a spare slot, so rejecting it is free."""

    @compiling_at_once()
    def __init__(self, shape: Shape, most: int, keep_three: bool) -> None:
        self.shape, self._keep_three = shape, keep_three
        self._template, self._slot_tables = make_slot_tables(shape, most + 1)
        self._cap = 0.0 if shape.objective == "max" else math.inf
        tables, states = self._slot_tables.tables, np.diff(self._slot_tables.tables.first_state)
        # No run of an MDP is longer than it has states, and one state may come to hold all of its slot's atoms.
        extents = Extents.of(tables, self._slot_tables.atoms, states)
        extents = extents._replace(atoms=[len(self._template.tables.value) * ATOMS_PER_STATE])
        extents = extents.any_mix_of(most)
        # Keys depend only on what a state holds, so the memo's entries stay right from one candidate to the next.
        self._workspace = Workspace(self._slot_tables.atoms, extents, most, quota=1, memo_entries=1 << 14)
        stack = np.zeros((STACK, most + 1), np.int64), np.zeros(STACK)
        self._scratch: tuple[Any, ...] = (self._cap, self._workspace.for_bound, *stack)
        self._rewrite = BoundKernel(rewrite, self._template, self._slot_tables, 0, np.zeros(1))
        examples = self._slot_tables, np.zeros(1, np.int64), *self._scratch
        self._bound = BoundKernel(quick_policies.bound_and_reach, *examples)
        self.vectors: list[Sequence[float]] = [()] * (most + 1)

    def place(self, slot: int, position: int, vector: Sequence[float]) -> bool:
        """Put into `slot` a candidate for the instance's alternative number `position`."""
        self.vectors[slot] = vector
        return self._rewrite.run(self._template, self._slot_tables, slot, np.array(vector))

    def limit_branches(self, most: int) -> None:
        """Pass over a candidate whose best commitments take more to find. Near-ties can make that take seconds."""
        self._slot_tables.branch_limit[0] = most

    def instance(self, slots: Sequence[int]) -> Instance:
        return Instance([self.shape.build(self.vectors[slot]) for slot in slots], objective=self.shape.objective)

    def score(self, slots: Sequence[int], to_beat: float = -math.inf) -> Score:
        """Score the instance in these slots, or return REFUSED if its merit is sure to be below `to_beat`."""
        bound, reach = self._bound.run(self._slot_tables, np.array(slots), *self._scratch)
        share = min(1.0, 0.3 + 0.7 * reach / WANTED_REACH) if self._keep_three else 1.0
        if bound == 0:
            return REFUSED
        for cost in itertools.accumulate(self._costs(slots), min):
            # Under maximisation OPT is at least the policy's utility, so this is never below the gap.
            ceiling = (cost - bound) / max(1e-9, min(abs(bound), abs(cost)))
            if cost == -math.inf or share * (1 + GUIDANCE) * ceiling < to_beat:
                return REFUSED
        optimum = self._optimum(slots)
        gap = (cost - optimum) / abs(optimum) if optimum else 0.0
        return Score(share * (gap + GUIDANCE * min(ceiling, 0.1)), gap)

    @abstractmethod
    def _costs(self, slots: Sequence[int]) -> Iterator[float]:
        """Yield costs, of which the least is the policy's."""

    @abstractmethod
    def _optimum(self, slots: Sequence[int]) -> float: ...


class _AnyPolicyScorer(Scorer):
    def __init__(self, shape: Shape, most: int, keep_three: bool, policy: str) -> None:
        super().__init__(shape, most, keep_three)
        self._policy = policy

    def _costs(self, slots: Sequence[int]) -> Iterator[float]:
        self._analysis = Analysis(self.instance(slots))
        yield expected_cost(make_policy(self._policy, self._analysis)).value

    def _optimum(self, slots: Sequence[int]) -> float:
        return self._analysis.game.sign * Solution(self._analysis).value


class _QuickScorer(Scorer):
    @compiling_at_once()
    def __init__(self, shape: Shape, most: int, keep_three: bool, policy: str) -> None:
        super().__init__(shape, most, keep_three)
        slot_tables = self._slot_tables
        examples = slot_tables, np.zeros(1, np.int64), *self._scratch
        self._kernels = [BoundKernel(each, *examples) for each in QUICK_POLICIES[policy]]
        self._searched = (QuotaForm(slot_tables.facts, self._cap, 1), slot_tables.tables, slot_tables.atoms)
        self._advance = BoundKernel(search.advance, *self._searched, self._workspace.arrays(most))

    def _costs(self, slots: Sequence[int]) -> Iterator[float]:
        return (each.run(self._slot_tables, np.array(slots), *self._scratch) for each in self._kernels)

    def _optimum(self, slots: Sequence[int]) -> float:
        self._workspace.forget_past(1 / 4)
        work = self._workspace.arrays(len(slots))
        stack = work.stack
        stack.rows[0], stack.depth[0], work.budget[0] = self._slot_tables.starts[slots, 0], UNSTARTED, MOST_WORK
        self._advance.run(*self._searched, work)
        # A candidate that is slow to solve is passed over, by treating the policy as optimal on it.
        return stack.frames["best"].item(0) if stack.depth[0] == SOLVED else min(self._costs(slots))


class NoisyScorer(_QuickScorer):
    """A noisy scorer averages over a few fixed perturbations, so that a gap which rests on a near-tie scores badly."""

    def __init__(
        self, shape: Shape, most: int, keep_three: bool, policy: str, copies: int, noise: float = NOISE
    ) -> None:
        super().__init__(shape, most, keep_three, policy)
        draws, ones = Draws("noise"), [1.0] * len(shape.ranges)
        self._noise = np.array([[perturbed(ones, draws, noise) for _ in range(most)] for _ in range(copies)])
        self._copies = [_QuickScorer(shape, most, keep_three, policy) for _ in range(copies)]

    def limit_branches(self, most: int) -> None:
        for scorer in self._copies:
            scorer.limit_branches(most)

    def place(self, slot: int, position: int, vector: Sequence[float]) -> bool:
        self.vectors[slot] = vector
        pairs = zip(self._copies, self._noise[:, position], strict=True)
        return all(scorer.place(slot, position, (noise * vector).tolist()) for scorer, noise in pairs)

    def score(self, slots: Sequence[int], to_beat: float = -math.inf) -> Score:
        scores = []
        for scorer in self._copies:
            # One copy far below `to_beat` is not made up for by the others.
            scores.append(scorer.score(slots, to_beat / 2))
            if scores[-1].merit < to_beat / 2:
                return REFUSED
        return Score(*[sum(column) / len(scores) for column in zip(*scores, strict=True)])


def make_scorer(shape: Shape, policy: str, most: int, keep_three: bool) -> Scorer:
    return (_QuickScorer if policy in QUICK_POLICIES else _AnyPolicyScorer)(shape, most, keep_three, policy)
