"""A user's policy steps a real environment, wrappers and all, through the cases one by one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cics_gym.baselines.policy import draw
from cics_gym.baselines.recorded.rule import Payments, forfeit_on
from cics_gym.envs.engine.core import Engine
from cics_gym.envs.engine.dynamics import AUTORESET
from cics_gym.envs.env import CICSEnv
from cics_gym.envs.layers import first_path
from cics_gym.envs.replay.engine import ReplayEngine
from cics_gym.envs.vector import CICSVectorEnv
from cics_gym.errors import CICSError
from cics_gym.evaluation.outside import batches
from cics_gym.evaluation.outside.belongings import Belongings
from cics_gym.evaluation.outside.borrowing import with_engines
from cics_gym.evaluation.outside.callers import Caller, Question
from cics_gym.evaluation.outside.rollouts import MOST_IDLE_STEPS, Driver
from cics_gym.evaluation.outside.settings import Setting
from cics_gym.kernels.arrays import Array, Ints
from cics_gym.model.cases import Cases
from cics_gym.problems.recorded import DataSet, Recorded

SIDE_BY_SIDE = 1024


class PayingEngine(ReplayEngine):
    """Starts its first rows on the cases that it is dealt, and notes what each of those episodes costs."""

    def __init__(self, train: Cases, played: Cases, own: Engine, observation: str) -> None:
        problem, count = Recorded([DataSet(train)], {}), len(own.batch.done)
        super().__init__(problem, count, observation, own.reward, "terminate", [played])
        self.paid = Payments(np.full(len(played), np.nan), np.zeros(len(played), np.bool_))
        self._forfeit, self._dealt = forfeit_on(train, played), np.zeros(count, np.int64)
        self.running, self._has_moved = list[int](), False

    def deal(self, cases: Ints) -> None:
        self._dealt[: len(cases)], self.running, self._has_moved = cases, list(range(len(cases))), False

    def reset(self, which: Array | None = None) -> None:
        if not self._has_moved:
            self.reset_to(self._dealt)
            return
        if any(which is None or which[e] for e in self.running):
            raise cut_short()
        super().reset(which)

    def step(self, autoreset: int = 0) -> None:
        super().step(AUTORESET)  # the other rows only keep the vector moving
        batch, self._has_moved = self.batch, True
        done = batch.done.tolist()
        if ended := [e for e in self.running if done[e]]:
            self.running = [e for e in self.running if not done[e]]
            cases, illegal = self._dealt[ended], batch.illegal[ended]
            self.paid.costs[cases] = np.where(illegal, self._forfeit, batch.episodes["cost"][ended])
            self.paid.illegal[cases] = illegal


def cut_short() -> CICSError:
    return CICSError(
        "env: ended an episode before the selection was complete, so it has no cost; "
        "remove the step limit, or the wrapper that ends episodes"
    )


class _CaseDriver(Driver):
    def __init__(self, env: Any, engine: PayingEngine, callers: Sequence[Caller]) -> None:
        super().__init__(env, callers)
        self._engine = engine

    def play(self, first: int, end: int, rng: np.random.Generator) -> None:
        """The cases from `first` up to `end`: side by side, once the policy is known to take batches."""
        while first < end:
            width = min(len(self._engine.batch.done) if self.takes_batches else 1, end - first)
            self._play_once(np.arange(first, first + width), rng)
            first += width

    def _play_once(self, cases: Ints, rng: np.random.Generator) -> None:
        engine, width = self._engine, len(cases)
        engine.deal(cases)
        observations, info = self._reset()
        self.caller.begin_episode()
        starts, recurrent_state = np.ones(width, np.bool_), None
        for _ in range(MOST_IDLE_STEPS + 2 * engine.layout.n):
            seen, masks = batches.picked(observations, slice(width)), self._masks(info)[:width]
            answers, recurrent_state = self._ask(Question(seen, masks, (), starts, recurrent_state))
            observations, ended, info = self._step([draw(chances, rng.random()) for chances in answers])
            if not engine.running:
                return
            if any(ended[e] for e in engine.running):
                raise cut_short()
            starts = ended[:width]
        raise CICSError(f"env: took {MOST_IDLE_STEPS:,} steps in which its wrappers let no move through")


def pay_by_stepping(callers: Sequence[Caller], setting: Setting, train: Cases, played: Cases, seed: int) -> Payments:
    """Afterwards the user's environment, generators and networks are as they were."""
    env, subject, observation = setting.env, callers[0].subject, setting.layout.observation
    if env is None and len(callers) == 1 and callers[0].batched:
        env = CICSVectorEnv("CICS-Replay-v0", min(SIDE_BY_SIDE, len(played)), cases=train, observation=observation)
    elif env is None:
        env = CICSEnv("CICS-Replay-v0", cases=train, observation=observation)
    with with_engines(env, lambda own: PayingEngine(train, played, own, observation)) as engine:
        driver, rng = _CaseDriver(env, engine, callers), np.random.default_rng(seed)
        network = getattr(subject, "policy", subject) if callers[0].trusted else subject
        belongings = Belongings(network, first_path(env))
        with belongings.protected():
            belongings.seed(seed)
            if setting.env is None and len(callers) > 1:
                driver.play(0, 1, rng)
                if driver.takes_batches:  # which one episode had to show, and a wide environment makes use of
                    return pay_by_stepping([driver.caller], setting, train, played, seed)
                driver.play(1, len(played), rng)
            else:
                driver.play(0, len(played), rng)
        return engine.paid
