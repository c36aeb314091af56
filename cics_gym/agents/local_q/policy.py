"""Playing by learned curves: the network gives them, and the planner turns them into a move."""

import dataclasses
import functools
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor

from cics_gym.agents.dqn.algorithm import USE_MASKED
from cics_gym.agents.local_q.network import CurveNetwork
from cics_gym.baselines.planner.planner import Curves, Planner, equal_rows
from cics_gym.baselines.planner.policy import PlannerPolicy
from cics_gym.envs.observations.layout import ACCEPTED_COLUMN, IN_PLAY_COLUMN, STATUS, Layout, columns_of
from cics_gym.envs.observations.observer import Observer
from cics_gym.envs.observations.shown_constraint import Briefing, constraint_in
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array, Ints
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.constraints.partition import Uniform
from cics_gym.model.game import Game
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis

NEEDS_MASKS = f"action_masks: are needed, since they say which curves an alternative has; {USE_MASKED}"


@functools.lru_cache(maxsize=1024)
def _planner(constraint: Constraint, n: int, objective: str) -> Planner:
    return Planner(constraint, n, objective)


class LocalQPolicy(BasePolicy):
    """This policy is a torch module from observations and masks to actions, for any number of alternatives."""

    def __init__(self, *arguments: Any, briefing: Briefing, width: int, layers: int) -> None:
        super().__init__(*arguments[:2])
        self.briefing, self._sizes, layout = briefing, {"width": width, "layers": layers}, briefing.layout
        # The network reads neither a block's status nor its place in the constraint, so it serves any constraint.
        self.own_columns = slice(len(STATUS), len(layout.columns) - len(layout.constraint))
        self.network = CurveNetwork(len(layout.columns[self.own_columns]), max(1, layout.slots), width, layers)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        raise CICSError("save: the policy alone cannot be saved; save the model")

    def forward(self, observations: Tensor, masks: Tensor | None) -> Tensor:
        if masks is None:
            raise CICSError(NEEDS_MASKS)
        return torch.from_numpy(self._actions(observations.numpy(), masks.numpy().astype(np.bool_)))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        raise CICSError(NEEDS_MASKS)

    def _actions(self, observations: Array, masks: Array) -> Ints:
        layout = self.briefing.layout
        n, width = observations.shape[1] // len(layout.columns), layout.slots + 1
        if (observations.shape[1], masks.shape) != (n * len(layout.columns), (len(observations), n * width + 1)):
            raise CICSError(
                f"observation: expected blocks of {len(layout.columns)} columns, and action_masks with {width} actions "
                f"for each block and a stop; got the shapes {observations.shape} and {masks.shape}"
            )
        blocks, actions = observations.reshape(len(masks), n, -1), np.full(len(masks), n * width)
        in_play = blocks[..., IN_PLAY_COLUMN] > 0
        if not in_play.any():
            return actions
        curves = self.network.curves(blocks[in_play][:, self.own_columns], masks[:, :-1].reshape(-1, n, width)[in_play])
        states = (in_play.cumsum().reshape(in_play.shape) - 1).clip(min=0)
        places = np.dstack([np.delete(blocks, self.own_columns, axis=2), blocks.any(axis=2)])
        for rows in [rows for rows in equal_rows(places) if in_play[rows[0]].any()]:
            planner, size = self._planner_for(blocks[rows[0]])
            own_masks = np.hstack([masks[rows, : size * width], masks[rows, -1:]])
            chosen = planner.best_actions(
                curves, states[rows, :size], blocks[rows, :size, ACCEPTED_COLUMN] > 0, own_masks
            )
            actions[rows] = np.where(chosen == size * width, n * width, chosen)
        return actions

    def told_constraint(self, blocks: Array) -> tuple[Constraint, int]:
        """Give the constraint of one observation, and its number of alternatives. Blocks of zeros only pad it."""
        layout, _, given, _ = self.briefing
        size = int(np.flatnonzero(blocks.any(axis=1))[-1]) + 1
        return given or constraint_in(blocks[:size], layout), size

    def _planner_for(self, blocks: Array) -> tuple[Planner, int]:
        (constraint, size), (layout, _, given, unit) = self.told_constraint(blocks), self.briefing
        return Planner(given, size, layout.objective, unit) if given else _planner(
            constraint, size, layout.objective
        ), size

    def curves_on(self, instance: Instance) -> tuple[Curves, float]:
        """Give the curves of all the states of an instance's alternatives, and the amount that they count as 1."""
        layout, constraint = self.briefing.layout, instance.constraint
        if not columns_of([constraint.features(instance.n)]) or constraint.type not in layout.constraints:
            constraint = Uniform(1)  # so that the constraint's own money has no part in the unit, as in training
        columns = columns_of([constraint.features(instance.n)])
        layout = dataclasses.replace(layout, n=instance.n, constraints=[constraint.type], constraint=columns)
        observer = Observer(Game(Instance(instance.alternatives, constraint, instance.objective)), layout=layout)
        return self.network.curves(observer.blocks()[:, self.own_columns], observer.legal), observer.scale

    def policy_on(self, analysis: Analysis) -> PlannerPolicy:
        """Play an instance under its own constraint. The network is asked once about each block that can be shown."""
        return PlannerPolicy(analysis, *self.curves_on(analysis.instance))

    def layout_on(self, instance: Instance) -> Layout:
        return dataclasses.replace(self.briefing.layout, n=instance.n)
