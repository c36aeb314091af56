"""The non-adaptive policy, which chooses by means before any inspection. Its cost is known exactly at any size."""

import math
from typing import NamedTuple

from cics_gym.baselines.heuristics.frugal import frugal_algorithm, has_frugal_algorithm
from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.errors import LimitError
from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import ACCEPT, STOP, Game, Move, State
from cics_gym.model.offline.optimiser import Best, Optimiser, Selection, proven_best
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.sampled_bound import NODES_PER_DRAW, limited, optimiser_for


class _Route(NamedTuple):
    start: State
    choice: Best

    def passes(self, state: State) -> bool:
        """Say whether finishing and accepting the chosen alternatives in turn can lead to `state`."""
        chosen, taken = self.choice.additions, Game.selection(state) - Game.selection(self.start)
        moved = {i for i, (now, before) in enumerate(zip(state, self.start, strict=True)) if now != before}
        return moved <= {*chosen[: len(taken) + 1]} and taken == {*chosen[: len(taken)]}


class NonAdaptivePolicy(Policy):
    """This policy finishes and accepts the chosen alternatives. From a state off that path, it chooses anew."""

    def __init__(self, analysis: Analysis, start: State) -> None:
        super().__init__(analysis)
        self._first = self._last = self._route(start)
        self.choice = self._first.choice

    def _route(self, state: State) -> _Route:
        game = self.game
        means, accepted = self.analysis.surrogates.mean[self.analysis.table_states(state)], game.selection(state)
        choice = any_optimiser(self.analysis).solve(means, accepted)
        is_cut_short = choice.lower < choice.cost
        if is_cut_short and not accepted and has_frugal_algorithm(game.constraint):
            choice = min(choice, frugal_choice(self.analysis, means)._replace(lower=choice.lower), key=lambda x: x.cost)
        return _Route(state, choice)

    def decide(self, state: State, memory: Memory) -> Odds:
        if self._first.passes(state):
            self._last = self._first
        elif not self._last.passes(state):
            with limited(any_optimiser(self.analysis), math.inf, NODES_PER_DRAW):
                self._last = self._route(state)
        tables, accepted = self.analysis.tables, self.game.selection(state)
        if (i := next((i for i in self._last.choice.additions if i not in accepted), None)) is None:
            return [(STOP, 1.0)]
        action = self.analysis.surrogates.finish_action[tables.first_state[i] + state[i]]
        return [(Move(i, int(tables.slot[action]) if self.game.mdps[i].actions[state[i]] else ACCEPT), 1.0)]


class _FrugalStandIn(Optimiser):
    """A stand-in serves a user's variant of a textbook problem, whose optimum we cannot find. It proves no bound."""

    def __init__(self, analysis: Analysis, obstacle: LimitError) -> None:
        super().__init__()
        self._analysis, self._obstacle = analysis, obstacle

    def solve(self, costs: Floats, accepted: Selection = frozenset()) -> Best:
        if accepted:
            raise self._obstacle
        return frugal_choice(self._analysis, costs)._replace(lower=-math.inf)


def any_optimiser(analysis: Analysis) -> Optimiser:
    try:
        return optimiser_for(analysis.game)
    except LimitError as obstacle:
        if not has_frugal_algorithm(analysis.game.constraint):
            raise
        return _FrugalStandIn(analysis, obstacle)


def frugal_choice(analysis: Analysis, costs: Floats) -> Best:
    """Return what the frugal algorithm selects. The result's `lower` is not a bound."""
    game = analysis.game
    picks = [i for i in frugal_algorithm(game.constraint).picks(costs.tolist()) if game.sign > 0 or costs[i] < 0]
    return proven_best(picks, costs, game.stop_cost(frozenset(picks)))
