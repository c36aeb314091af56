"""The policy networks that a checkpoint can name."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

from cics_gym.envs.layout import LIMIT, Layout
from cics_gym.model import fields
from cics_gym.model.record import Record

MAX_WIDTH, MAX_LAYERS = 4096, 32


@dataclass(frozen=True)
class Network(Record):
    """The default is MaskablePPO's stock network."""

    kind: str = "mlp"
    width: int = 64
    layers: int = 2

    def __post_init__(self) -> None:
        fields.choice(self.kind, "kind", ("mlp",))
        self._set(
            width=fields.integer(self.width, "width", 1, MAX_WIDTH),
            layers=fields.integer(self.layers, "layers", 1, MAX_LAYERS),
        )

    def sb3_arguments(self) -> tuple[type[MaskableActorCriticPolicy], dict[str, Any]]:
        """MaskablePPO's `policy` and `policy_kwargs`."""
        return MaskableActorCriticPolicy, {"net_arch": [self.width] * self.layers}

    def build(self, layout: Layout) -> MaskableActorCriticPolicy:
        policy, arguments = self.sb3_arguments()
        observations = spaces.Box(-LIMIT, LIMIT, (layout.size,), np.float32)
        return policy(observations, spaces.Discrete(layout.actions), lambda _: 0.0, **arguments)
