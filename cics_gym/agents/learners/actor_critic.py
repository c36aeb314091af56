"""The actor-critic networks, which imitation and PPO train."""

from typing import Any

from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor

from cics_gym.agents.equivariant import MIXINGS, EquivariantPolicy
from cics_gym.agents.learners.protocol import NEVER, Architecture, Sizes
from cics_gym.agents.messages import STRUCTURES
from cics_gym.agents.structured import StructureNetwork, StructurePolicy
from cics_gym.envs.engine.base import spaces_of
from cics_gym.envs.observations.layout import Layout
from cics_gym.errors import CICSError


def _mlp(sizes: Sizes, layout: Layout) -> MaskableActorCriticPolicy:
    return MaskableActorCriticPolicy(*spaces_of(layout), lambda _: 0.0, net_arch=[sizes.width] * sizes.layers)


def _equivariant(sizes: Sizes, layout: Layout) -> EquivariantPolicy:
    return EquivariantPolicy(
        *spaces_of(layout), lambda _: 0.0, width=sizes.width, layers=sizes.layers, mixing=sizes.kind
    )


def _structure(sizes: Sizes, layout: Layout) -> StructurePolicy:
    if len(layout.constraints) > 1 or layout.constraints[0] not in STRUCTURES:
        raise CICSError(f"network: kind: 'structure' needs one of the constraints {', '.join(STRUCTURES)}")
    built = StructurePolicy(*spaces_of(layout), lambda _: 0.0, width=sizes.width, layers=sizes.layers)
    if isinstance(built.mlp_extractor, StructureNetwork) and layout.observation == "index":
        names = [column.name for column in layout.columns]
        built.mlp_extractor.start_from(names.index("index"), names.index("surrogate_mean"))
    return built


def masked_logits(policy: MaskableActorCriticPolicy, observations: Tensor, masks: Tensor | None) -> Tensor:
    """Compute logits straight from the layers, since SB3's own route insists on the `n` that it was built for."""
    network: Any = policy.mlp_extractor
    if isinstance(network, StructureNetwork) and masks is not None:
        logits = network.forward_actor(observations, (masks.shape[-1] - 1) // network.local.out_features)
    else:
        logits = policy.action_net(network.forward_actor(observations))
    return logits if masks is None else logits.masked_fill(~masks, NEVER)


ACTOR_CRITICS = {
    "mlp": Architecture(_mlp, masked_logits, takes_any_n=False),
    "structure": Architecture(_structure, masked_logits, takes_any_nodes=True),
    **dict.fromkeys(MIXINGS, Architecture(_equivariant, masked_logits)),
}
