"""Observations outside a running environment, for evaluating a learned policy on a whole tree of states."""

from collections.abc import Sequence

import numpy as np

from cics_gym.envs.observations.encoding import TINY, Encoding
from cics_gym.envs.observations.layout import ACCEPTED_COLUMN, IN_PLAY_COLUMN, LIMIT, ROOM_COLUMN, STATUS, Layout
from cics_gym.kernels.arrays import Array
from cics_gym.model.game import ACCEPTED, MAX_REMEMBERED, Game, State
from cics_gym.problems.source import Source
from cics_gym.theory.tables import Tables

# A selection determines each alternative's status columns, and whether one may stop.
_Status = tuple[Array, bool]


class Observer:
    """An observer makes observations and masks for any states of one instance. The step kernel is a copy of it."""

    def __init__(self, game: Game, observation: str = "raw", layout: Layout | None = None) -> None:
        encoding = Encoding(Source.of([game.instance]), layout.observation if layout else observation, layout)
        self.game, self.layout, self._first = game, encoding.layout, encoding.tables.first_state[:-1]
        features, sizes = encoding.features, np.diff(encoding.tables.first_state)
        total = max(features.scale.max(), features.template_scale[0])
        self.scale = float(total) or 1.0
        shares = np.zeros((sizes.sum(), len(features.money)))
        if total > 0:
            shares[:] = np.repeat(features.scale, sizes)[:, None] / total
            shares[:, shares.shape[1] - len(self.layout.constraint) :] = features.template_scale[0] / total
        fixed = np.hstack([features.parameters, features.constraint[0, : game.n]])
        status = np.zeros((sizes.sum(), len(STATUS)), np.float32)
        rows = np.hstack([status, features.state, np.repeat(fixed, sizes, axis=0)])
        factors = np.where(features.money, np.maximum(shares, TINY), 1.0).astype(np.float32)
        self._rows = np.clip(rows * factors, -LIMIT, LIMIT)
        self._legal, self._selections = _local_masks(encoding.tables, self.layout.slots), dict[bytes, _Status]()

    def observe(self, states: Sequence[State]) -> tuple[Array, Array]:
        """Return the observations (states, size) and the boolean masks (states, actions)."""
        game, layout = self.game, self.layout
        local = np.array(states, np.int64)
        rows, accepted = self._first + np.maximum(local, 0), local == ACCEPTED
        statuses, may_stop = (np.array(each) for each in zip(*map(self._status_of, accepted), strict=True))
        blocks = np.zeros((len(states), layout.n, self._rows.shape[1]), np.float32)
        blocks[:, : game.n] = self._rows[rows]
        # An accepted alternative's state no longer matters, and is blanked.
        blocks[:, : game.n, len(STATUS) : len(STATUS) + len(layout.state)][accepted] = 0
        blocks[:, : game.n, : len(STATUS)] = statuses
        masks = np.zeros((len(states), layout.actions), np.bool_)
        if game.instance.has_infinite_values:  # then whether one may be accepted can depend on the others
            for mask, state in zip(masks, states, strict=True):
                mask[[layout.encode(move) for move in game.moves(state)]] = True
        else:
            legal = self._legal[rows] & (statuses[:, :, IN_PLAY_COLUMN, None] > 0)
            masks[:, : legal[0].size], masks[:, -1] = legal.reshape(len(states), -1), may_stop
        return blocks.reshape(len(states), -1), masks

    def _status_of(self, accepted: Array) -> _Status:
        if (key := accepted.tobytes()) not in self._selections:
            if len(self._selections) * len(key) > MAX_REMEMBERED:
                self._selections.clear()
            game, selection = self.game, frozenset(np.flatnonzero(accepted).tolist())
            status = np.zeros((game.n, len(STATUS)), np.float32)
            status[game.candidates(selection), IN_PLAY_COLUMN] = status[accepted, ACCEPTED_COLUMN] = 1
            for members, left in game.quota_groups(selection) or ():
                status[members, ROOM_COLUMN] = 1 / left
            self._selections[key] = status, game.stop_cost(selection) < np.inf
        return self._selections[key]


def _local_masks(tables: Tables, slots: int) -> Array:
    """Return, for each state, its alternative's part of the mask while that alternative is in play."""
    legal = np.zeros((len(tables.value), slots + 1), np.bool_)
    legal[np.repeat(np.arange(len(legal)), np.diff(tables.first_action)), tables.slot] = True
    legal[:, -1] = tables.value < np.inf
    return legal
