"""`replan`: certainty-equivalent control. Solve the offline problem, advance a chosen alternative, and solve again.

Accepting reveals nothing, so it waits until every chosen alternative is finished. An unfinished alternative weighs
`index + caution * (mean surrogate - index)`. Of the chosen, the one whose mean is furthest from its index is advanced
first, since it is the likeliest to change the plan.
"""

import math
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.committing.committing_rules import commit_jointly
from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.errors import LimitError, NotApplicableError
from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import ACCEPT, STOP, Move, State
from cics_gym.model.offline.optimiser import Optimiser, Selection
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.sampled_bound import NODES_PER_DRAW, limited, optimiser_for
from cics_gym.theory.local.water_filling import Surrogates, water_fill

# Beyond matroids this was chosen on the validation sets, where 0 is about level with it. Under a matroid it is 0.
CAUTION = 0.25
# Weights are perturbed by this share of the instance's reach. Then no two selections tie, and no decision depends
# on which problems the solver has seen before.
PERTURBATION = 1e-9
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
MOST_DECISIONS_KEPT = 2_000_000  # times the alternatives


class Plan(NamedTuple):
    weights: Floats
    accepted: Selection
    additions: list[int]


class ReplanPolicy(Policy):
    """This policy takes the best action in an alternative's local game, against the weight at which it leaves the plan.

    With `commitments`, the name of a committing rule, alternatives keep to that rule's likeliest choices instead.
    """

    replans = True

    def __init__(self, analysis: Analysis, caution: float | None = None, commitments: str | None = None) -> None:
        super().__init__(analysis)
        try:
            optimiser_for(self.game)
        except LimitError as error:
            raise NotApplicableError(str(error)) from None
        if caution is None:
            caution = 0.0 if self.game.matroid else CAUTION
        self._is_committed = commitments is not None
        self._surrogates = _committed(analysis, commitments) if commitments else analysis.surrogates
        self._spread = _spreads(self._surrogates)
        self._weights = self._surrogates.index + caution * self._spread
        self._perturbations = 0.0 if self.game.matroid else self._make_perturbations()
        self._plan: Plan | None = None
        self._decided: dict[State, Move] = {}

    @property
    def _optimiser(self) -> Optimiser:
        """Fetch the optimiser from the game, which keeps it and leaves it out of copies."""
        return optimiser_for(self.game)

    def _make_perturbations(self) -> Floats:
        size = self.analysis.reach
        if size == math.inf:
            size = float(np.abs(self._weights[np.isfinite(self._weights)]).max(initial=0.0)) or 1.0
        return PERTURBATION * size * (1 + np.sqrt(np.arange(1, self.game.n + 1) * GOLDEN_RATIO % 1)) / 2

    def decide(self, state: State, memory: Memory) -> Odds:
        if state not in self._decided:
            if len(self._decided) * self.game.n > MOST_DECISIONS_KEPT:
                self._decided.clear()
            with limited(self._optimiser, math.inf, NODES_PER_DRAW):
                self._decided[state] = self._move(state)
        return [(self._decided[state], 1.0)]

    def move_and_urgencies(self, state: State) -> tuple[Move, dict[int, float]]:
        """Return the policy's move, and the urgency of each alternative that the plan would allow to move now."""
        with limited(self._optimiser, math.inf, NODES_PER_DRAW):
            move = self._move(state)
        assert self._plan is not None
        chosen, spreads = self._plan.additions, self._spread[self.analysis.table_states(state)]
        uncertain = {i: float(spreads[i]) for i in chosen if spreads[i] > 0}
        unfinished = [i for i in chosen if self.game.mdps[i].actions[state[i]]]
        return move, uncertain or dict.fromkeys(unfinished or chosen, 1.0)

    def _move(self, state: State) -> Move:
        states, mdps = self.analysis.table_states(state), self.game.mdps
        plan = self._plan = self._updated_plan(self._weights[states] + self._perturbations, self.game.selection(state))
        unfinished = [i for i in plan.additions if mdps[i].actions[state[i]]]
        if not unfinished:
            return Move(plan.additions[0], ACCEPT) if plan.additions else STOP
        i = max(sorted(unfinished), key=self._spread[states].__getitem__)
        actions, tables = mdps[i].actions[state[i]], self.analysis.tables
        if self._is_committed or len(actions) == 1 or self._spread[states[i]] == 0:
            return Move(i, tables.slot.item(self._surrogates.index_action[states[i]]))
        return Move(i, actions[self.analysis.local_games[i].best_action(state[i], self._leaving_weight(plan, i))].slot)

    def _updated_plan(self, weights: Floats, accepted: Selection) -> Plan:
        """Solve again, unless the last plan's members' weights have only fallen and the others' only risen."""
        if plan := self._plan:
            done, rest = len(accepted) - len(plan.accepted), np.ones(len(weights), np.bool_)
            if done >= 0 and accepted == plan.accepted.union(plan.additions[:done]):
                left = plan.additions[done:]
                rest[[*accepted, *left]] = False
                if (weights[left] <= plan.weights[left]).all() and (weights[rest] >= plan.weights[rest]).all():
                    return Plan(weights, accepted, left)
        return Plan(weights, accepted, self._optimiser.solve(weights, accepted).additions)

    def _leaving_weight(self, plan: Plan, i: int) -> float:
        without = plan.weights.copy()
        without[i] = math.inf
        others = [j for j in plan.additions if j != i]
        rest = math.fsum(plan.weights[others].tolist()) + self.game.stop_cost(plan.accepted.union(plan.additions))
        return self._optimiser.solve(without, plan.accepted).cost - rest


def _committed(analysis: Analysis, rule: str) -> Surrogates:
    marginals = commit_jointly(rule, analysis).marginals()
    choices = [each.choices[int(np.argmax(each.weights))] for each in marginals]
    return water_fill(analysis.tables, np.concatenate(choices))


def _spreads(surrogates: Surrogates) -> Floats:
    """Return each state's mean surrogate less its index. An infinite value counts as just a very bad one."""
    if np.isfinite(surrogates.mean).all():
        return np.maximum(surrogates.mean - surrogates.index, 0.0)
    atoms = surrogates.atoms
    worst = 3 * float(np.abs(atoms.value[np.isfinite(atoms.value)]).max(initial=0.0))
    capped = np.minimum(atoms.value, worst)
    spans = zip(atoms.begin.tolist(), atoms.end.tolist(), strict=True)
    return np.array([atoms.prob[begin:end] @ (capped[begin:end] - capped[begin]) for begin, end in spans])
