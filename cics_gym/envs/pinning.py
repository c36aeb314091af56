"""Pinning one of our environments to a given instance or to given cases, so that a policy can be scored in it.

The environment stays the same object, and its wrappers are not touched. Only the engine inside it is exchanged, for
one that chooses the episodes itself and records them.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cics_gym.baselines.policy import ILLEGAL
from cics_gym.baselines.recorded.rule import Payments, forfeit_on
from cics_gym.envs.engine.base import Engine
from cics_gym.envs.engine.core import ModelEngine
from cics_gym.envs.engine.dynamics import AUTORESET
from cics_gym.envs.layers import is_vector
from cics_gym.envs.observations.layout import Layout
from cics_gym.envs.observations.observer import Observer
from cics_gym.envs.replay.engine import ReplayEngine
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array, Ints
from cics_gym.model.cases import Cases
from cics_gym.model.game import ACCEPT, Move, State
from cics_gym.problems.problem import Listed
from cics_gym.problems.recorded import DataSet, Recorded
from cics_gym.theory.analysis import Analysis

# These attributes are all that the single, vector and SB3 environments keep about their episodes outside the engine.
BOOKKEEPING = ["_seeded", "_np_random", "_np_random_seed", "_steps", "_autoreset"]
BOOKKEEPING += ["_returns", "_seeds", "_options", "reset_infos"]
# A steering function takes the states that may follow a move, each with its chance, and picks the one to go to.
Steering = Callable[[list[tuple[Any, float]]], State]


class PinnedEngine(Engine):
    """A pinned engine records the next episode of its first few rows. The other rows only keep a vector moving.

    A copy of it is an ordinary engine, which records nothing.
    """

    begun = 0  # the episodes recorded since `rewind`, finished or not
    first = 0  # the number of the one that is recorded in the first row
    steps = 0  # the steps taken since `record`
    running: tuple[int, ...] = ()  # the rows whose recorded episode has not ended

    def seed(self, e: int, seed: int) -> None:
        """Ignore a wrapper's seed, since a fixed one would make all episodes alike."""

    def rewind(self, seed: int) -> None:
        """Forget what was recorded, and seed the episodes to come."""
        streams = self.batch.episodes["stream"]
        streams[:] = np.random.SeedSequence(seed).generate_state(len(streams), np.uint64)
        self.begun = 0

    def record(self, rows: int) -> None:
        """Record the episodes that the next reset starts in this many rows."""
        self.first, self.begun, self.steps, self.running = self.begun, self.begun + rows, 0, tuple(range(rows))

    def reset(self, which: Array | None = None) -> None:
        if self.steps and any(which is None or which[e] for e in self.running):
            raise self.cut_short()
        super().reset(which)  # type: ignore[safe-super]

    def step(self, autoreset: int = 0) -> None:
        self._step_and_record()
        done = self.batch.done.tolist()
        self.steps, self.running = self.steps + 1, tuple([e for e in self.running if not done[e]])

    @abstractmethod
    def _step_and_record(self) -> None: ...

    def cut_short(self) -> CICSError:
        return CICSError(
            f"env: ended an episode after {self.steps} moves, before the selection was complete, so it has no cost; "
            "remove the step limit, or the wrapper that ends episodes"
        )


class InstanceEngine(PinnedEngine, ModelEngine):
    """This engine plays one instance, and `logs` has the moves of each recorded episode."""

    def __init__(self, analysis: Analysis, problem: Listed, layout: Layout, like: Engine) -> None:
        ModelEngine.__init__(self, problem, len(like.batch.done), layout.observation, like.reward, "terminate", layout)
        self._analysis = analysis
        self.logs: list[list[tuple[State, Move]]] = []
        # If this is set, it and not chance decides what the first row's moves reveal.
        self.steering: tuple[Steering, Observer] | None = None

    def analysis(self, e: int) -> Analysis:
        return self._analysis

    def record(self, rows: int) -> None:
        self.logs[self.begun :] = [[] for _ in range(rows)]
        super().record(rows)

    def _step_and_record(self) -> None:
        batch = self.batch
        before = [(e, self.state(e), batch.masks[e, batch.actions[e] % self.layout.actions]) for e in self.running]
        ModelEngine.step(self, AUTORESET)
        for e, state, was_legal in before:
            move = self.layout.decode(int(batch.actions[e])) if was_legal else ILLEGAL
            self.logs[self.first + e].append((state, move))
            if self.steering and not batch.done[e] and move.slot != ACCEPT:
                self._steer(state, move, *self.steering)

    def _steer(self, state: State, move: Move, choose: Steering, observer: Observer) -> None:
        successor, i = choose(self._analysis.game.step(state, move).successors), move.alternative
        if successor != self.state(0):
            self.batch.alternatives["state"][0, i] = self.fixed.tables.first_state[i] + successor[i]
            self.batch.observations[:1], self.batch.masks[:1] = observer.observe_plainly([successor])


class CaseEngine(PinnedEngine, ReplayEngine):
    """This engine plays each of `played` in turn, and `paid` has what each cost."""

    def __init__(self, train: Cases, played: Cases, observation: str, like: Engine) -> None:
        problem, count = Recorded([DataSet(train)], {}), len(like.batch.done)
        ReplayEngine.__init__(self, problem, count, observation, like.reward, "terminate", [played])
        self.paid = Payments(np.full(len(played), np.nan), np.zeros(len(played), np.bool_))
        self._forfeit, self._case_numbers = forfeit_on(train, played), np.zeros(count, np.int64)

    def record(self, rows: int) -> None:
        self._case_numbers[:rows] = range(self.begun, self.begun + rows)
        super().record(rows)

    def read_case(self, given: object) -> None:
        """Ignore a wrapper's choice of a case, since each case must be played once."""

    def reset(self, which: Array | None = None) -> None:
        if self.steps:
            super().reset(which)
        else:
            self.reset_to(self._case_numbers)

    def _step_and_record(self) -> None:
        batch = self.batch
        ReplayEngine.step(self, AUTORESET)
        rows = np.array(self.running, np.int64)
        ended: Ints = rows[batch.done[rows]]
        cases, illegal = self._case_numbers[ended], batch.illegal[ended]
        self.paid.costs[cases] = np.where(illegal, self._forfeit, batch.episodes["cost"][ended])
        self.paid.illegal[cases] = illegal


@contextmanager
def pinned(env: Any, engine: PinnedEngine) -> Iterator[None]:
    """Make `env` play with this engine and print nothing. Afterwards its own episodes go on where they were."""
    own = vars(env)
    changes = {name: copy.copy(own[name]) for name in BOOKKEEPING if name in own}
    changes |= {"engine": engine, "render_mode": "ansi" if env.render_mode == "human" else env.render_mode}
    if engine.layout != env.engine.layout and not is_vector(env):
        changes["observation_space"], changes["action_space"] = engine.spaces()
    saved = {name: own[name] for name in changes}
    own.update(changes)
    try:
        yield
    finally:
        for name in BOOKKEEPING:
            own.pop(name, None)
        own.update(saved)
