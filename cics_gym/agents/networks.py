"""The network that a recipe or a checkpoint names."""

from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.agents.learners.protocol import Architecture
from cics_gym.agents.learners.table import ARCHITECTURES
from cics_gym.envs.observations.layout import Layout
from cics_gym.record import Record

MAX_WIDTH, MAX_LAYERS = 2048, 16


@dataclass(frozen=True)
class Network(Record):
    """`kind` is one of those that the learners offer."""

    kind: str = "pooling"
    width: int = 64
    layers: int = 2

    def __post_init__(self) -> None:
        fields.choice(self.kind, "kind", ARCHITECTURES)
        self._set(
            width=fields.integer(self.width, "width", 1, MAX_WIDTH),
            layers=fields.integer(self.layers, "layers", 1, MAX_LAYERS),
        )

    @property
    def architecture(self) -> Architecture:
        return ARCHITECTURES[self.kind]

    def build(self, layout: Layout) -> Any:
        return self.architecture.build(self, layout)
