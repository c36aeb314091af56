"""A batch of running episodes on recorded cases, and the choice between this engine and `ModelEngine`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cics_gym import fields
from cics_gym.baselines.recorded.independent import independent_model
from cics_gym.baselines.recorded.rule import Seen
from cics_gym.envs.engine.arrays import TAKEN, engine_tables, new_batch
from cics_gym.envs.engine.base import Engine
from cics_gym.envs.engine.core import ModelEngine
from cics_gym.envs.engine.dynamics import RESET, STEPPED
from cics_gym.envs.engine.watching import Use, report_use
from cics_gym.envs.observations.layout import OBSERVATIONS, SCRAMBLED, Layout
from cics_gym.envs.replay.dynamics import CASE_ALTERNATIVE, CASE_EPISODE, GIVEN_CASES, case_tables, replay_step
from cics_gym.envs.replay.observer import case_layout
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array, Ints
from cics_gym.kernels.tiers import BoundKernel
from cics_gym.model.cases import Cases
from cics_gym.problems.problem import Problem
from cics_gym.problems.recorded import Recorded
from cics_gym.theory.analysis import Analysis


class ReplayEngine(Engine):
    """This engine reads what each alternative reveals from a recorded case.

    Its instance is the independent one that is fitted to the training cases. `played` replaces those as the cases that
    are played, one `Cases` for each data set.
    """

    def __init__(
        self,
        problem: Recorded,
        count: int,
        observation: str,
        reward: str,
        illegal_action: str,
        played: Sequence[Cases] | None = None,
    ) -> None:
        self.training = [each.train for each in problem.data_sets]
        self._played = played or self.training
        layout = case_layout(self.training[0], fields.choice(observation, "observation", OBSERVATIONS))
        self._cases = case_tables(list(zip(self.training, self._played, strict=True)), observation)
        batch = new_batch(layout, count, CASE_EPISODE, CASE_ALTERNATIVE)
        super().__init__(problem, layout, batch, reward, illegal_action)
        self._replay = BoundKernel(replay_step, self._cases, self.batch, 0)

    def reset(self, which: Array | None = None) -> None:
        report_use(self, Use.START)
        self.batch.restart[:] = True if which is None else which
        self._replay.run(self._cases, self.batch, RESET)

    def reset_to(self, cases: Ints) -> None:
        """Start each environment on the case at this position. Positions run on from one data set to the next."""
        report_use(self, Use.START)
        episodes = self.batch.episodes
        episodes["case"] = cases
        episodes["data_set"] = np.searchsorted(self._cases.data_sets["first"], cases, "right") - 1
        self.batch.restart[:] = True
        self._replay.run(self._cases, self.batch, RESET | GIVEN_CASES)

    def read_case(self, given: object) -> Ints | None:
        """Check a user's choice of a case, and return it as `reset_to` takes it."""
        return np.array([fields.integer(given, "options: case", 0, len(self._cases.cells) - 1)])

    def step(self, autoreset: int = 0) -> None:
        if (verdict := self._replay.run(self._cases, self.batch, self._mode | autoreset)) != STEPPED:
            raise self._refusal(verdict)

    def seen(self, data_set: int, rows: Ints) -> Seen:
        """Return what is known in these environments, which must be playing this data set."""
        report_use(self, Use.STATE)
        positions = self.batch.episodes["case"][rows] - self._cases.data_sets["first"][data_set]
        alternatives = self.batch.alternatives[rows]
        return Seen.of(self._played[data_set], positions, alternatives["is_open"] > 0, alternatives["status"] == TAKEN)

    def data_set_of(self, e: int) -> int:
        self._check_begun(e)
        return int(self.batch.episodes["data_set"][e])

    def analysis(self, e: int) -> Analysis:
        return independent_model(self.training[self.data_set_of(e)]).analysis

    def sample_analysis(self) -> Analysis:
        return independent_model(self.training[0]).analysis

    def local_states(self, e: int) -> list[int]:
        data_set = self.data_set_of(e)
        return independent_model(self.training[data_set]).states(self.seen(data_set, np.array([e])))[0].tolist()

    def __deepcopy__(self, memo: dict[int, Any]) -> "ReplayEngine":
        return self._copy_as(ReplayEngine, memo)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._pickled_as(ReplayEngine, self._played, None)


def _refuse_scrambling(observation: str) -> None:
    if SCRAMBLED.fullmatch(observation):
        raise CICSError("scramble: hides an alternative's model, and recorded cases show none")


def make_engine(problem: Problem, count: int, observation: str, reward: str, illegal_action: str) -> Engine:
    if isinstance(problem, Recorded):
        _refuse_scrambling(observation)
        return ReplayEngine(problem, count, observation, reward, illegal_action)
    return ModelEngine(problem, count, observation, reward, illegal_action)


def layout_of(problem: Problem, observation: str) -> Layout:
    if isinstance(problem, Recorded):
        _refuse_scrambling(observation)
        return case_layout(problem.data_sets[0].train, observation)
    return engine_tables(problem.source, observation)[1]


def replay_engine(engine: Engine) -> ReplayEngine:
    if not isinstance(engine, ReplayEngine):
        raise CICSError("env: expected an environment that plays recorded cases, and this one plays instances")
    return engine
