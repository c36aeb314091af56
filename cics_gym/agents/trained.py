"""A trained network together with the observations that it reads."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

from cics_gym.agents.checkpoint import read_checkpoint, write_checkpoint
from cics_gym.agents.networks import Network
from cics_gym.envs.layout import Layout
from cics_gym.errors import CICSError, located
from cics_gym.model import fields
from cics_gym.theory.tables import Array


class TrainedAgent:
    """`training` records how it was made, including what help it had from the model."""

    def __init__(
        self, policy: MaskableActorCriticPolicy, network: Network, layout: Layout, training: Mapping[str, Any]
    ) -> None:
        self.policy, self.network, self.layout, self.training = policy, network, layout, training

    def layout_for(self, n: int) -> Layout:
        return self.layout

    def predict(
        self,
        observation: Array,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Array | None = None,
    ) -> tuple[Array, None]:
        if np.shape(observation)[-1] != self.layout.size:
            raise CICSError(
                f"observation: has {np.shape(observation)[-1]} numbers, but the agent reads {self.layout.size}: "
                f"{self.layout.n} alternatives with observation={self.layout.observation!r}"
            )
        return self.policy.predict(observation, deterministic=deterministic, action_masks=action_masks)[0], None

    def save(self, path: str | os.PathLike[str]) -> None:
        config = {"network": self.network.to_dict(), "layout": self.layout.to_dict(), "training": self.training}
        weights = {f"weights/{name}": each.detach().numpy() for name, each in self.policy.state_dict().items()}
        write_checkpoint(path, config, weights)


def load_agent(path: str | os.PathLike[str]) -> TrainedAgent:
    """Open a checkpoint that `cics-gym train` wrote."""
    with located(str(path)):
        config, arrays = read_checkpoint(path)
        fields.record(config, ("network", "layout", "training"))
        network, layout = Network.read(config["network"], "network"), Layout.read(config["layout"], "layout")
        with torch.random.fork_rng():  # building draws initial weights
            policy = network.build(layout)
        load_weights(policy, arrays)
        return TrainedAgent(policy, network, layout, fields.mapping(config["training"], "training"))


def load_weights(policy: torch.nn.Module, arrays: Mapping[str, Array]) -> None:
    given = {name.removeprefix("weights/"): each for name, each in arrays.items() if name.startswith("weights/")}
    expected = policy.state_dict()
    for name in sorted({*given, *expected}):
        if name not in given or name not in expected:
            raise CICSError(f"weights: {name!r} is {'missing' if name in expected else 'not part of the network'}")
        if given[name].shape != tuple(expected[name].shape):
            raise CICSError(
                f"weights: {name!r} has shape {given[name].shape}, but the network needs {tuple(expected[name].shape)}"
            )
        if given[name].dtype.kind != "f" or not np.isfinite(given[name]).all():
            raise CICSError(f"weights: {name!r} must hold finite numbers")
    policy.load_state_dict({name: torch.from_numpy(each.astype(np.float32)) for name, each in given.items()})
