"""Training with MaskablePPO."""

from collections.abc import Callable, Mapping
from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from cics_gym.agents.networks import Network
from cics_gym.agents.trained import TrainedAgent
from cics_gym.agents.vec_env import SB3VecEnv

ENVIRONMENTS = 256
# Sub-environment i is seeded `seed + i`, so runs are spaced apart to share no streams.
SEED_SPACING = 100_000


class _Report(BaseCallback):
    def __init__(self, report: Callable[[int], None]) -> None:
        super().__init__()
        self._report = report

    def _on_step(self) -> bool:
        self._report(self.num_timesteps)
        return True


def train(
    env_id: str, options: Mapping[str, Any], steps: int, seed: int, report: Callable[[int], None]
) -> TrainedAgent:
    env, network = SB3VecEnv(env_id, ENVIRONMENTS, **options), Network()
    policy, arguments = network.sb3_arguments()
    settings: dict[str, Any] = {"n_steps": 16, "batch_size": 1024, "n_epochs": 3, "learning_rate": 1e-3}
    model = MaskablePPO(
        policy, env, gamma=1.0, ent_coef=0.01, policy_kwargs=arguments, seed=seed, device="cpu", **settings
    )
    model.set_logger(Logger(None, []))
    env.seed(seed * SEED_SPACING)
    model.learn(steps, _Report(report))
    return TrainedAgent(model.policy, network, env.engine.layout, {"env": env_id, "steps": steps, "seed": seed})
