"""Pictures of optimality curves and of water filling."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

from cics_gym.figures import COLOURS, literal, new_figure
from cics_gym.model.distribution import Distribution
from cics_gym.theory.local.commitment import Commitment
from cics_gym.theory.local.curves import local_game
from cics_gym.theory.local.local_game import LocalGame
from cics_gym.theory.tables import unpack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_ACTIONS = 4
LEGEND_STYLE = {"edgecolor": "none", "framealpha": 0.9, "fontsize": "small", "ncols": 2}


def plot_alternatives(labels: Sequence[str], commitments: Sequence[Commitment], objective: str) -> "Figure":
    """Draw one row per alternative, with its curves and the water filling of its commitment's first action."""
    figure, grid = new_figure(len(labels), 2, 5.2, 3.3)
    for (left, right), label, commitment in zip(grid, labels, commitments, strict=True):
        local = local_game(commitment, objective)
        _draw_curves(left, local, commitment)
        left.set_title(f"{literal(label)}: optimality curves", loc="left")
        right.set_title(f"{literal(label)}: {_draw_water(right, local, commitment)}", loc="left")
    return figure


def _span(laws: Sequence[Distribution]) -> tuple[float, float]:
    finite = [value for law in laws for value in law.values if math.isfinite(value)] or [0.0]
    margin = 0.2 * (max(finite) - min(finite) or abs(finite[0]) or 1.0)
    return min(finite) - margin, max(finite) + margin


def _draw_curves(axes: Any, local: LocalGame, commitment: Commitment) -> None:
    sign, free, committed = local.sign, local.surrogate(), commitment.surrogate_in(local)
    low, high = _span([free, committed])
    kinks = [value for value in (*free.values, *committed.values) if math.isfinite(value)]
    outside = np.unique([*np.linspace(low, high, 120), *kinks])

    def curve(law: Distribution) -> Any:
        return np.minimum.outer(outside, law.values) @ law.probs

    axes.plot(sign * outside, sign * curve(free), color="0.75", linewidth=5, label="optimal")
    axes.plot(sign * outside, sign * curve(committed), color="black", linewidth=1.3, label="committed")
    limits, actions = axes.get_ylim(), local.mdp.actions[0]
    axes.plot(sign * outside, sign * outside, color="0.5", linestyle=":", linewidth=1, label="take $y$")
    by_level = sorted(range(len(actions)), key=local.surrogates.level.__getitem__)
    for colour, position in zip(COLOURS, sorted(by_level[:SHOWN_ACTIONS]), strict=False):
        slot, cost, successors, probs = actions[position]
        atoms, name = local.surrogates.atoms, literal(local.mdp.action_names[slot])
        total = cost + sum(p * curve(unpack(atoms, to)) for to, p in zip(successors, probs, strict=True))
        axes.plot(sign * outside, sign * total, "--", color=colour, linewidth=1.2, label=name)
    margin = 0.2 * (limits[1] - limits[0])
    axes.set(ylim=(limits[0] - margin, limits[1] + margin), xlabel="outside option $y$")
    axes.set_ylabel("expected cost" if sign > 0 else "expected utility")
    axes.legend(loc="lower right" if sign > 0 else "upper left", **LEGEND_STYLE)


def _draw_water(axes: Any, local: LocalGame, commitment: Commitment) -> str:
    """Draw the water filling, and return the panel's title."""
    sign, free = local.sign, local.surrogate()
    _, choice = max(zip(commitment.weights, commitment.choices, strict=True))
    chain, onward, title = local.fill(choice), free, "already known"
    if local.mdp.actions[0]:
        slot, cost, successors, probs = local.mdp.actions[0][choice[0]]
        onward = Distribution.mixture([(p, unpack(chain.atoms, to)) for to, p in zip(successors, probs, strict=True)])
        title = f"water {'filling' if sign > 0 else 'draining'} for {literal(local.mdp.action_names[slot])}"
    low, high = _span([free, onward, unpack(chain.atoms, 0)])

    def steps(law: Distribution) -> tuple[Any, list[float]]:
        # An infinite value runs off the top.
        return sign * np.minimum(law.values, 2 * high - low), [0.0, *accumulate(law.probs)]

    heights, edges = steps(onward)
    axes.stairs(*steps(free), baseline=None, color="0.75", linewidth=5, label="optimal surrogate")
    axes.stairs(heights, edges, baseline=None, color="black", linewidth=1.3, label="value after the action")
    if local.mdp.actions[0] and math.isfinite(level := chain.index[0]):
        surface = sign * np.maximum(sign * heights, level)
        axes.stairs(surface, edges, baseline=heights, fill=True, color=COLOURS[5], alpha=0.6, label=f"cost {cost:.4g}")
        axes.axhline(sign * level, color=COLOURS[0], linestyle="--", linewidth=1, label=f"index {sign * level:.4g}")
    axes.set(xlim=(0, 1), ylim=sorted((sign * low, sign * (high + 0.25 * (high - low)))), ylabel="value")
    axes.set_xlabel("probability, best outcomes first")
    axes.legend(loc="upper left" if sign > 0 else "lower left", **LEGEND_STYLE)
    return title
