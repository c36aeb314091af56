"""The planning task of the Mouselab-MDP literature.

A branch must be taken even at a loss, so the task is the minimisation of negated rewards. OPT is a
negative cost, and episode returns are the published rewards.
"""

from collections.abc import Sequence
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.model.families.additive import Part
from cics_gym.model.families.tree import HiddenTree
from cics_gym.model.instance import Instance
from cics_gym.model.mdp import check_size
from cics_gym.problems.problem import Listed, Problem, check_options

# Rewards are uniform on {±m, ±2m}, and each variant gives m for each depth.
MAGNITUDES = {"increasing": (2, 4, 24), "decreasing": (24, 4, 2), "constant": (5,)}


def mouselab(
    variant: str = "increasing", branching: Sequence[int] = (3, 1, 2), cost: float = 1.0, **options: Any
) -> Problem:
    """Build the task. Each node at depth `d` has `branching[d]` children, and revealing a node costs `cost`."""
    check_options(options, ("variant", "branching", "cost"))
    branching = fields.sequence(branching, "branching", lambda raw, place: fields.integer(raw, place, 1, 1000))
    magnitudes, cost = MAGNITUDES[fields.choice(variant, "variant", MAGNITUDES)], fields.non_negative(cost, "cost")
    if variant == "constant":
        magnitudes *= len(branching)
    elif len(branching) != len(magnitudes):
        raise CICSError(f"branching: the {variant} variant has {len(magnitudes)} depths, got {len(branching)}")
    depths, parents = [0], []
    for node, depth in enumerate(depths):
        children = branching[depth + 1] if depth + 1 < len(branching) else 0
        depths += [depth + 1] * children
        parents += [node] * children
        check_size(5 ** len(depths), 0)
    nodes = [Part([factor * magnitudes[depth] for factor in (-2, -1, 1, 2)], [0.25] * 4, cost) for depth in depths]
    instance = Instance([HiddenTree(nodes, parents)] * branching[0], name=f"mouselab-{variant}")
    return Listed([instance], {"variant": variant, "branching": list(branching), "cost": cost})
