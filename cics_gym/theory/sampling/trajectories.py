"""The one record of sampled episodes, which the Python sampler, the compiled one and real environments all fill in."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.model.game import Move, State
from cics_gym.theory.tables import offsets

# A step is a `Move`, and its alternative's own state before and after it. A stop has 0 for both.
MEMBER, SLOT, BEFORE, AFTER = range(4)
StepRow = tuple[int, int, int, int]


class Trajectories(NamedTuple):
    """The steps of all episodes stand end to end. Each other field has one entry for each episode."""

    costs: Floats
    scores: Floats  # if asked for, the costs with the bound as a control variate
    illegal: Array
    first: Ints  # the episode's first step; one more entry marks the end
    steps: Ints  # (steps, 4)

    @classmethod
    def blank(cls, episodes: int, most_steps: int) -> "Trajectories":
        costs, scores = np.zeros((2, episodes))
        first, steps = np.zeros(episodes + 1, np.int64), np.empty((episodes * most_steps, 4), np.int64)
        return cls(costs, scores, np.zeros(episodes, np.bool_), first, steps)

    @classmethod
    def of(
        cls, costs: Sequence[float], scores: Sequence[float], illegal: Sequence[bool], steps: Sequence[list[StepRow]]
    ) -> "Trajectories":
        rows = np.array([row for own in steps for row in own], np.int64).reshape(-1, 4)
        return cls(np.array(costs), np.array(scores), np.array(illegal), offsets(list(map(len, steps))), rows)

    @classmethod
    def joined(cls, parts: Sequence["Trajectories"]) -> "Trajectories":
        parts = [cls.blank(0, 0), *parts]
        lengths = np.concatenate([np.diff(each.first) for each in parts]).tolist()
        costs, scores, illegal = (np.concatenate(arrays) for arrays in zip(*[each[:3] for each in parts], strict=True))
        rows = np.concatenate([each.steps[: each.first[-1]] for each in parts])
        return cls(costs, scores, illegal, offsets(lengths), rows)

    def moves(self, episode: int, start: State) -> Iterator[tuple[State, Move]]:
        """Replay one episode, and give each move with the joint state in which it was made."""
        state = list(start)
        for i, slot, _, after in self.steps[self.first[episode] : self.first[episode + 1]].tolist():
            yield tuple(state), Move(i, slot)
            if i >= 0:
                state[i] = after
