"""The planner as a policy on one instance. With the true curves it is `sampled-lookahead`."""

from collections.abc import Sequence

import numpy as np

from cics_gym.baselines.planner.planner import Curves, Planner
from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.kernels.arrays import Ints
from cics_gym.model.game import ACCEPT, ACCEPTED, STOP, Move, State
from cics_gym.theory.analysis import Analysis


class PlannerPolicy(Policy):
    """`curves` number the states as the analysis does, and count `unit` as 1. By default they are the true ones."""

    side_by_side = 256

    def __init__(self, analysis: Analysis, curves: Curves | None = None, unit: float = 1.0) -> None:
        super().__init__(analysis)
        game, tables = self.game, analysis.tables
        self._planner = Planner(game.constraint, game.n, game.instance.objective, unit)
        self._curves = curves or Curves.of(tables, analysis.surrogates)
        self._width = int(tables.slot.max(initial=-1)) + 2

    def decide(self, state: State, memory: Memory) -> Odds:
        return self.decide_many([(state, memory)])[0]

    def decide_many(self, points: Sequence[tuple[State, Memory]]) -> list[Odds]:
        game, width = self.game, self._width
        local = np.array([state for state, _ in points], np.int64)
        # An action that an alternative lacks, or one of an alternative that is out of play, has no finite loss anyway.
        masks = np.full((len(points), game.n * width + 1), not game.instance.has_infinite_values)
        for mask, (state, _) in zip(masks, points, strict=True):
            if game.instance.has_infinite_values:
                mask[[-1 if i < 0 else i * width + slot % width for i, slot in game.moves(state)]] = True
            mask[-1] = game.stop_cost(game.selection(state)) < np.inf
        states: Ints = self.analysis.tables.first_state[:-1] + np.maximum(local, 0)
        actions = self._planner.best_actions(self._curves, states, local == ACCEPTED, masks)
        chosen = [divmod(action, width) for action in actions.tolist()]
        return [[(STOP if i == game.n else Move(i, ACCEPT if slot == width - 1 else slot), 1.0)] for i, slot in chosen]
