"""Observations outside a running environment, for evaluating a learned policy on a whole tree of states."""

from collections.abc import Sequence

import numpy as np

from cics_gym.envs.observations.encoding import TINY, Encoding
from cics_gym.envs.observations.layout import ACCEPTED_COLUMN, IN_PLAY_COLUMN, LIMIT, ROOM_COLUMN, STATUS, Layout
from cics_gym.envs.observations.scrambling import Scrambler
from cics_gym.kernels.arrays import Array, Ints, row_keys
from cics_gym.model.game import ACCEPTED, MAX_REMEMBERED, Game, State
from cics_gym.problems.source import Source
from cics_gym.theory.tables import Tables


class Observer:
    """An observer makes observations and masks for any states of one instance, or of several of one size.

    The step kernel is a copy of it.
    """

    def __init__(self, game: Game | Sequence[Game], observation: str = "raw", layout: Layout | None = None) -> None:
        self._games = games = [game] if isinstance(game, Game) else game
        source, n = Source.of([each.instance for each in games]), games[0].n
        encoding = Encoding(source, layout.observation if layout else observation, layout)
        self.layout, self.tables, features = encoding.layout, encoding.tables, encoding.features
        self._first, sizes = self.tables.first_state[:-1].reshape(-1, n), np.diff(self.tables.first_state)
        totals = np.maximum(features.scale.reshape(-1, n).max(axis=1), features.template_scale)
        totals[totals == 0] = 1.0
        self.scale = float(totals[0])  # what the first instance's money is divided by
        shares = np.empty((len(sizes), len(features.money)))
        shares[:] = (features.scale / totals.repeat(n))[:, None]
        shares[:, shares.shape[1] - len(self.layout.constraint) :] = (features.template_scale / totals).repeat(n)[
            :, None
        ]
        fixed = np.hstack([features.parameters, np.concatenate(features.constraint[:, :n])])
        status = np.zeros((sizes.sum(), len(STATUS)), np.float32)
        rows = np.hstack([status, features.state, np.repeat(fixed, sizes, axis=0)])
        factors = np.where(features.money, np.maximum(shares, TINY), 1.0).astype(np.float32)
        # For each state of each alternative, these are its block without the status, and its part of the mask.
        self._blocks = np.clip(rows * np.repeat(factors, sizes, axis=0), -LIMIT, LIMIT)
        self.legal = _local_masks(self.tables, self.layout.slots)
        self._selections: dict[bytes, Array] = {}

    def observe(self, states: Sequence[State] | Ints, games: Ints | None = None) -> tuple[Array, Array]:
        """Return the observations (states, size) and the boolean masks (states, actions) of states of these games."""
        observations, masks = self.observe_plainly(states, games)
        return self._shown(observations), masks

    def _shown(self, observations: Array) -> Array:
        return observations if self.layout.scramble is None else Scrambler(self.layout)(observations)

    def blocks(self) -> Array:
        """Return the block of each state of each alternative, as it is shown while that alternative is in play."""
        blocks = self._blocks.copy()
        blocks[:, IN_PLAY_COLUMN] = 1
        return self._shown(blocks)

    def observe_plainly(self, states: Sequence[State] | Ints, games: Ints | None = None) -> tuple[Array, Array]:
        """Do as `observe` does, but never scramble."""
        local, layout, n = np.array(states, np.int64), self.layout, self._games[0].n
        games = np.zeros(len(local), np.int64) if games is None else games
        rows, accepted = self._first[games] + np.maximum(local, 0), local == ACCEPTED
        statuses, may_stop = self._statuses(games, accepted)
        blocks = np.zeros((len(local), layout.n, self._blocks.shape[1]), np.float32)
        blocks[:, :n] = self._blocks[rows]
        # An accepted alternative's state no longer matters, and is blanked.
        blocks[:, :n, len(STATUS) : len(STATUS) + len(layout.state)][accepted] = 0
        blocks[:, :n, : len(STATUS)] = statuses
        masks = np.zeros((len(local), layout.actions), np.bool_)
        if any(each.instance.has_infinite_values for each in self._games):  # an accept can then depend on the others
            for mask, game, state in zip(masks, games, local.tolist(), strict=True):
                mask[[layout.encode(move) for move in self._games[game].moves(tuple(state))]] = True
        else:
            legal = self.legal[rows] & (statuses[:, :, IN_PLAY_COLUMN, None] > 0)
            masks[:, : legal[0].size], masks[:, -1] = legal.reshape(len(local), -1), may_stop
        return blocks.reshape(len(local), -1), masks

    def _statuses(self, games: Ints, accepted: Array) -> tuple[Array, Array]:
        """Give each alternative's status columns, and whether one may stop. Both follow from the selection."""
        if len(self._selections) * accepted.shape[1] > MAX_REMEMBERED:
            self._selections.clear()
        keys = row_keys(np.column_stack([games, accepted]))
        distinct = dict(zip(keys, range(len(keys)), strict=True))
        for key in distinct.keys() - self._selections.keys():
            game, own = self._games[games[distinct[key]]], accepted[distinct[key]]
            selection = frozenset(np.flatnonzero(own).tolist())
            status = np.zeros((game.n, len(STATUS)), np.float32)
            status[game.candidates(selection), IN_PLAY_COLUMN] = status[own, ACCEPTED_COLUMN] = 1
            for members, left in game.quota_groups(selection) or ():
                status[members, ROOM_COLUMN] = 1 / left
            self._selections[key] = np.append(status, np.float32(game.stop_cost(selection) < np.inf))
        found = np.array([self._selections[key] for key in keys])
        return found[:, :-1].reshape(*accepted.shape, len(STATUS)), found[:, -1] > 0


def _local_masks(tables: Tables, slots: int) -> Array:
    """Return, for each state, its alternative's part of the mask while that alternative is in play."""
    legal = np.zeros((len(tables.value), slots + 1), np.bool_)
    legal[np.repeat(np.arange(len(legal)), np.diff(tables.first_action)), tables.slot] = True
    legal[:, -1] = tables.value < np.inf
    return legal
