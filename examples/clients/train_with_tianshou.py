"""Train Tianshou's DQN, which reads the mask from the observation, and score it."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from networks import ActionScores
from task import ENV_ID, OPTIONS, print_gaps
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams

import cics_gym

BATCH = 16


class QValues(ActionScores):
    """Tianshou hands a network NumPy arrays, and expects a recurrent state back beside the values."""

    def forward(self, observations: np.ndarray, state: Any = None, info: Any = None) -> tuple[torch.Tensor, Any]:
        return super().forward(torch.as_tensor(observations)), state


def with_mask(env: gym.Env) -> gym.Env:
    return cics_gym.MaskInObservation(env, observation_key="obs", mask_key="mask")


def make_env() -> gym.Env:
    return with_mask(gym.make(ENV_ID, **OPTIONS))


def train(steps: int = 32_000) -> DiscreteQLearningPolicy:
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002 (Tianshou explores with NumPy's global generator)
    env, envs = make_env(), DummyVectorEnv([make_env] * BATCH)
    envs.seed(0)
    network = QValues(env.observation_space["obs"], env.action_space)
    policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.2)
    dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=1.0, target_update_freq=100)
    collector = Collector(dqn, envs, VectorReplayBuffer(steps, BATCH), exploration_noise=True)
    dqn.run_training(
        OffPolicyTrainerParams(
            training_collector=collector,
            max_epochs=1,
            epoch_num_steps=steps,
            collection_step_num_env_steps=10 * BATCH,
            update_step_num_gradient_steps_per_sample=0.05,
            batch_size=128,
            verbose=False,
            show_progress=False,
        )
    )
    return policy


def for_scoring(policy: DiscreteQLearningPolicy) -> Any:
    @torch.no_grad()
    def act(observations: dict[str, np.ndarray], masks: np.ndarray) -> np.ndarray:
        return policy(Batch(obs=observations, info={})).act

    return cics_gym.adapt(act, batched=True)


if __name__ == "__main__":
    print_gaps(for_scoring(train()), make_env())
