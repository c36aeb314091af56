"""A graph neural network policy, so that one set of weights serves any graph, cover or set of facilities.

Its graph links the alternatives to the constraint's nodes. Belief propagation (`messages.py`) adds to its features.
"""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from cics_gym import fields
from cics_gym.agents.equivariant import MixingRound, greatest, install_network, pooled, squashed
from cics_gym.agents.messages import NO_OFFER, STRUCTURES, edges_of, thresholds
from cics_gym.envs.engine.base import nodes_of
from cics_gym.envs.observations.layout import ACCEPTED_COLUMN, IN_PLAY_COLUMN
from cics_gym.errors import CICSError

# Each channel's weight starts at this share of the way from an alternative's index to its mean surrogate.
INITIAL_MEAN_SHARES = (0.25, 0.0, 0.8)
CHANNELS = len(INITIAL_MEAN_SHARES)
# A facility counts as a client's neighbour within about this share of the instance's scale.
NEIGHBOURHOOD = 0.15


class StructureNetwork(nn.Module):
    """This network maps flat observations to logits (batch, n * actions + 1) and values (batch, 1).

    A block is `columns` numbers about its alternative, and then one for each node.
    """

    def __init__(
        self, n: int, columns: int, actions: int, width: int, layers: int, structure: str, sign: float
    ) -> None:
        super().__init__()
        self.n, self.columns, self.structure, self.sign = n, columns, structure, sign
        self.weigh = nn.Linear(columns, CHANNELS)
        self.correct = nn.Sequential(nn.Linear(columns, 16), nn.ReLU(), nn.Linear(16, CHANNELS))
        self.encode = nn.Sequential(nn.Linear(3 * columns + 5 * CHANNELS, width), nn.ReLU(), nn.Linear(width, width))
        self.neighbours = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, width))
        self.rounds = nn.ModuleList(MixingRound(width, "pooling") for _ in range(layers))
        self.local = nn.Linear(width, actions)
        self.whole = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 2))
        nn.init.zeros_(self.local.bias)
        self.local.weight.data *= 0.1

    def start_from(self, index_column: int, mean_column: int) -> None:
        """Begin with weights that lie between each alternative's index and its mean surrogate."""
        with torch.no_grad():
            for parameter in (*self.weigh.parameters(), *self.correct[-1].parameters()):
                parameter.zero_()
            self.weigh.weight[:, mean_column] = torch.tensor(INITIAL_MEAN_SHARES)
            self.weigh.weight[:, index_column] = 1 - self.weigh.weight[:, mean_column]

    def forward(self, observations: Tensor, n: int | None = None) -> tuple[Tensor, Tensor]:
        blocks = observations.unflatten(-1, (n or self.n, -1))
        x, table = blocks[..., : self.columns], blocks[..., self.columns :]
        live, accepted = x[..., IN_PLAY_COLUMN, None], x[..., ACCEPTED_COLUMN, None]
        usable = live if self.structure == "matching" else live + accepted
        costs = self.sign * (self.weigh(x) + 0.1 * self.correct(x))
        limits = thresholds(self.structure, edges_of(self.structure, table, usable), costs - 2 * NO_OFFER * accepted)
        limits = limits.clamp(-NO_OFFER, NO_OFFER)
        margins = limits - costs
        # Good play turns on small differences: from the threshold, and from the best rival.
        compared = (
            squashed(x - self.sign * limits[..., :1]),
            squashed(margins),
            squashed(margins - greatest(margins, live)),
        )
        ranks = squashed(costs + greatest(-costs, live))
        h = self.encode(torch.cat([x, squashed(x), *compared, ranks, limits, margins], dim=-1))
        h = h + self.neighbours(torch.cat([h, self._heard(h, table, usable)], dim=-1))
        for each in self.rounds:
            h = each(h, live)
        stop, value = self.whole(pooled(h, live))[:, 0].split(1, dim=-1)
        return torch.cat([self.local(h).flatten(1), stop], dim=-1), value

    def _heard(self, h: Tensor, table: Tensor, usable: Tensor) -> Tensor:
        """Average the hidden states at each node over its alternatives, and then at each alternative over its nodes."""
        links = usable * (torch.exp(-table / NEIGHBOURHOOD) if self.structure == "facility_location" else table)
        at_nodes = (links / links.sum(dim=1, keepdim=True).clamp(min=1e-6)).transpose(1, 2) @ h
        return links / links.sum(dim=2, keepdim=True).clamp(min=1e-6) @ at_nodes

    def forward_actor(self, observations: Tensor, n: int | None = None) -> Tensor:
        return self(observations, n)[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self(observations)[1]


class StructurePolicy(MaskableActorCriticPolicy):
    """This MaskablePPO policy reads the constraint, so one set of weights serves any graph, cover or facilities.

    It needs the `train` extra. Use it as `MaskablePPO(StructurePolicy, env)` under a graphic, matching, set cover or
    facility location constraint. It passes messages between the alternatives and their vertices, elements or clients.
    Its `state_dict` loads into a policy for any other number of either, and renumbering them only renumbers its
    actions.

    Args:
        observation_space: The environment's own, which tells the policy `n`, `nodes`, `structure` and `objective`.
        action_space: The environment's own.
        lr_schedule: As for any policy of Stable-Baselines3.
        n: The number of alternatives. It is needed if a wrapper replaced the space, as are `nodes` and the next two.
        structure: The constraint's `type`.
        objective: "min" or "max".
        width: The size of each alternative's hidden state.
        layers: How often the alternatives' hidden states are pooled.
        nodes: The number of vertices, elements or clients.
        things: The older name of `nodes`.
        options: Those of sb3-contrib's `MaskableActorCriticPolicy`, such as `optimizer_kwargs`.

    Raises:
        CICSError: The constraint has no such structure, or the spaces do not divide into blocks.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        n: int | None = None,
        things: int | None = None,
        structure: str | None = None,
        objective: str | None = None,
        width: int = 48,
        layers: int = 2,
        *,
        nodes: int | None = None,
        **options: Any,
    ) -> None:
        told = vars(observation_space)
        if nodes and things and nodes != things:
            raise CICSError(f"things: is the older name of nodes, and cannot be {things} while that is {nodes}")
        n, nodes = n or told.get("blocks"), nodes or things or nodes_of(observation_space)
        if not n or not isinstance(observation_space, spaces.Box) or not isinstance(action_space, spaces.Discrete):
            raise CICSError(
                "n: pass it, nodes, structure and objective in policy_kwargs, and keep the flat observation"
            )
        structure = fields.choice(structure or told.get("structure"), "structure", STRUCTURES)
        objective = fields.choice(objective or told.get("objective"), "objective", ("min", "max"))
        columns = observation_space.shape[0] // n - fields.integer(nodes, "nodes", least=1)
        if observation_space.shape[0] % n or (action_space.n - 1) % n or columns < 1:
            raise CICSError(f"n: these spaces do not divide into {n} blocks with {nodes} nodes")
        self._own = {"n": n, "nodes": nodes, "structure": structure, "objective": objective}
        self._own |= {"width": width, "layers": layers}
        sign = 1.0 if objective == "min" else -1.0
        self._sizes = (n, columns, int(action_space.n - 1) // n, width, layers, structure, sign)
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        install_network(self, StructureNetwork(*self._sizes), lr_schedule)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._own
