"""Summaries of recorded cases as tables, flat records and a figure."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from cics_gym.benchmark.recorded.summaries import CaseSummary
from cics_gym.benchmark.reports.looks import Look, looks_of
from cics_gym.benchmark.reports.statistics import Interval
from cics_gym.benchmark.reports.tables import Table, interval_text, users_among
from cics_gym.errors import CICSError
from cics_gym.figures import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def amount_text(interval: Interval | None) -> str:
    """Write an interval to two significant digits of its half width."""
    if interval is None:
        return "-"
    value, low, high = interval
    if high - value <= 1e-12 * abs(value):
        return f"{value:.6g}"
    decimals = max(0, 1 - math.floor(math.log10(high - value)))
    return f"{value:z.{decimals}f} [{low:z.{decimals}f}, {high:z.{decimals}f}]"


def _by_task(summaries: Sequence[CaseSummary]) -> dict[str, list[CaseSummary]]:
    tasks = dict.fromkeys(each.task for each in summaries)
    return {task: [each for each in summaries if each.task == task] for task in tasks}


def case_summary_tables(summaries: Sequence[CaseSummary]) -> list[Table]:
    """Make one table per task. Brackets hold 95% intervals."""
    tables = []
    for task, own in _by_task(summaries).items():
        first = own[0]
        terms, title = "cost" if first.objective == "min" else "utility", f"{task}: {first.cases:,} cases"
        columns = {
            "policy": [each.policy for each in own],
            "paid cost" if terms == "cost" else "earned utility": [amount_text(each.paid) for each in own],
            f"saving against {first.against} %": [interval_text(each.saving) for each in own],
            "seeds": [str(each.seeds) for each in own],
            "track": [each.track for each in own],
            "evaluation": [each.evaluation for each in own],
        }
        if first.hindsight is None:  # a mean over data sets has only savings
            del columns[list(columns)[1]]
        else:
            promised = "out of reach" if first.promised is None else f"{first.promised:.6g} (exact if independent)"
            title += f"; promised {terms} {promised}, hindsight {terms} {first.hindsight:.6g}"
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        tables.append(Table(title, list(columns), rows, range(1, len(columns) - 2), task, users_among(own)))
    return tables


def case_records(summaries: Sequence[CaseSummary]) -> list[dict[str, object]]:
    """Make one record per task and policy, with each interval as three numbers. Savings are shares, not percentages."""
    records = []
    for summary in summaries:
        record: dict[str, object] = {}
        for name, item in summary._asdict().items():
            if name in ("paid", "saving"):
                record |= zip((name, f"{name}_low", f"{name}_high"), item or (None,) * 3, strict=True)
            elif name != "is_ours":
                record[name] = item
        records.append(record)
    return records


def savings_figure(summaries: Sequence[CaseSummary], looks: Mapping[str, Look] | None = None) -> "Figure":
    """Draw each policy's saving on each task with its interval. `random` is left out, since it would dwarf the rest."""
    tasks = _by_task([each for each in summaries if each.saving and each.policy not in (each.against, "random")])
    if not tasks:
        raise CICSError("plots: no policy on recorded cases has a saving to draw")
    policies = list(dict.fromkeys(each.policy for own in tasks.values() for each in own))
    figure, ((axes,),) = new_figure(1, 1, 9.0, 1.6 + 0.13 * len(tasks) * (len(policies) + 1))
    looks = looks or looks_of(policies)
    for at, policy in enumerate(policies):
        found = [(y, s.saving) for y, own in enumerate(tasks.values()) for s in own if s.policy == policy and s.saving]
        heights = [y + (at + 1) / (len(policies) + 1) - 0.5 for y, _ in found]
        values, halves = [100 * each.value for _, each in found], [100 * (each.high - each.value) for _, each in found]
        style = {"fmt": looks[policy].marker, "markersize": 4, "color": looks[policy].colour}
        axes.errorbar(values, heights, xerr=halves, label=literal(policy), **style)
    for y in range(0, len(tasks), 2):
        axes.axhspan(y - 0.5, y + 0.5, color="0.95", zorder=0)
    axes.axvline(0, color="0.35", linewidth=1)
    axes.set_yticks(range(len(tasks)), map(literal, tasks), fontsize="small")
    label = f"saving against {summaries[0].against} (%), with 95% intervals"
    axes.set(ylim=(len(tasks) - 0.5, -0.5), xlabel=label)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    return figure
