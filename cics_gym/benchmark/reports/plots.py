"""Performance profiles and learning curves."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cics_gym.benchmark.reports.curves import CurvePoint
from cics_gym.benchmark.reports.looks import Look, looks_of
from cics_gym.benchmark.reports.statistics import Interval, grouped, sample_of, yardstick_of
from cics_gym.benchmark.reports.suite_scores import SuiteEntry
from cics_gym.benchmark.results import BASELINE_TRACK, Row
from cics_gym.benchmark.suites import Suite, short_name
from cics_gym.figures import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Logarithmic axes start at this gap, in percent.
FLOOR = 0.01
# A mean gap is drawn at no less than this.
LEAST_MEAN = 0.001
# Steps are on a logarithmic axis if one run is more than this many times as long as another.
LINEAR_LENGTHS = 5
# The points of several seeds are averaged if their steps differ by at most this factor.
SAME_STEPS = 1.1
# Learning curves are drawn against these baselines, each with its own dashes.
REFERENCES: dict[str, Any] = {"commit": ":", "best-commit": "--", "lookahead": "-.", "portfolio": (0, (10, 2))}
SUITE_REFERENCES: dict[str, Any] = {"commit": ":", "index": "--", "lookahead": "-."}


def _panels(titles: Sequence[str]) -> tuple["Figure", list[Any]]:
    columns = 1 if len(titles) == 1 else 2 if len(titles) <= 4 else 3
    width, height = (4.6, 3.4) if columns > 1 else (7.5, 4.4)
    figure, grid = new_figure(-(-len(titles) // columns), columns, width, height)
    for axes, title in itertools.zip_longest(grid.flat, titles):
        axes.remove() if title is None else axes.set_title(literal(title), loc="left")
    return figure, list(grid.flat)[: len(titles)]


def _shared_legend(figure: "Figure", panels: Sequence[Any]) -> None:
    lines = {label: line for axes in panels for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    handles, labels = list(lines.values()), list(lines)
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False, fontsize="small")


def _logarithmic(axes: Any, name: str) -> None:
    """Give the axis "x" or "y" a logarithmic scale with plain numbers, and with more of them if its range is short."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(**{f"{name}scale": "log"})
    axis = getattr(axes, f"{name}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _yardstick_name(policies: Mapping[str, Sequence[Row]]) -> str:
    return "the bound" if yardstick_of(row for own in policies.values() for row in own) == "bound" else "OPT"


def performance_profiles(rows: Sequence[Row], looks: Mapping[str, Look] | None = None) -> "Figure":
    """Draw, for each task, the share of instances on which each policy is within a given gap of OPT."""
    tasks = grouped(row for row in rows if row.policy != "opt") or grouped(rows)
    figure, panels = _panels(list(tasks))
    looks = looks or looks_of(policy for policies in tasks.values() for policy in policies)
    for axes, policies in zip(panels, tasks.values(), strict=True):
        samples = {
            policy: sample_of([row for row in own if row.opt != 0]).gaps.ravel() * 100
            for policy, own in policies.items()
        }
        top = 1.5 * max(1.0, *[np.nanmax(gaps, initial=0.0) for gaps in samples.values()])
        for policy, gaps in samples.items():
            if len(gaps):  # a failure is within no gap
                thresholds = np.unique(np.clip([FLOOR, *gaps[~np.isnan(gaps)], top], FLOOR, top))
                shares = np.searchsorted(np.sort(gaps), thresholds, "right") / len(gaps)
                axes.step(thresholds, shares, where="post", label=literal(policy), linewidth=1.4, **looks[policy].line)
        axes.set(xscale="log", xlim=(FLOOR, top), ylim=(-0.02, 1.02))
        axes.set(xlabel=f"gap to {_yardstick_name(policies)} (%)", ylabel="share of instances within it")
    _shared_legend(figure, panels)
    return figure


def gaps_by_id(entries: Sequence[SuiteEntry], suite: Suite, looks: Mapping[str, Look] | None = None) -> "Figure":
    """Draw each policy's mean gap on each task of a suite and its score. Each shift has a panel of its own."""
    figure, grid = new_figure(len(suite.by_shift), 1, 9.0, 4.4 if len(suite.by_shift) == 1 else 3.0)
    looks = looks or looks_of(entry.policy for entry in entries)
    for axes, (shift, tasks) in zip(grid.flat, suite.by_shift.items(), strict=True):
        dots = {
            _Dot(entry.policy, entry.track, "partial" if entry.partial else entry.apart): [
                *[entry.gaps.get(task.name) for task in tasks],
                entry.shifts.get(shift, entry.score),
            ]
            for entry in entries
        }
        _draw_dots(axes, [*[short_name(task.env_id) for task in tasks], "score"], dots, looks)
        axes.set(ylabel=f"mean gap to {suite.yardstick} (%)")
        axes.set_title(shift, loc="left")
    _shared_legend(figure, list(grid.flat))
    return figure


def across_suites(entries: Mapping[str, Sequence[SuiteEntry]], looks: Mapping[str, Look]) -> "Figure":
    """Draw each policy's score on each suite. One that is shown apart on a suite is hollow there."""
    figure, grid = new_figure(1, 1, 10.0, 5.0)
    dots: dict[_Dot, list[Interval | None]] = {}
    for column, own in enumerate(entries.values()):
        for entry in [each for each in own if each.score]:
            dots.setdefault(_Dot(entry.policy, entry.track, entry.apart), [None] * len(entries))[column] = entry.score
    _draw_dots(grid.flat[0], list(entries), dots, looks)
    grid.flat[0].set(ylabel="score (%), where less is better")
    _shared_legend(figure, list(grid.flat))
    return figure


class _Dot(NamedTuple):
    policy: str
    track: str
    remark: str


def _draw_dots(
    axes: Any, columns: Sequence[str], dots: Mapping[_Dot, Sequence[Interval | None]], looks: Mapping[str, Look]
) -> None:
    """Draw figures side by side in each column, with their 95% intervals. Baselines are grey."""
    markers, offsets = itertools.cycle("sD^vPX*h"), np.linspace(-0.36, 0.36, len(dots)) * (len(dots) > 1)
    for ((policy, track, remark), figures), offset in zip(dots.items(), offsets, strict=True):
        value, low, high = np.maximum(100 * np.array([each or [np.nan] * 3 for each in figures]), LEAST_MEAN).T
        look = Look("0.45", marker=next(markers)) if track == BASELINE_TRACK else looks[policy]
        axes.errorbar(
            np.arange(len(columns)) + offset,
            value,
            np.abs([value - low, high - value]),
            label=literal(policy + f", {remark}" * bool(remark)),
            color=look.colour,
            marker=look.marker,
            markerfacecolor="white" if remark else None,
            markersize=5,
            linestyle="",
        )
    for border in np.arange(len(columns) - 1) + 0.5:
        axes.axvline(border, color="0.85", linewidth=0.8)
    axes.set_xticks(range(len(columns)), columns)
    axes.set(xlim=(-0.5, len(columns) - 0.5))
    _logarithmic(axes, "y")
    axes.grid(False, axis="x")


def _lines_of(points: Sequence[CurvePoint]) -> list[list[list[CurvePoint]]]:
    """Split a learner's points into lines, and each line into the groups of points that are averaged.

    Seeds that were validated at about the same steps share one line. Otherwise each seed has its own.
    """
    ordered = sorted(points, key=lambda point: point.steps)
    runs = [[point for point in ordered if point.seed == seed] for seed in sorted({point.seed for point in points})]
    groups = [[point for point in group if point is not None] for group in itertools.zip_longest(*runs)]
    steps = [[point.steps for point in group] for group in groups]
    if groups and all(max(each) <= SAME_STEPS * min(each) for each in steps):
        return [groups]
    return [[[point] for point in run] for run in runs]


def learning_curves(
    points: Sequence[CurvePoint],
    rows: Sequence[Row],
    suite: Suite | None = None,
    looks: Mapping[str, Look] | None = None,
) -> "Figure":
    """Draw each recipe's validation gap on each task, as its mean and range over seeds. Baselines come from `rows`."""
    tasks = list(dict.fromkeys(point.task for point in points))
    figure, panels = _panels(tasks)
    names, baselines = sorted({point.name for point in points}), grouped(rows)
    looks, references = looks or looks_of(names), SUITE_REFERENCES if suite else REFERENCES
    lengths = [max(point.steps for point in points if point.name == name) for name in names]
    for axes, task in zip(panels, tasks, strict=True):
        on_cases = any(point.on_cases for point in points if point.task == task)
        floor = -np.inf if on_cases else FLOOR
        for name in names:
            style = looks[name].line
            own = [point for point in points if (point.task, point.name) == (task, name)]
            for groups in _lines_of(own):
                steps = [np.mean([point.steps for point in group]) for group in groups]
                gaps = [[100 * point.figure[1] for point in group] for group in groups]
                mean, low, high = (
                    np.maximum(floor, np.array([pick(each) for each in gaps])) for pick in (np.mean, min, max)
                )
                axes.plot(np.divide(steps, 1e6), mean, label=literal(name), marker=".", markersize=4, **style)
                axes.fill_between(np.divide(steps, 1e6), low, high, color=style["color"], alpha=0.2, linewidth=0)
        if suite and suite.budget:
            axes.axvline(
                suite.budget / 1e6, color="0.8", linewidth=3, zorder=0, label=f"budget, {suite.budget:,} steps"
            )
        if suite or max(lengths) > LINEAR_LENGTHS * min(lengths):
            _logarithmic(axes, "x")
        if on_cases:
            axes.axhline(0, color="0.35", linewidth=1)
            axes.set(xlabel="environment steps (millions)", ylabel="validation saving against index (%)")
            continue
        scored = next((each.name for each in (suite.tasks if suite else ()) if each.problem == task), task)
        split = "validation" if f"{scored} (validation)" in baselines else "test"
        known = baselines.get(scored if split == "test" else f"{scored} (validation)", {})
        for policy, dash in references.items():
            if policy in known:
                level = max(FLOOR, 100 * float(np.nanmean(sample_of(known[policy]).gaps)))
                axes.axhline(level, color="0.35", linestyle=dash, linewidth=1, label=f"{policy} ({split} set)")
        yardstick = "the bound" if "-Large-" in task else "OPT"
        axes.set(xlabel="environment steps (millions)", ylabel=f"validation gap to {yardstick} (%)")
        _logarithmic(axes, "y")
    _shared_legend(figure, panels)
    return figure
