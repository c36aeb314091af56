"""Observations outside a running environment, for evaluating a learned policy on a whole tree of states."""

from collections.abc import Sequence

import numpy as np

from cics_gym.envs.observations.encoding import TINY, Encoding
from cics_gym.envs.observations.layout import LIMIT, STATUS, Layout
from cics_gym.kernels.arrays import Array, Floats
from cics_gym.model.game import ACCEPTED, Game, State
from cics_gym.problems.source import Source


class Observer:
    """Observations and masks for any states of one instance. The environment's kernel is a copy of this."""

    def __init__(self, game: Game, observation: str = "raw", layout: Layout | None = None) -> None:
        encoding = Encoding(Source.of([game.instance]), layout.observation if layout else observation, layout)
        self.game, self.layout, self._first = game, encoding.layout, encoding.tables.first_state[:-1]
        features, sizes = encoding.features, np.diff(encoding.tables.first_state)
        total = max(features.scale.max(), features.frame_scale[0])
        self.scale = float(total) or 1.0
        shares = np.zeros((sizes.sum(), len(features.money)))
        if total > 0:
            shares[:] = np.repeat(features.scale, sizes)[:, None] / total
            shares[:, shares.shape[1] - len(self.layout.constraint) :] = features.frame_scale[0] / total
        fixed = np.hstack([features.parameters, features.constraint[0, : game.n]])
        status = np.zeros((sizes.sum(), len(STATUS)), np.float32)
        rows = np.hstack([status, features.state, np.repeat(fixed, sizes, axis=0)])
        factors = np.where(features.money, np.maximum(shares, TINY), 1.0).astype(np.float32)
        self._rows = np.clip(rows * factors, -LIMIT, LIMIT)

    def observe(self, states: Sequence[State]) -> tuple[Array, Array]:
        """Observations (states, size) and boolean masks (states, actions)."""
        game, layout = self.game, self.layout
        local = np.array(states, np.int64)
        blocks = np.zeros((len(states), layout.n, self._rows.shape[1]), np.float32)
        blocks[:, : game.n] = self._rows[self._first + np.maximum(local, 0)]
        # An accepted alternative's state no longer matters, and is blanked.
        blocks[:, : game.n, len(STATUS) : len(STATUS) + len(layout.state)][local == ACCEPTED] = 0
        masks = np.zeros((len(states), layout.actions), np.bool_)
        statuses: dict[frozenset[int], Floats] = {}
        for row, state in enumerate(states):
            selection = game.selection(state)
            if selection not in statuses:
                statuses[selection] = self._status(selection)
            blocks[row, : game.n, : len(STATUS)] = statuses[selection]
            masks[row, [layout.encode(move) for move in game.moves(state)]] = True
        return blocks.reshape(len(states), -1), masks

    def _status(self, selection: frozenset[int]) -> Floats:
        game = self.game
        in_play, accepted, room = status = np.zeros((len(STATUS), game.n))
        in_play[game.candidates(selection)] = accepted[list(selection)] = 1
        for members, left in game.quota_groups(selection) or ():
            room[members] = 1 / left
        return status.T
