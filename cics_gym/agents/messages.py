"""Min-sum belief propagation between alternatives and the nodes that they touch: vertices, elements or clients.

It gives `StructureNetwork` each alternative's threshold: the weight at which it would leave the best selection. Each
alternative brings a weight per channel, which the network learns. Its message to each of its nodes is an offer, and the
node's answer is the best offer of the others. After some rounds, the answers add up to the threshold.
"""

from typing import NamedTuple

import torch
from torch import Tensor

STRUCTURES = ("graphic", "matching", "set_cover", "facility_location")
# An alternative that is not there makes this offer. Observations lie within 2 of 0.
NO_OFFER = 2.0
NEAREST = 8
DAMPING = 0.5
# Only the last rounds are differentiated, which halves the time to train.
ROUNDS, LEARNING_ROUNDS = 12, 2


class Edges(NamedTuple):
    """The edges link every node of every observation to its alternatives, padded to a common degree."""

    owner: Tensor  # (degree * batch * nodes), numbering the alternatives of the whole batch
    present: Tensor  # (degree, batch * nodes, 1)
    distance: Tensor  # likewise


def edges_of(structure: str, table: Tensor, usable: Tensor) -> Edges:
    """Find the edges in `table` (batch, n, nodes) of the `usable` (batch, n, 1) alternatives.

    A client is linked only to its nearest facilities.
    """
    batch, n, _ = table.shape
    if structure == "facility_location":
        nearness, owner = ((2 * NO_OFFER - table) * usable).topk(min(n, NEAREST), dim=1)
        distance = 2 * NO_OFFER - nearness
    else:
        linked = table * usable
        nearness, owner = linked.topk(max(1, int(linked.sum(dim=1).max())), dim=1)
        distance = torch.zeros_like(nearness)
    owner = owner + n * torch.arange(batch, device=table.device)[:, None, None]
    present, distance = (each.transpose(0, 1).flatten(1)[..., None] for each in ((nearness > 0).to(table), distance))
    return Edges(owner.transpose(0, 1).flatten(), present, distance)


def _least_of_others(offers: Tensor) -> Tensor:
    least, argmin = offers.min(dim=0, keepdim=True)
    second = offers.scatter(0, argmin, NO_OFFER).amin(dim=0, keepdim=True)
    return least.expand_as(offers).scatter(0, argmin, second)


def _summed(edges: Edges, per_edge: Tensor, like: Tensor) -> Tensor:
    return torch.zeros_like(like).index_add(0, edges.owner, per_edge.flatten(0, 1))


def _answers(structure: str, edges: Edges, weights: Tensor, answers: Tensor) -> Tensor:
    """Return the answers after one damped round of messages. Weights are costs, so a matching's are negative."""
    total = _summed(edges, answers, weights)
    if structure == "graphic":  # an edge leads on for the greater of its own weight and the answer at its other end
        own, both = (each.index_select(0, edges.owner).view_as(answers) for each in (weights, total))
        offers = torch.maximum(own, both - answers)
    else:
        unpaid = (weights - total).index_select(0, edges.owner).view_as(answers) + answers
        offers = unpaid.clamp(max=0) if structure == "matching" else unpaid.relu() + edges.distance
    rivals = _least_of_others(torch.addcmul(NO_OFFER * (1 - edges.present), offers, edges.present))
    if structure == "matching":
        rivals = rivals.clamp(max=0)
    elif structure != "graphic":
        rivals = (rivals - edges.distance).relu()
    return torch.lerp(rivals * edges.present, answers, DAMPING)


def thresholds(structure: str, edges: Edges, costs: Tensor) -> Tensor:
    """Return each alternative's threshold in each channel. `costs` and the result are (batch, n, channels)."""
    weights = costs.flatten(0, 1)
    answers = costs.new_zeros(*edges.present.shape[:2], costs.shape[-1])
    for turn in range(ROUNDS):
        with torch.set_grad_enabled(torch.is_grad_enabled() and turn >= ROUNDS - LEARNING_ROUNDS):
            answers = _answers(structure, edges, weights, answers)
    if structure != "graphic":
        return _summed(edges, answers, weights).view_as(costs)
    owners = edges.owner[:, None].expand(-1, costs.shape[-1])
    heard = torch.addcmul(-NO_OFFER * (1 - edges.present), answers, edges.present).flatten(0, 1)
    return torch.full_like(weights, -NO_OFFER).scatter_reduce(0, owners, heard, "amax").view_as(costs)
