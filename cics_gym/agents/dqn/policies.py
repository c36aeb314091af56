"""The policies of `MaskableDQN`: SB3's own MLP, and a permutation-equivariant duelling Q-network."""

import copy
from typing import Any, Self

import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy
from torch import Tensor, nn
from torch.nn.functional import hardswish, softsign

from cics_gym.agents.equivariant import block_sizes
from cics_gym.envs.engine.base import nodes_of
from cics_gym.errors import CICSError

# Amounts of about this share of the instance's scale, such as costs, get the most resolution.
SMALL_AMOUNT = 0.1
# Each alternative compares this many scores with its rivals, and sends as many numbers to the nodes that it touches.
MESSAGE_SIZE = 8


class _Round(nn.Module):
    """In one round of message passing, each alternative is updated from all others and from those that share a node."""

    def __init__(self, width: int, has_nodes: bool) -> None:
        super().__init__()
        self.own, self.others, self.out = nn.Linear(width, width), nn.Linear(2 * width, width), nn.Linear(width, width)
        self.score, self.compare = nn.Linear(width, MESSAGE_SIZE), nn.Linear(2 * MESSAGE_SIZE, width, bias=False)
        if has_nodes:
            self.send, self.at_node = nn.Linear(width, MESSAGE_SIZE), nn.Linear(MESSAGE_SIZE, 2 * MESSAGE_SIZE)
            self.hear = nn.Linear(2 * MESSAGE_SIZE, width, bias=False)

    def forward(self, h: Tensor, incidence: Tensor) -> Tensor:
        mixed = self.own(h) + self.others(_pooled(h)) + self.compare(_against_rivals(self.score(h)))
        if incidence.shape[-1]:
            # A node takes a soft maximum of what its alternatives send.
            sent = (2 * self.send(h)).clamp(max=20).exp().transpose(0, 1)
            at_nodes = hardswish(self.at_node((incidence.transpose(1, 2) @ sent + 1e-3).log() / 2))
            mixed = mixed + self.hear((incidence @ at_nodes).transpose(0, 1))
        return h + self.out(hardswish(mixed))


def _against_rivals(scores: Tensor) -> Tensor:
    """Give each alternative a soft maximum of the others' scores, and its own lead over that."""
    weights, others = (4 * scores).clamp(-30, 30).exp(), 1 - scores.new_ones(len(scores)).diag()
    rivals = ((others @ weights.flatten(1)).view_as(scores) + 1e-4).log() / 4
    return torch.cat([rivals, softsign(3 * (scores - rivals))], dim=-1)


def _pooled(h: Tensor) -> Tensor:
    return torch.cat([h.amax(dim=0), h.mean(dim=0)], dim=-1)


class BlockQNetwork(nn.Module):
    """This is the Q-network of the reference learner `dqn`, as a plain torch module for any algorithm to train.

    It needs the `train` extra. It maps observations (batch, n * columns) to Q-values (batch, n * actions + 1) for any
    n, and treats all alternatives alike. A Q-value is a pooled value of the state plus a term for the action, as in a
    duelling network. The first layer is a gated linear unit, since expected values are products of the numbers that a
    block shows. `for_spaces` works the sizes out.

    Args:
        columns: The length of one alternative's block.
        nodes: How many of its last columns say which of the constraint's vertices, elements or groups it touches.
        actions: The actions of one alternative, with its accept.
        width: The width of the layers.
        layers: The rounds in which the alternatives hear of one another.
    """

    @classmethod
    def for_spaces(
        cls, observation_space: spaces.Space[Any], action_space: spaces.Discrete, width: int = 32, layers: int = 1
    ) -> Self:
        """Make the network for an environment, by default at the size that `dqn` has.

        Args:
            observation_space: That of one environment. For a vector environment it is `single_observation_space`.
            action_space: Likewise.
            width: The width of the layers.
            layers: The rounds in which the alternatives hear of one another.

        Returns:
            A network with fresh weights.

        Raises:
            CICSError: The spaces are not those of a cics-gym environment.
        """
        _, columns, actions = block_sizes(observation_space, action_space, None)
        return cls(columns, nodes_of(observation_space), actions, width, layers)

    def __init__(self, columns: int, nodes: int, actions: int, width: int = 32, layers: int = 1) -> None:
        super().__init__()
        self.columns, self.own_columns = columns, columns - nodes
        self.gated, self.encode = nn.Linear(2 * self.own_columns, 2 * width), nn.Linear(width, width)
        self.rounds = nn.ModuleList(_Round(width, nodes > 0) for _ in range(layers))
        self.local = nn.Linear(width, actions)
        self.whole = nn.Sequential(nn.Linear(2 * width, width), nn.Hardswish(), nn.Linear(width, 2))

    def forward(self, observations: Tensor) -> Tensor:
        blocks = observations.float().unflatten(-1, (-1, self.columns))
        # Alternatives come first from here on, which makes pooling over them four times as quick.
        x, incidence = blocks[..., : self.own_columns].transpose(0, 1).contiguous(), blocks[..., self.own_columns :]
        linear, gate = self.gated(torch.cat([4 * x - 1, 2 * x / (x.abs() + SMALL_AMOUNT)], dim=-1)).chunk(2, dim=-1)
        h = hardswish(self.encode(linear * hardswish(gate)))
        for each in self.rounds:
            h = each(h, incidence.clamp(min=0))
        value, stop = self.whole(_pooled(h)).split(1, dim=-1)
        return value + torch.cat([self.local(h).transpose(0, 1).flatten(1), stop], dim=-1)

    def set_training_mode(self, mode: bool) -> None:
        self.train(mode)


class MlpQPolicy(DQNPolicy):
    """This policy adds `q_net_average`, which plays greedily, to the online and the target network."""

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        self.q_net_average = copy.deepcopy(self.q_net_target)

    def _predict(self, obs: Any, deterministic: bool = True) -> Tensor:
        return self.q_net_average(obs).argmax(dim=1)


class EquivariantQPolicy(MlpQPolicy):
    """`n` and `nodes` are needed only if a wrapper has replaced the environment's observation space."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Discrete,
        lr_schedule: Schedule,
        n: int | None = None,
        nodes: int | None = None,
        width: int = 32,
        layers: int = 1,
        **options: Any,
    ) -> None:
        n, columns, actions = block_sizes(observation_space, action_space, n)
        nodes = nodes_of(observation_space) if nodes is None else nodes
        if not 0 <= nodes < columns:
            raise CICSError(f"nodes: must be less than the {columns} columns of a block, got {nodes}")
        self._own = {"n": n, "nodes": nodes, "width": width, "layers": layers}
        self._sizes = (columns, nodes, actions, width, layers)
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def make_q_net(self) -> Any:
        return BlockQNetwork(*self._sizes).to(self.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._own
