"""What is known in an episode, as a picture."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from cics_gym.envs.engine.arrays import TAKEN
from cics_gym.envs.rendering.canvas import colour_of, finished_frame, shortened
from cics_gym.envs.rendering.scene import AlternativeView, Scene, prospect_of
from cics_gym.envs.rendering.wide_pictures import wide_picture
from cics_gym.fields import Label
from cics_gym.figures import new_figure
from cics_gym.kernels.arrays import Array
from cics_gym.model.families.tree import HiddenTree
from cics_gym.model.instance import Instance
from cics_gym.text import number_text

MAX_ROWS = 24
Point = tuple[float, float]


def picture(scene: Scene, n: int) -> Array:
    """Draw the scene. The size depends only on the layout's `n`, so all frames of an environment make one video."""
    if n > MAX_ROWS:
        return wide_picture(scene)
    rows = scene.rows
    figure, ((values, structure),) = new_figure(1, 2, 5.2, 1.6 + 0.32 * max(6, n))
    listed = scene.instance.constraint.listed
    if listed == "edges":
        _draw_graph(structure, rows, getattr(scene.instance.constraint, listed))
    elif listed in ("sets", "neighbors", "distances"):
        _draw_links(structure, rows, getattr(scene.instance.constraint, listed), listed == "distances")
    elif scene.as_paths:
        _draw_paths(structure, rows)
    elif len(trees := [each for each in scene.instance.alternatives if isinstance(each, HiddenTree)]) == len(rows):
        _draw_trees(structure, rows, trees)
    else:
        structure.remove()
        values.set_subplotspec(values.get_gridspec()[:, :])
    structure.set_axis_off()
    _draw_values(values, rows, scene.instance)
    return finished_frame(figure, scene.headline)


def _draw_values(axes: Any, rows: Sequence[AlternativeView], instance: Instance) -> None:
    """The axis spans what was possible at the start too, so that it stands still during an episode."""
    laws = [row.prospect for row in rows] + [prospect_of(each.mdp, 0) for each in instance.alternatives]
    finite = [value for law in laws for value in law.values if math.isfinite(value)] or [0.0]
    beyond = max(finite) + 0.15 * (max(finite) - min(finite) or 1.0)
    axes.update_datalim([(min(finite), 0), (max(finite), 0)])
    for y, row in enumerate(rows):
        xs = [value if math.isfinite(value) else beyond for value in row.prospect.values]
        axes.axhline(y, color="0.93", linewidth=1, zorder=0)
        axes.scatter(xs, [y] * len(xs), s=6 + 220 * np.array(row.prospect.probs), color=colour_of(row), linewidths=0)
        if row.prospect.values[-1] == math.inf:
            axes.annotate("∞", (beyond, y), xytext=(9, 0), textcoords="offset points", va="center")
    labels = [f"{shortened(row.label)}  {shortened(row.known)}" for row in rows]
    axes.set_yticks(range(len(rows)), labels, fontsize="small")
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel="possible values (area shows chance)")
    axes.margins(x=0.08)
    axes.tick_params(axis="y", length=0)
    prices = axes.secondary_yaxis("right")
    prices.set_yticks(range(len(rows)), list(map(_price_list, rows)), fontsize="small")
    prices.set_ylabel("cost of the next inspection")
    prices.tick_params(length=0)
    prices.spines[:].set_visible(False)


def _price_list(row: AlternativeView) -> str:
    """Name each kind of action with its cost, or with the range of its costs."""
    costs: dict[str, list[float]] = {}
    for name, cost in row.actions:
        costs.setdefault(re.sub(r"-\d+$", "", name), []).append(cost)
    ranges = {kind: " to ".join(dict.fromkeys([f"{min(own):.3g}", f"{max(own):.3g}"])) for kind, own in costs.items()}
    return shortened(", ".join(f"{kind} {amount}" for kind, amount in ranges.items()))


def _draw_edge(axes: Any, start: Point, end: Point, bend: float, text: str, row: AlternativeView, colour: str) -> None:
    (x0, y0), (x1, y1), t = start, end, np.linspace(0, 1, 21)
    xs = x0 + (x1 - x0) * t + 4 * bend * (y1 - y0) * t * (1 - t)
    ys = y0 + (y1 - y0) * t - 4 * bend * (x1 - x0) * t * (1 - t)
    if start == end:
        xs, ys = x0 * 1.17 + 0.17 * np.cos(7 * t), y0 * 1.17 + 0.17 * np.sin(7 * t)
    axes.plot(xs, ys, color=colour, linewidth=4 if row.status == TAKEN else 1.5, zorder=1)
    if text:
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(xs[9], ys[9], text, ha="center", va="center", fontsize="small", bbox=box)


def _draw_vertex(axes: Any, point: Point, name: Label, edge: str = "black") -> None:
    box = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": edge, "linewidth": 1.5}
    axes.text(*point, shortened(str(name)), ha="center", va="center", fontsize="small", bbox=box)


def _draw_graph(axes: Any, rows: Sequence[AlternativeView], edges: Sequence[Sequence[Label]]) -> None:
    vertices = sorted({vertex for edge in edges for vertex in edge}, key=str)
    turn = 2 * math.pi / len(vertices)
    points = {vertex: (math.sin(j * turn), math.cos(j * turn)) for j, vertex in enumerate(vertices)}
    parallel: Counter[tuple[Label, ...]] = Counter()
    for row, edge in zip(rows, edges, strict=False):
        u, v = pair = tuple(sorted(edge, key=str))
        parallel[pair] += 1
        bend = 0.13 * (parallel[pair] // 2) * (-1) ** parallel[pair]
        _draw_edge(axes, points[u], points[v], bend, shortened(row.label), row, colour_of(row))
    for vertex, point in points.items():
        _draw_vertex(axes, point, vertex)
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.3, 1.4), aspect="equal")


def _draw_links(
    axes: Any, rows: Sequence[AlternativeView], listed: Sequence[Sequence[Any]], are_distances: bool
) -> None:
    """Draw the alternatives on the left, and their nodes on the right.

    A client is linked to its nearest selected facility, or to the nearest of all while none is selected.
    """
    if are_distances:
        serving = [i for i, row in enumerate(rows) if row.status == TAKEN] or range(len(rows))
        pairs = [(min((listed[i][c], i) for i in serving)[1], c) for c in range(len(listed[0]))]
    else:
        pairs = [(i, node) for i in range(len(rows)) for node in listed[i]]
    nodes = sorted({node for _, node in pairs}, key=lambda node: (len(str(node)), str(node)))
    right = {node: (1.0, -(j + 0.5) / len(nodes)) for j, node in enumerate(nodes)}
    left = [(0.0, -(i + 0.5) / len(rows)) for i in range(len(rows))]
    for i, node in pairs:
        _draw_edge(axes, left[i], right[node], 0, "", rows[i], colour_of(rows[i]))
    for row, point in zip(rows, left, strict=True):
        _draw_vertex(axes, point, row.label, colour_of(row))
    for node, i in {node: i for i, node in pairs}.items():
        _draw_vertex(axes, right[node], f"client {node}: {listed[i][node]:.3g}" if are_distances else node)
    axes.set(xlim=(-0.25, 1.25), ylim=(-1, 0))


def _draw_paths(axes: Any, rows: Sequence[AlternativeView]) -> None:
    """Each additive box is a path from s to t, and each part one of its edges."""
    for i, row in enumerate(rows):
        y = 1 - 2 * (i + 0.5) / len(rows)
        stops = [(0.0, 0.0), *[(j / len(row.key), y) for j in range(1, len(row.key))], (1.0, 0.0)]
        for start, end, value in zip(stops, stops[1:], row.key, strict=False):
            _draw_edge(axes, start, end, 0, "?" if value is None else number_text(value), row, colour_of(row))
        _draw_vertex(axes, stops[1], row.label, colour_of(row))
        axes.scatter([x for x, _ in stops[2:-1]], [y] * (len(stops) - 3), color=colour_of(row), zorder=2)
    _draw_vertex(axes, (0.0, 0.0), "s")
    _draw_vertex(axes, (1.0, 0.0), "t")
    axes.set(xlim=(-0.1, 1.1), ylim=(-1, 1))


def _draw_trees(axes: Any, rows: Sequence[AlternativeView], trees: Sequence[HiddenTree]) -> None:
    """The branches grow to the right from one root. A branch that was followed shows no more nodes."""
    for i, (row, tree) in enumerate(zip(rows, trees, strict=True)):
        depths = [1]
        for parent in tree.parents:
            depths.append(depths[parent] + 1)
        ranks = [(depths[:j].count(depth) + 0.5) / depths.count(depth) for j, depth in enumerate(depths)]
        points = [
            (depth / max(depths), 1 - 2 * (i + rank) / len(rows)) for depth, rank in zip(depths, ranks, strict=True)
        ]
        for j, point in enumerate(points):
            _draw_edge(axes, points[tree.parents[j - 1]] if j else (0.0, 0.0), point, 0, "", row, colour_of(row))
            text = " " if not isinstance(row.key, tuple) else "?" if row.key[j] is None else number_text(row.key[j])
            _draw_vertex(axes, point, text, colour_of(row))
    _draw_vertex(axes, (0.0, 0.0), "start")
    axes.set(xlim=(-0.15, 1.1), ylim=(-1, 1))
