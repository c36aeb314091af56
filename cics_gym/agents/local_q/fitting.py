"""Q-learning of curves: one update of the network from a batch of transitions.

A step that takes a block `b` to `b'` at cost `c` gives a target for every outside option `y` at once, `c + f(b', y)`.
Curves are compared by their *shortfall* `y - f(y)`, in slope and in level, on a grid of `y` with a random offset.

Which `b'` follows is random, and that noise is larger than the differences between good actions. So where an action has
two or three outcomes, each gets a curve of its own. A transition trains only the curve that is nearest to its target,
and the chance of that outcome. The noise is then in the chances alone, which are far simpler functions of the block.
With the wrong number of outcomes that does harm, so every division is trained until one explains nearly all the noise.
An action for which none does is fitted to its noisy targets.
"""

import numpy as np
import torch
from torch import Tensor

from cics_gym.agents.local_q.buffer import Accepts, Inspections
from cics_gym.agents.local_q.network import DIVISIONS, CurveNetwork

GRID = 24
# An error at the top of the range counts exp(-DECAY) times as much as one at the bottom, where most choices are made.
DECAY = 3.0
SLOPE_WEIGHT, LEVEL_WEIGHT, COST_WEIGHT, VALUE_WEIGHT, CHANCE_WEIGHT = 4.0, 14.0, 576.0, 100.0, 0.1
# A division explains an action if it leaves this share of the noise. The fewest outcomes that do nearly as well win.
EXPLAINED, NEARLY_AS_WELL = 0.04, 3.0
# Errors are averaged at this rate, and divisions are chosen between these numbers of updates.
ERROR_RATE, FIRST_CHOICE, LAST_CHOICE = 0.05, 100, 2_000
LEAST_SPREAD, RANGE_MARGIN = 0.02, 0.02


def calibrate(network: CurveNetwork, inspections: Inspections, accepts: Accepts) -> None:
    """Standardise the inputs, and take the range of outside options from the costs that have been seen."""
    blocks = torch.from_numpy(np.concatenate([inspections.blocks, accepts.blocks]))
    network.mean.copy_(blocks.mean(dim=0))
    network.spread.copy_(blocks.std(dim=0, correction=0).clamp(min=LEAST_SPREAD))
    span = float(np.ptp(accepts.costs) + inspections.costs.max(initial=0.0)) or 1.0
    network.origin.fill_(float(accepts.costs.min()) - RANGE_MARGIN * span)
    network.span.fill_((1 + RANGE_MARGIN) * span)


def _shortfall(atoms: Tensor, weights: Tensor, grid: Tensor) -> Tensor:
    return (weights[..., None] * (grid - atoms[..., None]).relu_()).sum(dim=-2)


def _distance(differences: Tensor) -> Tensor:
    emphasis = torch.linspace(0, -DECAY, GRID, dtype=torch.float32).exp() / GRID
    slopes = (GRID - 2) * differences.diff(dim=-1)
    return SLOPE_WEIGHT * slopes.square() @ emphasis[1:] + LEVEL_WEIGHT * differences.square() @ emphasis


@torch.no_grad()
def _next_shortfall(target: CurveNetwork, inspections: Inspections, grid: Tensor) -> Tensor:
    costs, atoms, weights, value = target(torch.from_numpy(inspections.next_blocks))
    legal = torch.from_numpy(inspections.next_legal)
    by_action, pairs = costs.new_zeros(*legal.shape, GRID), legal[:, :-1].nonzero(as_tuple=True)
    by_action[pairs] = _shortfall(atoms[pairs], weights[pairs], grid) - costs[pairs][:, None]
    by_action[:, -1] = (grid - value[:, None]) * legal[:, -1:]
    return by_action.amax(dim=1).relu()


class Fitter:
    """A fitter gives the loss of a batch, and keeps each division's recent error on each action."""

    def __init__(self, online: CurveNetwork, target: CurveNetwork) -> None:
        self._online, self._target = online, target
        self._errors, self._updates = torch.zeros(len(DIVISIONS), online.actions, dtype=torch.float32), 0

    def loss(self, inspections: Inspections, accepts: Accepts, offset: float) -> Tensor:
        online, count, slots = self._online, len(inspections.slots), torch.from_numpy(inspections.slots)
        features = online.features(torch.from_numpy(np.concatenate([inspections.blocks, accepts.blocks])))
        costs, values = (torch.from_numpy(each.costs) / online.span for each in (inspections, accepts))
        loss = VALUE_WEIGHT * (features.value[count:] + online.origin / online.span - values).square().sum()
        loss = loss + COST_WEIGHT * (features.costs[torch.arange(count), slots] - costs).square().sum()
        grid = (torch.arange(GRID, dtype=torch.float32) + offset - 1) / (GRID - 2)
        wanted, divisions = _next_shortfall(self._target, inspections, grid), online.divisions[slots]
        for outcomes in DIVISIONS:
            if len(rows := ((divisions == 0) | (divisions == outcomes)).nonzero()[:, 0]):
                own = online.outcomes(features, outcomes, (rows, slots[rows]))
                distances = _distance(_shortfall(own.atoms, own.weights, grid) - wanted[rows, None])
                least, nearest = distances.min(dim=1, keepdim=True)
                loss = loss + least.sum() - CHANCE_WEIGHT * own.chances.gather(1, nearest).log().sum()
                totals = self._errors.new_zeros(online.actions).index_add(0, slots[rows], least.detach()[:, 0])
                self._errors[outcomes - 1].lerp_(totals, ERROR_RATE)
        return loss / len(features.value)

    def settle_divisions(self) -> None:
        """Count an update, and give each action whose outcomes have become clear their number."""
        self._updates += 1
        errors, divisions = self._errors, self._online.divisions
        if self._updates >= FIRST_CHOICE and not divisions.all():
            fewest = 1 + (errors <= NEARLY_AS_WELL * errors.amin(dim=0)).int().argmax(dim=0)
            is_clear = errors.amin(dim=0) < EXPLAINED * errors[0]
            divisions.copy_(divisions.where(divisions > 0, fewest.where(is_clear, int(self._updates >= LAST_CHOICE))))
