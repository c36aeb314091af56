"""Record a baseline as a Minari data set, read it back, imitate it, and score that in the recovered environment."""

import os
import tempfile
import warnings

import gymnasium as gym
import minari
import numpy as np
import torch
from networks import ActionScores
from task import ENV_ID, OPTIONS, print_gaps

import cics_gym

DATASET_ID = "pbpi/commit-v0"
EPISODES = 1000


class Imitator(ActionScores):
    """It takes the observations of `MaskInObservation`, which are what the data set holds."""

    def forward(self, observations: dict[str, torch.Tensor]) -> torch.Tensor:
        scores = super().forward(observations["observations"])
        return scores.masked_fill(observations["action_mask"] == 0, -torch.inf)


def record(env: gym.Env, episodes: int = EPISODES) -> None:
    """Minari writes to the folder that the variable MINARI_DATASETS_PATH names."""
    recorder = minari.DataCollector(env)
    teacher = cics_gym.make_agent("commit", env, seed=0)
    for episode in range(episodes):
        (observation, _), done = recorder.reset(seed=episode), False
        while not done:
            action, _ = teacher.predict(observation)
            observation, _, done, _, _ = recorder.step(action)
    with warnings.catch_warnings():
        # Minari asks for an author, a link and more, which only a published data set needs.
        warnings.filterwarnings("ignore", message=r"`\w+` is set to None")
        recorder.create_dataset(DATASET_ID, algorithm_name="commit", description="Episodes of the commit baseline")
    recorder.close()


def imitate(dataset: minari.MinariDataset, updates: int = 1500) -> Imitator:
    torch.manual_seed(0)
    episodes = list(dataset.iterate_episodes())
    actions = torch.as_tensor(np.concatenate([episode.actions for episode in episodes]))
    # No action follows an episode's last observation.
    seen = {
        key: torch.as_tensor(np.concatenate([episode.observations[key][:-1] for episode in episodes]))
        for key in ("observations", "action_mask")
    }
    imitator = Imitator(dataset.observation_space["observations"], dataset.action_space)
    optimiser = torch.optim.Adam(imitator.parameters(), lr=1e-3)
    for _ in range(updates):
        rows = torch.randint(len(actions), (256,))
        scores = imitator({key: column[rows] for key, column in seen.items()})
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(scores, actions[rows]).backward()
        optimiser.step()
    return imitator


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MINARI_DATASETS_PATH"] = folder
        record(cics_gym.MaskInObservation(gym.make(ENV_ID, **OPTIONS)))
        dataset = minari.load_dataset(DATASET_ID)
        print(f"Read back {dataset.total_episodes} episodes with {dataset.total_steps} steps")
        print_gaps(imitate(dataset), dataset.recover_environment())
