"""Train TorchRL's PPO on the native vector form, and score it."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from networks import ActionScores, state_values
from task import ENV_ID, OPTIONS, print_gaps
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import ExplorationType, GymWrapper, set_exploration_type
from torchrl.modules import MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import cics_gym

BATCH, STEPS_PER_ROUND, MINIBATCH, EPOCHS = 256, 8, 512, 2


def with_mask(env: Any) -> Any:
    """`env` is a single or a vector environment."""
    return cics_gym.MaskInObservation(env, observation_key="observation", mask_dtype="bool")


def train(rounds: int = 80) -> ProbabilisticActor:
    torch.manual_seed(0)
    # TorchRL resets the finished sub-environments itself.
    batch = gym.make_vec(ENV_ID, BATCH, autoreset_mode="Disabled", **OPTIONS)
    envs = GymWrapper(with_mask(batch), categorical_action_encoding=True)
    envs.set_seed(0)
    scores = ActionScores(batch.single_observation_space, batch.single_action_space)
    actor = ProbabilisticActor(
        TensorDictModule(scores, in_keys=["observation"], out_keys=["logits"]),
        in_keys={"logits": "logits", "mask": "action_mask"},
        distribution_class=MaskedCategorical,
        return_log_prob=True,
    )
    critic = ValueOperator(state_values(batch.single_observation_space), in_keys=["observation"])
    add_advantages = GAE(gamma=1.0, lmbda=0.8, value_network=critic)
    ppo = ClipPPOLoss(actor, critic, normalize_advantage=True)
    optimiser = torch.optim.Adam(ppo.parameters(), lr=1e-3)

    frames = BATCH * STEPS_PER_ROUND
    collector = Collector(
        envs, actor, frames_per_batch=frames, total_frames=rounds * frames, auto_register_policy_transforms=True
    )
    for played in collector:
        with torch.no_grad():
            steps = add_advantages(played).reshape(-1)
        for _ in range(EPOCHS):
            for rows in torch.randperm(frames).split(MINIBATCH):
                losses = ppo(steps[rows])
                optimiser.zero_grad()
                (losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]).backward()
                optimiser.step()
    return actor


def for_scoring(actor: ProbabilisticActor) -> Any:
    def act(observations: dict[str, np.ndarray], masks: np.ndarray) -> np.ndarray:
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return actor(TensorDict(observations, batch_size=len(masks)))["action"].numpy()

    return cics_gym.adapt(act, batched=True)


if __name__ == "__main__":
    print_gaps(for_scoring(train()), with_mask(gym.make(ENV_ID, **OPTIONS)))
