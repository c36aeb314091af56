"""The networks that the examples in this folder train."""

import torch
from gymnasium import spaces
from task import BOXES
from torch import Tensor, nn

WIDTH = 64


class ActionScores(nn.Module):
    """From observations to a score per action. Every box goes through the same layers, which speeds up learning."""

    def __init__(self, observation_space: spaces.Box, action_space: spaces.Discrete) -> None:
        super().__init__()
        columns_per_box = observation_space.shape[0] // BOXES
        actions_per_box = (int(action_space.n) - 1) // BOXES  # the last action is the stop
        self.describe = nn.Sequential(nn.Linear(columns_per_box, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH))
        self.score_box = nn.Sequential(nn.Linear(2 * WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, actions_per_box))
        self.score_stop = nn.Linear(WIDTH, 1)

    def forward(self, observations: Tensor) -> Tensor:
        boxes = self.describe(observations.unflatten(-1, (BOXES, -1)))
        summary = boxes.amax(dim=-2)
        boxes_in_context = torch.cat([boxes, summary.unsqueeze(-2).expand_as(boxes)], dim=-1)
        return torch.cat([self.score_box(boxes_in_context).flatten(-2), self.score_stop(summary)], dim=-1)


def state_values(observation_space: spaces.Box) -> nn.Module:
    """From observations to the return that is still to come."""
    return nn.Sequential(nn.Linear(observation_space.shape[0], WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))
