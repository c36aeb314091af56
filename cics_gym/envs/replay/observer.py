"""Observations of recorded cases. They have the suite's blocks, with the same columns whatever the cases are.

All that describes an alternative comes from the training cases, and so does the scale of money.
"""

import numpy as np

from cics_gym.baselines.recorded.marginals import marginals_of
from cics_gym.baselines.recorded.rule import NO_LABEL, Seen
from cics_gym.envs.observations.layout import (
    ACCEPTED_COLUMN,
    IN_PLAY_COLUMN,
    LIMIT,
    ROOM_COLUMN,
    STATUS,
    Column,
    Layout,
)
from cics_gym.kernels.arrays import Array, Floats
from cics_gym.model.cases import Cases

RECORDED_FAMILY = "recorded"
QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
STATE_COLUMNS = (Column("value", True), Column("terminal", False), Column("rank", False), Column("agreeing", False))
VALUE_COLUMN, TERMINAL_COLUMN, RANK_COLUMN, AGREEING_COLUMN, INDEX_COLUMN = range(len(STATUS), len(STATUS) + 5)
PARAMETER_COLUMNS = (
    *[Column(name, True) for name in ("cost", "mean_value", "mean_outcome")],
    *[Column(f"quantiles[{at}]", True) for at in range(len(QUANTILES))],
    *[Column(name, False) for name in ("correlation", "position")],
)


def case_layout(cases: Cases, observation: str) -> Layout:
    state = (*STATE_COLUMNS, Column("index", True)) if observation == "index" else STATE_COLUMNS
    return Layout(
        cases.n, 1, observation, cases.objective, [RECORDED_FAMILY], ["uniform"], state, PARAMETER_COLUMNS, ()
    )


def is_for_cases(layout: Layout) -> bool:
    return RECORDED_FAMILY in layout.families


class CaseObserver:
    """A case observer makes observations for any states. The environment's kernel is a copy of `observe`."""

    def __init__(self, train: Cases, observation: str) -> None:
        self.layout, self._marginals = case_layout(train, observation), marginals_of(train)
        self._sign, self._k = train.sign, train.k
        self.scale = float(max(np.abs(each).max() for each in (train.costs, train.values, train.payments))) or 1.0
        # `opening` holds each alternative's block at the start of an episode.
        self.opening = np.zeros((train.n, len(self.layout.columns)), np.float32)
        self.opening[:, IN_PLAY_COLUMN], self.opening[:, ROOM_COLUMN] = 1, 1 / train.k
        self.opening[:, -len(PARAMETER_COLUMNS) :] = self._parameters(train)
        if observation == "index":
            self.opening[:, INDEX_COLUMN] = self.shown(self._marginals.indices)

    def _parameters(self, train: Cases) -> Floats:
        means = train.values.mean(axis=0), train.payments.mean(axis=0)
        money = np.vstack([train.costs, *means, np.quantile(train.values, QUANTILES, axis=0)]) / self.scale
        # Two alternatives can be alike on their own and differ in whom they go with, so each also has its position.
        return np.vstack([money, self._correlations(train), np.arange(train.n) / train.n]).T

    def _correlations(self, train: Cases) -> Floats:
        """Return each alternative's mean rank correlation with the others."""
        centred = self.ranks(train.sign * train.values) - 0.5
        lengths = np.linalg.norm(centred, axis=0)
        units = centred / np.where(lengths > 0, lengths, 1.0)
        with_others = units * (units.sum(axis=1, keepdims=True) - units)
        return with_others.sum(axis=0) / max(1, train.n - 1)

    def shown(self, costs: Floats) -> Floats:
        """Convert values, given as costs, to the units of an observation."""
        return np.clip(self._sign * costs / self.scale + 0.0, -LIMIT, LIMIT)

    def ranks(self, costs: Floats) -> Floats:
        return self._marginals.ranks(costs)

    def observe(self, seen: Seen) -> Array:
        """Return the observations (episodes, size) of episodes that have not ended."""
        opened, in_play = seen.opened, ~seen.accepted
        blocks = np.repeat(self.opening[None], len(opened), axis=0)
        blocks[..., IN_PLAY_COLUMN], blocks[..., ACCEPTED_COLUMN] = in_play, seen.accepted
        blocks[..., ROOM_COLUMN] = in_play / (self._k - seen.accepted.sum(axis=1, keepdims=True))
        # An accepted alternative's state stays, since it still says something about the others.
        blocks[..., VALUE_COLUMN], blocks[..., TERMINAL_COLUMN] = np.nan_to_num(self.shown(seen.values)), opened
        blocks[..., RANK_COLUMN] = np.nan_to_num(self.ranks(seen.values))
        for i, own in enumerate(seen.labels.T):
            blocks[:, i, AGREEING_COLUMN] = (own != NO_LABEL) * (seen.labels == own[:, None]).mean(axis=1)
        if self.layout.observation == "index":
            blocks[..., INDEX_COLUMN] = np.where(opened, blocks[..., VALUE_COLUMN], blocks[..., INDEX_COLUMN])
        return blocks.reshape(len(blocks), -1)


def case_observer(train: Cases, observation: str) -> CaseObserver:
    return train.fitted((CaseObserver, observation), lambda cases: CaseObserver(cases, observation))
