"""An episode of many alternatives as a picture: one column each, with the constraint above and the values below."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from cics_gym.envs.engine.arrays import TAKEN
from cics_gym.envs.rendering.canvas import LEGEND, colour_of, finished_frame, shortened
from cics_gym.envs.rendering.scene import AlternativeView, Scene
from cics_gym.figures import new_figure
from cics_gym.kernels.arrays import Array, Floats
from cics_gym.model.incidence import COVER, FACILITY, Incidence
from cics_gym.model.instance import Instance

MOST_DRAWN, MAX_LABELS = 200, 60
LAYOUT_ROUNDS = 100
SERVED = "#FBE3D2"


def wide_picture(scene: Scene) -> Array:
    rows, incidence = scene.rows[:MOST_DRAWN], scene.instance.constraint.incidence()
    figure, ((structure,), (values,), (costs,)) = new_figure(3, 1, 10.4, 2.96)
    values.get_gridspec().set_height_ratios([5, 2, 1])
    if incidence is None:
        structure.remove()
        values.set_subplotspec(values.get_gridspec()[:2, :])
    elif incidence.kind in (COVER, FACILITY):
        (_draw_cover if incidence.kind == COVER else _draw_facilities)(structure, rows, incidence)
        _label_columns(structure, rows)
    else:
        _draw_network(structure, rows, incidence.node.reshape(-1, 2)[: len(rows)])
    _draw_value_columns(values, rows)
    _draw_costs(costs, rows, scene.instance)
    hidden = f" (first {MOST_DRAWN} shown)" if len(scene.rows) > MOST_DRAWN else ""
    return finished_frame(figure, scene.headline + hidden)


def _label_columns(axes: Any, rows: Sequence[AlternativeView]) -> None:
    shown = range(0, len(rows), -(-len(rows) // MAX_LABELS))
    labels = [shortened(rows[i].label.removeprefix("#")) for i in shown]
    axes.set_xticks(shown, labels, fontsize=7, rotation=90 * (max(map(len, labels)) > 2))
    axes.set_xlim(-0.8, len(rows) - 0.2)
    axes.tick_params(axis="x", length=0)
    axes.grid(axis="x", color="0.93")
    axes.set_axisbelow(True)


def _draw_value_columns(axes: Any, rows: Sequence[AlternativeView]) -> None:
    finite = [value for row in rows for value in row.prospect.values if math.isfinite(value)] or [0.0]
    beyond = max(finite) + 0.15 * (max(finite) - min(finite) or 1.0)
    points = [
        (i, *atom, colour_of(row))
        for i, row in enumerate(rows)
        for atom in zip(row.prospect.values, row.prospect.probs, strict=True)
    ]
    xs, ys, probs, colours = zip(*points, strict=True)
    axes.scatter(xs, np.minimum(ys, beyond), s=3 + 4000 / len(rows) * np.array(probs), c=colours, linewidths=0)
    if math.inf in ys:
        axes.annotate("∞", (len(rows) - 0.2, beyond), va="center", annotation_clip=False)
    axes.set(ylabel="possible values\n(area shows chance)")
    axes.margins(y=0.08)
    _label_columns(axes, rows)


def _draw_costs(axes: Any, rows: Sequence[AlternativeView], instance: Instance) -> None:
    """Draw a dash for each action. The axis spans the costs at the start too, so that it stands still."""
    for i, row in enumerate(rows):
        axes.hlines([cost for _, cost in row.actions], i - 0.35, i + 0.35, color=colour_of(row))
    at_start = [action.cost for each in instance.alternatives for action in each.mdp.actions[0]]
    axes.update_datalim([(0, 0), (0, max(at_start, default=1))])
    axes.set(ylabel="cost to\ninspect", xlabel="alternative")
    axes.margins(y=0.08)
    _label_columns(axes, rows)


def _draw_cover(axes: Any, rows: Sequence[AlternativeView], incidence: Incidence) -> None:
    shown = incidence.owner < len(rows)
    sets, elements = incidence.owner[shown].tolist(), incidence.node[shown].tolist()
    covered = sorted({element for i, element in zip(sets, elements, strict=True) if rows[i].status == TAKEN})
    axes.barh(covered, len(rows) + 1, left=-1, height=1, color=SERVED, zorder=0)
    size = min(45, (280 / max(incidence.nodes, len(rows) / 2)) ** 2)
    axes.scatter(sets, elements, marker="s", s=size, c=[colour_of(rows[i]) for i in sets], linewidths=0)
    axes.set(ylabel="element (shaded once covered)", ylim=(incidence.nodes - 0.3, -0.7))


def _draw_facilities(axes: Any, rows: Sequence[AlternativeView], incidence: Incidence) -> None:
    """Larger dots are nearer. A ring marks the selected facility that serves each client."""
    distances = incidence.distance_matrix()[: len(rows), :MOST_DRAWN]
    nearness = np.maximum(0, 1 - distances / (np.median(distances) or 1.0))
    facilities, clients = np.nonzero(nearness)
    size = min(70, (330 / max(distances.shape[1], len(rows) / 2)) ** 2)
    colours = [colour_of(rows[i]) for i in facilities.tolist()]
    axes.scatter(facilities, clients, s=size * nearness[facilities, clients] ** 2, c=colours, linewidths=0)
    if opened := [i for i, row in enumerate(rows) if row.status == TAKEN]:
        serving = np.array(opened)[distances[opened].argmin(axis=0)]
        axes.scatter(serving, range(len(serving)), s=size, facecolors="none", edgecolors=LEGEND["selected"])
    axes.set(ylabel="client (larger is nearer; a ring shows who serves it)", ylim=(distances.shape[1] - 0.3, -0.7))


def _draw_network(axes: Any, rows: Sequence[AlternativeView], ends: Array) -> None:
    ends = np.unique(ends, return_inverse=True)[1].reshape(-1, 2)
    points, parallel, t = _stress_layout(ends), Counter[tuple[int, ...]](), np.linspace(0, 1, 21)[:, None]
    labels: list[Floats] = list(points)
    for row, pair in zip(rows, map(tuple, np.sort(ends).tolist()), strict=True):
        parallel[pair] += 1
        start, end = points[list(pair)]
        bend = 0.13 * (parallel[pair] // 2) * (-1) ** parallel[pair]
        path = start + (end - start) * t + 4 * bend * (end - start)[::-1] * [1, -1] * t * (1 - t)
        axes.plot(*path.T, color=colour_of(row), linewidth=4 if row.status == TAKEN else 1.2, zorder=1)
        if len(rows) <= MAX_LABELS:
            # The label goes to the point of the edge that is farthest from the vertices and the labels so far.
            labels.append(max(path[5:16], key=lambda place: np.hypot(*((np.array(labels) - place) * [2, 1]).T).min()))
            box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
            text = shortened(row.label.removeprefix("#"))
            axes.text(*labels[-1], text, ha="center", va="center", fontsize=7, bbox=box, zorder=2)
    axes.scatter(*points.T, s=min(70, 2000 / len(points)), facecolors="white", edgecolors="black", zorder=3)
    axes.margins(0.02, 0.04)
    axes.set_axis_off()


def _stress_layout(ends: Array) -> Floats:
    """Place the vertices by stress majorisation, so that their distances are close to those in the graph."""
    count = int(ends.max()) + 1
    hops = np.full((count, count), np.inf)
    hops[ends[:, 0], ends[:, 1]] = hops[ends[:, 1], ends[:, 0]] = 1
    np.fill_diagonal(hops, 0)
    for middle in range(count):
        hops = np.minimum(hops, hops[:, middle, None] + hops[middle])
    hops = np.minimum(hops, hops[np.isfinite(hops)].max() + 1)
    turns = 2 * np.pi * np.arange(count) / count
    points = np.column_stack([np.cos(turns), np.sin(turns)])
    for _ in range(LAYOUT_ROUNDS):
        offsets = points[:, None] - points
        stretch = hops / np.maximum(np.hypot(*offsets.transpose(2, 0, 1)), 1e-9)
        points = (stretch[:, :, None] * offsets).mean(axis=1)
    return points / (np.abs(points).max(axis=0) + 1e-9)
