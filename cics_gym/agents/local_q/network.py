"""The network that reads one alternative's block, and gives the curve of each of its actions.

An action's curve is `g(y) = cost + Σ weight * min(atom, y)`, so it is concave, with a slope that falls from 1 to 0. The
atoms may be divided among two or three outcomes, each with a learned chance. `fitting.py` says why.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardswish

from cics_gym.baselines.planner.planner import Curves
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array
from cics_gym.theory.local.water_filling import water_fill
from cics_gym.theory.tables import Tables

ATOMS = 12
# These are the numbers of outcomes that the atoms can be divided among.
DIVISIONS = (1, 2, 3)
# The chances are learned from noisy labels, so they have a small network of their own.
CHANCE_WIDTH = 16
# Amounts of about this share of the unit, such as costs, get the most resolution.
SMALL_AMOUNT = 0.1
# An output of 1 is this share of the range of outside options.
OUTPUT_SCALE = 1 / 12
# The first and the last outcome start this share of that range apart.
START_APART = 0.3
# The planner puts off moves that gain less than about this share of it.
SMALL_GAIN = 0.02


class Encoded(NamedTuple):
    main: Tensor
    for_chances: Tensor
    costs: Tensor  # (blocks, actions)
    value: Tensor  # what accepting costs


class Outcomes(NamedTuple):
    chances: Tensor  # (..., outcomes)
    atoms: Tensor  # (..., outcomes, atoms of each)
    weights: Tensor  # likewise, and they sum to 1 within an outcome


def _gated(layer: nn.Linear, inputs: Tensor) -> Tensor:
    """Apply a gated linear unit, since expected values are products of the numbers that a block shows."""
    linear, gate = layer(inputs).chunk(2, dim=-1)
    return linear * hardswish(gate)


def _small_layer(inputs: int, outputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    layer.weight.data.mul_(0.1), layer.bias.data.zero_()
    return layer


def _shares(outputs: Tensor, softness: float, power: int) -> Tensor:
    positive = (outputs + (outputs.square() + softness).sqrt()).pow(power) + 1e-9
    return positive / positive.sum(dim=-1, keepdim=True)


class CurveNetwork(nn.Module):
    """The network's amounts are shares of the range of outside options, which starts at `origin` and has `span`.

    `divisions` has each action's number of outcomes, or 0 until that is settled.
    """

    mean: Tensor
    spread: Tensor
    origin: Tensor
    span: Tensor
    divisions: Tensor

    def __init__(self, columns: int, actions: int, width: int, layers: int) -> None:
        super().__init__()
        self.actions = actions
        self.first, self.for_chances = nn.Linear(2 * columns, 2 * width), nn.Linear(columns, 2 * CHANCE_WIDTH)
        self.gates = nn.ModuleList(nn.Linear(width, 2 * width) for _ in range(layers))
        self.residuals = nn.ModuleList(nn.Linear(width, width) for _ in range(layers))
        # The columns reach each head directly too, since many atoms and chances are just sums of them.
        self.amounts = _small_layer(width + columns, actions + 1)
        self.heads = nn.ModuleList(_small_layer(width + columns, actions * 2 * ATOMS) for _ in DIVISIONS)
        self.chances = nn.ModuleList(_small_layer(CHANCE_WIDTH + columns, actions * count) for count in DIVISIONS[1:])
        first = {"mean": torch.zeros(columns), "spread": torch.ones(columns), "divisions": torch.zeros(actions)}
        for name, buffer in (first | {"origin": torch.zeros(()), "span": torch.zeros(())}).items():
            self.register_buffer(name, buffer)

    def features(self, blocks: Tensor) -> Encoded:
        standard = (blocks - self.mean) / self.spread
        hidden = _gated(self.first, torch.cat([standard, 2 * blocks / (blocks.abs() + SMALL_AMOUNT)], dim=-1))
        for gate, residual in zip(self.gates, self.residuals, strict=True):
            hidden = hidden + residual(_gated(gate, hidden))  # type: ignore[arg-type]
        main, small = (torch.cat([each, standard], dim=-1) for each in (hidden, _gated(self.for_chances, standard)))
        amounts = OUTPUT_SCALE * self.amounts(main)
        return Encoded(main, small, amounts[:, :-1], amounts[:, -1] + 0.4)

    def outcomes(self, features: Encoded, count: int, chosen: tuple[Tensor, Tensor] | None = None) -> Outcomes:
        """Divide the atoms among `count` outcomes, for every block and action, or for the `chosen` pairs of those."""

        def by_action(layer: nn.Module, inputs: Tensor, *shape: int) -> Tensor:
            outputs = layer(inputs).unflatten(1, (self.actions, *shape))
            return outputs if chosen is None else outputs[chosen]

        atoms, weights = by_action(self.heads[count - 1], features.main, 2, count, ATOMS // count).unbind(dim=-3)
        # The outcomes start apart, in rising order, so that each keeps its rank on every block.
        ranks, places = (torch.arange(size, dtype=torch.float32) - (size - 1) / 2 for size in atoms.shape[-2:])
        atoms = OUTPUT_SCALE * atoms + (
            0.45 + START_APART * ranks[:, None] / max(1, count - 1) + 0.5 * places / len(places)
        )
        if count == 1:
            return Outcomes(torch.ones_like(atoms[..., 0]), atoms, _shares(weights, 4.0, 2))
        chances = _shares(2 + by_action(self.chances[count - 2], features.for_chances, count), 0.04, 1)
        return Outcomes(chances, atoms, _shares(weights, 4.0, 2))

    def forward(self, blocks: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Give each action's cost, atoms and weights, and what accepting costs."""
        features, divisions = self.features(blocks), self.divisions.clamp(min=1)
        atoms = weights = blocks.new_zeros(len(blocks), self.actions, ATOMS)
        for count in set(divisions.int().tolist()):
            own, is_used = self.outcomes(features, count), (divisions == count)[:, None]
            atoms = torch.where(is_used, own.atoms.flatten(-2), atoms)
            weights = torch.where(is_used, (own.chances[..., None] * own.weights).flatten(-2), weights)
        return features.costs, atoms, weights, features.value

    def curves(self, blocks: Array, legal: Array) -> Curves:
        """Make each block a state, whose legal actions lead straight to their atoms. The accept is last in `legal`."""
        with torch.no_grad(), torch.autocast("cpu", enabled=False):
            outputs = self(torch.from_numpy(np.ascontiguousarray(blocks, np.float32)))
        if any(each.isnan().any() for each in outputs):
            raise CICSError("policy: its network gives nan")
        costs, atoms, weights, value = (each.double().numpy() for each in outputs)
        origin, span, acts = self.origin.item(), self.span.item() or 1.0, legal[:, :-1]
        count, slots = int(acts.sum()), np.nonzero(acts)[1].copy()
        own_values = np.where(acts.any(axis=1), np.nan, np.where(legal[:, -1], origin + span * value, np.inf))
        tables = Tables(
            first_state=np.array([0, len(blocks) + count * ATOMS]),
            value=np.concatenate([own_values, origin + span * atoms[acts].ravel()]),
            first_action=np.concatenate([[0], acts.sum(axis=1).cumsum(), np.full(count * ATOMS, count)]),
            cost=span * costs[acts].clip(min=0),
            slot=slots,
            first_outcome=ATOMS * np.arange(count + 1),
            successor=len(blocks) + np.arange(count * ATOMS),
            prob=(weights[acts] / weights[acts].sum(axis=1, keepdims=True)).ravel(),
        )
        return Curves.of(tables, water_fill(tables, reaches=np.array([np.inf])), abs(origin) + span, SMALL_GAIN * span)
