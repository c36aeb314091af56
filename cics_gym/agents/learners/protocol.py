"""What recipes, checkpoints and the training loop need to know of a learner."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from stable_baselines3.common.callbacks import BaseCallback
from torch import Tensor, nn

from cics_gym import fields
from cics_gym.agents.vec_env import SB3VecEnv
from cics_gym.envs.observations.layout import Layout
from cics_gym.record import Record

# This stands for the logit of an action that is never taken.
NEVER = -1e30


@dataclass(frozen=True)
class Settings(Record):
    """A phase's settings are checked by type: whole numbers are at least 1, and other numbers at least 0."""

    steps: int
    environments: int

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.type is int:
                self._set(**{field.name: fields.integer(getattr(self, field.name), field.name, 1)})
            elif field.type is float:
                self._set(**{field.name: fields.non_negative(getattr(self, field.name), field.name)})

    @property
    def rollout_size(self) -> int:
        """A phase plays this many steps at a time."""
        return self.environments

    def bytes_needed(self, layout: Layout) -> int:
        """Estimate the memory that its experience takes, which is by default two copies of a rollout."""
        return 8 * self.rollout_size * layout.size


class Sizes(Protocol):
    """These are the fields of a recipe's [network] table."""

    @property
    def kind(self) -> str: ...
    @property
    def width(self) -> int: ...
    @property
    def layers(self) -> int: ...


class Architecture(NamedTuple):
    """An architecture is a kind of network, which is all that a checkpoint keeps of a run."""

    build: Callable[[Sizes, Layout], nn.Module]
    logits: Callable[[Any, Tensor, Tensor | None], Tensor]  # of the network, on observations and masks
    takes_any_n: bool = True
    takes_any_nodes: bool = False  # any number of a constraint's vertices, elements or clients


class Start(NamedTuple):
    """A start is what a phase begins or resumes with."""

    network: Any  # the phase leaves the weights that are to play in it
    sizes: Sizes
    env: SB3VecEnv
    settings: Any
    seed: int
    done: int  # the steps of this phase before it was stopped


class Phase(Protocol):
    def run(self, done: int, until: int, report: Callable[[int], None]) -> int:
        """Go on from `done` steps to at least `until`, and return the count. A validation follows."""


class Learner(NamedTuple):
    settings: type[Settings]
    architectures: Mapping[str, Architecture]  # those that it can train, by kind
    start: Callable[[Start], Phase]
    track: str = "model-free"  # the help that it has, even with raw observations and natural rewards
    is_first: bool = False  # whether it goes before another learner, and ignores the recipe's rewards


class Reporting(BaseCallback):
    def __init__(self, report: Callable[[int], None]) -> None:
        super().__init__()
        self._report = report

    def _on_step(self) -> bool:
        self._report(self.num_timesteps)
        return True
