"""A picture of learned curves beside the true ones."""

from typing import TYPE_CHECKING

import numpy as np

from cics_gym.baselines.planner.planner import Curves
from cics_gym.figures import COLOURS, literal, new_figure
from cics_gym.kernels.arrays import Floats
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.tables import unpack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ALTERNATIVES, PANELS_IN_A_ROW = 8, 4


def action_curves(curves: Curves, state: int, outside: Floats) -> dict[int, Floats]:
    """Give each action's curve at these outside options, by its slot."""
    tables, found = curves.tables, {}
    for action in range(tables.first_action[state], tables.first_action[state + 1]):
        outcomes = range(tables.first_outcome[action], tables.first_outcome[action + 1])
        laws = [(tables.prob[each], unpack(curves.atoms, tables.successor[each])) for each in outcomes]
        onward = sum(prob * np.minimum.outer(outside, law.values) @ law.probs for prob, law in laws)
        found[int(tables.slot[action])] = tables.cost[action] + onward
    return found


def plot_against_truth(analysis: Analysis, learned: Curves, unit: float) -> "Figure":
    """Draw what each first action gains over taking the outside option, since the curves themselves lie too close."""
    game, true = analysis.game, Curves.of(analysis.tables, analysis.surrogates)
    count = min(game.n, MOST_ALTERNATIVES)
    figure, grid = new_figure(-(-count // PANELS_IN_A_ROW), min(count, PANELS_IN_A_ROW), 3.4, 2.8)
    values = analysis.tables.value[np.isfinite(analysis.tables.value)]
    outside = np.linspace(values.min(), values.max(), 200)
    for i, axes in enumerate(grid.flat):
        axes.set_visible(i < count)
        if i >= count:
            continue
        state = analysis.tables.first_state[i]
        guesses = action_curves(learned, state, outside / unit)
        for colour, (slot, curve) in zip(COLOURS, action_curves(true, state, outside).items(), strict=False):
            name = literal(game.mdps[i].action_names[slot])
            axes.plot(game.sign * outside, outside - curve, color=colour, linewidth=5, alpha=0.3, label=f"{name}, true")
            gains = outside - unit * guesses[slot]
            axes.plot(game.sign * outside, gains, color=colour, linewidth=1.2, label=f"{name}, learned")
        axes.axhline(0, color="0.5", linestyle=":", linewidth=1)
        axes.set(xlabel="outside option $y$", ylabel="gain over taking $y$")
        axes.set_title(literal(game.instance.label(i)), loc="left")
        if guesses and i == 0:
            axes.legend(edgecolor="none", fontsize="small")
    return figure
