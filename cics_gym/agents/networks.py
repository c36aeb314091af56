"""The policy networks that a recipe or a checkpoint can name."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor, nn

from cics_gym.agents.dqn.policies import EquivariantQPolicy, MlpQPolicy
from cics_gym.agents.equivariant import MIXINGS, EquivariantPolicy
from cics_gym.agents.messages import STRUCTURES
from cics_gym.agents.structured import StructureNetwork, StructurePolicy
from cics_gym.envs.observations.layout import LIMIT, Layout
from cics_gym.errors import CICSError
from cics_gym.model import fields
from cics_gym.model.record import Record

MAX_WIDTH, MAX_LAYERS = 2048, 16
Q_KINDS = ("q-equivariant", "q-mlp")


@dataclass(frozen=True)
class Network(Record):
    """`kind` is "mlp" for MaskablePPO's own, "structure", or how an `EquivariantPolicy` mixes alternatives.

    The two kinds that begin with "q-" are the Q-networks of `MaskableDQN`.
    """

    kind: str = "pooling"
    width: int = 64
    layers: int = 2

    def __post_init__(self) -> None:
        fields.choice(self.kind, "kind", ("mlp", "structure", *MIXINGS, *Q_KINDS))
        self._set(
            width=fields.integer(self.width, "width", 1, MAX_WIDTH),
            layers=fields.integer(self.layers, "layers", 1, MAX_LAYERS),
        )

    @property
    def takes_any_n(self) -> bool:
        return self.kind not in ("mlp", "q-mlp")

    @property
    def gives_q_values(self) -> bool:
        return self.kind in Q_KINDS

    def dqn_arguments(self, layout: Layout) -> tuple[type[MlpQPolicy], dict[str, Any]]:
        """Return MaskableDQN's `policy` and `policy_kwargs`."""
        if self.kind == "q-mlp":
            return MlpQPolicy, {"net_arch": [self.width] * self.layers}
        sizes = {"n": layout.n, "nodes": len(layout.constraint), "width": self.width, "layers": self.layers}
        return EquivariantQPolicy, sizes

    def sb3_arguments(self, layout: Layout) -> tuple[type[MaskableActorCriticPolicy], dict[str, Any]]:
        """Return MaskablePPO's `policy` and `policy_kwargs`."""
        if self.kind == "structure":
            if len(layout.constraints) > 1 or layout.constraints[0] not in STRUCTURES:
                raise CICSError(f"network: kind: 'structure' needs one of the constraints {', '.join(STRUCTURES)}")
            sizes = {"n": layout.n, "things": len(layout.constraint), "width": self.width, "layers": self.layers}
            return StructurePolicy, sizes | {"structure": layout.constraints[0], "objective": layout.objective}
        if self.takes_any_n:
            return EquivariantPolicy, {"n": layout.n, "width": self.width, "layers": self.layers, "mixing": self.kind}
        return MaskableActorCriticPolicy, {"net_arch": [self.width] * self.layers}

    def build(self, layout: Layout) -> Any:
        """Make MaskablePPO's policy, or the one Q-network that plays."""
        policy, arguments = self.dqn_arguments(layout) if self.gives_q_values else self.sb3_arguments(layout)
        observations = spaces.Box(-LIMIT, LIMIT, (layout.size,), np.float32)
        built = policy(observations, spaces.Discrete(layout.actions), lambda _: 0.0, **arguments)
        if isinstance(built, MlpQPolicy):
            return built.q_net_average
        if isinstance(built.mlp_extractor, StructureNetwork) and layout.observation == "index":
            names = [column.name for column in layout.columns]
            built.mlp_extractor.start_from(names.index("index"), names.index("surrogate_mean"))
        return built


def masked_logits(policy: nn.Module, observations: Tensor, masks: Tensor | None) -> Tensor:
    """Compute logits straight from the layers, since SB3's own route insists on the `n` that the policy was built for.

    A Q-network is greedy, so all its probability goes to the legal action of greatest Q-value.
    """
    if not isinstance(policy, MaskableActorCriticPolicy):
        q_values = policy(observations)
        best = (q_values if masks is None else q_values.masked_fill(~masks, -1e30)).argmax(dim=1, keepdim=True)
        return q_values.new_full(q_values.shape, -1e30).scatter(1, best, 0.0)
    network: Any = policy.mlp_extractor
    if isinstance(network, StructureNetwork) and masks is not None:
        logits = network.forward_actor(observations, (masks.shape[-1] - 1) // network.local.out_features)
    else:
        logits = policy.action_net(network.forward_actor(observations))
    return logits if masks is None else logits.masked_fill(~masks, -1e30)
