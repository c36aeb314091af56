"""A permutation-equivariant policy, so that one set of weights serves any number of alternatives.

All alternatives go through the same layers, and are mixed by pooling, as in Deep Sets, or by self-attention.
"""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from cics_gym import fields
from cics_gym.envs.observations.layout import IN_PLAY_COLUMN
from cics_gym.errors import CICSError

MIXINGS = ("pooling", "attention")
# Differences of about this share of the instance's scale get the most resolution.
FINE = 0.04
HEADS = 4
FAR = 1e4


def squashed(x: Tensor) -> Tensor:
    return x / (x.abs() + FINE)


def greatest(x: Tensor, live: Tensor) -> Tensor:
    """Return the maximum over the alternatives in play, or 0 if there are none."""
    return (x - FAR * (1 - live)).amax(dim=1, keepdim=True) * live.amax(dim=1, keepdim=True)


def pooled(x: Tensor, live: Tensor) -> Tensor:
    mean = (x * live).sum(dim=1, keepdim=True) / live.sum(dim=1, keepdim=True).clamp(min=1)
    return torch.cat([greatest(x, live), mean], dim=-1)


class MixingRound(nn.Module):
    """Each alternative learns about the others in play, and updates itself."""

    def __init__(self, width: int, mixing: str) -> None:
        super().__init__()
        self.own, self.out = nn.Linear(width, width), nn.Linear(width, width)
        self.attends = mixing == "attention"
        self.others = nn.Linear(width, 2 * width) if self.attends else nn.Linear(2 * width, width)

    def forward(self, h: Tensor, live: Tensor) -> Tensor:
        context = self._attend(h, live) if self.attends else self.others(pooled(h, live))
        return h + self.out(torch.relu(self.own(h) + context))

    def _attend(self, h: Tensor, live: Tensor) -> Tensor:
        width = h.shape[-1]
        queries, keys, values = (
            part.unflatten(-1, (HEADS, -1)).transpose(1, 2)
            for part in self.others(h).split([width // 2, width // 2, width], -1)
        )
        hidden = -FAR * (1 - live.transpose(1, 2)) - FAR / 2 * h.new_ones(h.shape[1]).diag()
        weights = torch.softmax(queries @ keys.transpose(2, 3) + hidden[:, None], dim=-1)
        return (weights @ values).transpose(1, 2).flatten(2)


class BlockNetwork(nn.Module):
    """This network maps observations (batch, n * columns) to logits (batch, n * actions + 1) and values (batch, 1)."""

    def __init__(self, columns: int, actions: int, width: int, layers: int, mixing: str) -> None:
        super().__init__()
        self.columns = columns
        self.encode = nn.Sequential(nn.Linear(4 * columns, width), nn.ReLU(), nn.Linear(width, width))
        self.rounds = nn.ModuleList(MixingRound(width, mixing) for _ in range(layers))
        self.local = nn.Linear(width, actions)
        self.whole = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 2))
        nn.init.zeros_(self.local.bias)
        self.local.weight.data *= 0.1

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        x = observations.unflatten(-1, (-1, self.columns))
        live = x[..., IN_PLAY_COLUMN, None]
        # Good play turns on small differences from the best rival, so each column is also given as that.
        compared = squashed(x - greatest(x, live)), squashed(x + greatest(-x, live))
        h = self.encode(torch.cat([x, squashed(x), *compared], -1))
        for each in self.rounds:
            h = each(h, live)
        stop, value = self.whole(pooled(h, live))[:, 0].split(1, dim=-1)
        return torch.cat([self.local(h).flatten(1), stop], dim=-1), value

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self(observations)[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self(observations)[1]


def block_sizes(observations: spaces.Space[Any], actions: spaces.Space[Any], n: int | None) -> tuple[int, int, int]:
    """Return the number of alternatives, and the columns and actions of each. Our own spaces tell `n`."""
    n = n or getattr(observations, "blocks", None)
    if not n or not isinstance(observations, spaces.Box) or not isinstance(actions, spaces.Discrete):
        raise CICSError("n: pass the number of alternatives in policy_kwargs, and keep the flat observation")
    if observations.shape[0] % n or (actions.n - 1) % n:
        raise CICSError(f"n: these spaces do not divide into {n} blocks")
    return n, observations.shape[0] // n, int(actions.n - 1) // n


def install_network(policy: MaskableActorCriticPolicy, network: nn.Module, lr_schedule: Schedule) -> None:
    """Put the network in place of SB3's own layers, since it gives logits and values itself."""
    for name, part in {"mlp_extractor": network, "action_net": nn.Identity(), "value_net": nn.Identity()}.items():
        policy.add_module(name, part)
    arguments: dict[str, Any] = {"lr": lr_schedule(1), **policy.optimizer_kwargs}
    policy.optimizer = policy.optimizer_class(policy.parameters(), **arguments)


class EquivariantPolicy(MaskableActorCriticPolicy):
    """This MaskablePPO policy treats all alternatives alike, so one set of weights serves any number of them.

    It needs the `train` extra. Use it as `MaskablePPO(EquivariantPolicy, env)`, with any settings in `policy_kwargs`.
    Permuting the alternatives permutes the action probabilities, and its `state_dict` loads into a policy for any other
    `n`. It sees the constraint through each block's status and constraint columns.

    Args:
        observation_space: The environment's own, which tells the policy `n`.
        action_space: The environment's own.
        lr_schedule: As for any policy of Stable-Baselines3.
        n: The number of alternatives, which is needed if a wrapper replaced the observation space.
        width: The size of each alternative's hidden state. Attention needs a multiple of 8.
        layers: How often the alternatives' hidden states are mixed.
        mixing: "pooling" or "attention".
        options: Those of sb3-contrib's `MaskableActorCriticPolicy`, such as `optimizer_kwargs`.

    Raises:
        CICSError: `n` is not known, the spaces do not divide into `n` blocks, or `mixing` or `width` is not valid.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        n: int | None = None,
        width: int = 64,
        layers: int = 2,
        mixing: str = "pooling",
        **options: Any,
    ) -> None:
        n, columns, actions = block_sizes(observation_space, action_space, n)
        if fields.choice(mixing, "mixing", MIXINGS) == "attention" and width % (2 * HEADS):
            raise CICSError(f"width: attention needs a multiple of {2 * HEADS}, got {width}")
        self._own = {"n": n, "width": width, "layers": layers, "mixing": mixing}
        self._sizes = (columns, actions, width, layers, mixing)
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        install_network(self, BlockNetwork(*self._sizes), lr_schedule)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._own
