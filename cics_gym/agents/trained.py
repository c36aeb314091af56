"""A trained network together with the observations that it reads."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from cics_gym import fields
from cics_gym.agents.checkpoint import read_checkpoint, write_checkpoint
from cics_gym.agents.networks import Network
from cics_gym.agents.recipe import Recipe
from cics_gym.agents.torch_settings import own_settings
from cics_gym.benchmark.policy_specs import PolicySpec
from cics_gym.envs.observations.layout import Layout, columns_of
from cics_gym.errors import CICSError, located
from cics_gym.identity import Identity, code_of_recipe, digest
from cics_gym.kernels.arrays import Array
from cics_gym.model.instance import Instance
from cics_gym.storage import read_bytes


@dataclass(frozen=True, eq=False)
class TrainedAgent:
    """A trained agent, from `train` or `load_agent`, is a network together with the observations that it reads.

    `evaluate` and `backtest` take it as it is. To play it in an environment, make that with
    `observation=agent.layout.observation`.

    Attributes:
        policy: The torch module, which is MaskablePPO's policy, or the averaged network of `MaskableDQN` or `LocalQ`.
        network: The network's kind and size.
        layout: The observations that it was trained on.
        training: How it was made, with its "recipe" and "seed". Its "track" says what help it had from the model.
    """

    policy: Any
    network: Network
    layout: Layout
    training: Mapping[str, Any]

    def layout_for(self, n: int) -> Layout:
        return replace(self.layout, n=n) if self.network.architecture.takes_any_n else self.layout

    def layout_on(self, instance: Instance) -> Layout:
        """Return the layout for this instance. A structure network takes any number of nodes too."""
        layout, constraint = self.layout_for(instance.n), instance.constraint
        if not self.network.architecture.takes_any_nodes or constraint.type not in layout.constraints:
            return layout
        return replace(layout, constraint=columns_of([constraint.features(instance.n)]))

    def _fits(self, size: int, actions: int | None) -> bool:
        if self.network.architecture.takes_any_nodes:
            n, left = divmod((actions or self.layout.actions) - 1, self.layout.slots + 1)
            own_columns = len(self.layout.columns) - len(self.layout.constraint)
            return n > 0 and not (left or size % n) and size // n > own_columns
        layout = self.layout_for(max(1, size // len(self.layout.columns)))
        return size == layout.size and actions in (None, layout.actions)

    def _logits(self, observations: Array, masks: Array | None) -> torch.Tensor:
        layout, block = self.layout, len(self.layout.columns)
        count = "any" if self.network.architecture.takes_any_n else layout.n
        if not self._fits(np.shape(observations)[-1], None if masks is None else np.shape(masks)[-1]):
            raise CICSError(
                f"observation: does not fit the agent, which reads {count} "
                f"blocks of {block} columns for {', '.join(layout.families)} with observation={layout.observation!r}"
            )
        allowed = None if masks is None else torch.from_numpy(np.array(masks, np.bool_, ndmin=2))
        with torch.no_grad(), torch.autocast("cpu", enabled=False):
            shown = torch.from_numpy(np.array(observations, np.float32, ndmin=2))
            logits = self.network.architecture.logits(self.policy, shown, allowed)
        if logits.isnan().any():
            raise CICSError("policy: its network gives nan")
        return logits

    def action_probabilities(self, observations: Array, masks: Array) -> Array:
        """Compute the chance that the agent gives each action.

        Args:
            observations: One observation, or a batch with one in each row.
            masks: Which actions are legal, likewise.

        Returns:
            One row per observation, even for a single one, with 0 for each illegal action.

        Raises:
            CICSError: The observations or masks are not of a size that the agent reads.
        """
        return self._logits(observations, masks).softmax(dim=1).numpy()

    def predict(
        self,
        observation: Array,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Array | None = None,
    ) -> tuple[Array, None]:
        """Choose an action, taking the arguments of MaskablePPO's `predict`.

        Args:
            observation: One observation, or a batch with one in each row.
            state: Ignored.
            episode_start: Ignored.
            deterministic: Whether to take the likeliest action. By default one is drawn, with torch's generator.
                A Q-network always takes its best.
            action_masks: Which actions are legal. Without them an illegal one may be chosen.

        Returns:
            The action, or an array of them for a batch, and None.

        Raises:
            CICSError: The observations or masks are not of a size that the agent reads.
        """
        logits = self._logits(observation, action_masks)
        actions = logits.argmax(dim=1) if deterministic else torch.multinomial(logits.softmax(dim=1), 1)[:, 0]
        return actions.numpy().reshape(np.shape(observation)[:-1]), None

    def save(self, path: str | os.PathLike[str], extra: Mapping[str, Array] | None = None) -> None:
        """Write a checkpoint that `load_agent` opens.

        Args:
            path: The file, which is a zip.
            extra: More arrays to store by name, which `load_agent` passes over.

        Raises:
            CICSError: The file cannot be written.
        """
        config = {"network": self.network.to_dict(), "layout": self.layout.to_dict(), "training": self.training}
        weights = {f"weights/{name}": each.detach().numpy() for name, each in self.policy.state_dict().items()}
        write_checkpoint(path, config, {**weights, **(extra or {})})


def load_agent(path: str | os.PathLike[str]) -> TrainedAgent:
    """Open a checkpoint that `train` or `cics-gym train` wrote.

    It needs the `train` extra. Nothing in the file is unpickled.

    Args:
        path: The checkpoint, such as a run's `best.zip`.

    Returns:
        The agent, with `predict`, `action_probabilities`, `training` and `save`.

    Raises:
        CICSError: The file cannot be read, or is not a sound checkpoint.
    """
    with located(str(path)):
        return _from_bytes(read_bytes(path))


def checkpoint_spec(name: str, path: Path, general_path: str = "") -> PolicySpec:
    """Return a spec that carries the checkpoint's content, so that workers need not see the file."""
    agent, content = load_agent(path), read_bytes(path)
    track, weights = str(agent.training.get("track", "user")), digest(content)
    identity = Identity(code_of_recipe(agent.training.get("recipe"), general_path), weights)
    return PolicySpec(name, track, weights, _from_bytes, (content,), identity, per_seed=True, steps=steps_of(agent))


def steps_of(agent: TrainedAgent) -> int | None:
    """Return the steps of the whole run that the agent was chosen from, if it says how it was trained."""
    try:
        return Recipe.from_fields(agent.training.get("recipe")).steps_played
    except CICSError:
        return None


def _from_bytes(content: bytes) -> TrainedAgent:
    config, arrays = read_checkpoint(content)
    fields.record(config, ("network", "layout", "training"))
    network, layout = Network.read(config["network"], "network"), Layout.read(config["layout"], "layout")
    with own_settings():  # building draws initial weights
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
