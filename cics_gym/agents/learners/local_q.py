"""`LocalQ`, run by a recipe in stretches between validations."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

from stable_baselines3.common.logger import Logger
from torch import Tensor

from cics_gym.agents.learners.protocol import NEVER, Architecture, Reporting, Settings, Sizes, Start
from cics_gym.agents.local_q import algorithm
from cics_gym.agents.local_q.policy import LocalQPolicy
from cics_gym.envs.engine.base import spaces_of
from cics_gym.envs.observations.layout import Layout
from cics_gym.envs.observations.shown_constraint import Briefing


@dataclass(frozen=True)
class LocalQLearning(Settings):
    steps: int = 1_999_872
    environments: int = 1024
    batch_size: int = algorithm.BATCH_SIZE
    effort: float = algorithm.EFFORT
    learning_rate: float = algorithm.LEARNING_RATE
    target_rate: float = algorithm.TARGET_RATE
    average_rate: float = algorithm.AVERAGE_RATE


def _playing_network(sizes: Sizes, layout: Layout) -> LocalQPolicy:
    return LocalQPolicy(*spaces_of(layout), briefing=Briefing(layout), width=sizes.width, layers=sizes.layers)


def _planned_logits(policy: LocalQPolicy, observations: Tensor, masks: Tensor | None) -> Tensor:
    actions = policy(observations, masks)
    assert masks is not None
    return observations.new_full(masks.shape, NEVER).scatter(1, actions[:, None], 0.0)


CURVE_NETWORKS = {"curves": Architecture(_playing_network, _planned_logits)}


class LocalQPhase:
    """The averaged weights play. A resumed run starts all its networks from those, with an empty buffer."""

    def __init__(self, start: Start) -> None:
        self._played, sizes, env, settings, seed, _ = start
        own = {
            name: each for name, each in dataclasses.asdict(settings).items() if name not in ("steps", "environments")
        }
        self._model = model = algorithm.LocalQ(env, seed, width=sizes.width, layers=sizes.layers, **own)
        model.planned_steps = settings.steps
        model.set_logger(Logger(None, []))
        for each in (model.online, model.target, model.policy.network):
            each.load_state_dict(self._played.network.state_dict())

    def run(self, done: int, until: int, report: Callable[[int], None]) -> int:
        self._model.num_timesteps = done
        self._model.learn(until - done, Reporting(report), log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        self._played.load_state_dict(self._model.policy.state_dict())
        return self._model.num_timesteps
