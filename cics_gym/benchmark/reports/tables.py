"""Summaries as tables: for the terminal, Markdown, CSV and LaTeX."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from cics_gym.benchmark.reports.statistics import LEAST_SEEDS, NO_GAP, Comparison, Interval, Summary
from cics_gym.benchmark.results import BASELINE_TRACK
from cics_gym.text import for_csv, for_latex, for_markdown
from cics_gym.theory.estimate import share_text

INSTANCES_ONLY = f"; with fewer than {LEAST_SEEDS} seeds, an agent's interval covers instances only"
# In LaTeX, a column with a text of more characters than this is wrapped, so that the table fits the page.
LONGEST_UNWRAPPED = 20
# This sets the table, which is in box 0. One that is wider than the text is shrunk, if the paper loads graphicx.
SHRUNK_TO_FIT = r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0"


class Table(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]
    numeric: Sequence[int]
    label: str = ""  # for LaTeX; by default the start of the title
    users: Collection[int] = ()  # the rows of the user's own agents
    # These stand under the cells of each row, or after them. The terminal has no room for them.
    intervals: list[list[str]] | None = None


def percent(share: float, decimals: int = 2) -> str:
    """Write a gap or a saving with at least these decimals, or three below 0.1%. Rounding error is taken out."""
    whole = round(share) if abs(share - round(share)) <= NO_GAP else share
    return share_text(whole, 3 if 0 < abs(share) < 1e-3 else decimals).removesuffix("%")


def interval_text(interval: Interval | None) -> str:
    if interval is None:
        return "-"
    value, low, high = map(percent, interval)
    return value if low == high == value else f"{value} [{low}, {high}]"


def _against(lines: Sequence[Summary] | Sequence[Comparison]) -> str:
    return "; gaps are to the surrogate bound, not to OPT" if any(each.yardstick == "bound" for each in lines) else ""


def users_among(lines: Sequence[Any]) -> list[int]:
    return [at for at, each in enumerate(lines) if not each.is_ours]


def summary_tables(summaries: Sequence[Summary], brief: bool = False) -> list[Table]:
    """Make one table per task. Brackets hold 95% intervals."""
    tables = []
    for task in dict.fromkeys(each.task for each in summaries):
        own = [each for each in summaries if each.task == task]
        headers = ["policy", "cost" if own[0].objective == "min" else "utility", "mean gap %"]
        headers += ["evaluation"] if brief else ["IQM gap %", "worst gap %", "seeds", "track", "evaluation"]
        count, rows = max(each.instances for each in own), []
        for each in own:
            more = [interval_text(each.iqm), interval_text(each.worst), str(each.seeds), each.track]
            value = "-" if each.value is None else f"{each.value:#.5g}"
            name = "(bound)" if each.evaluation.startswith("the sampled bound") else each.policy
            rows.append([name, value, interval_text(each.mean), *([] if brief else more), each.evaluation])
        title = f"{task}: {count} instance{'s' * (count > 1)}{_against(own)}"
        title += INSTANCES_ONLY * any(each.track != BASELINE_TRACK and each.seeds < LEAST_SEEDS for each in own)
        tables.append(Table(title, headers, rows, range(1, 3 if brief else 6), task, users_among(own)))
    return tables


def comparison_tables(comparisons: Sequence[Comparison]) -> list[Table]:
    tables = []
    for task, against in dict.fromkeys((each.task, each.against) for each in comparisons):
        own = [each for each in comparisons if (each.task, each.against) == (task, against)]
        rows = [
            [c.policy, interval_text(c.difference), share_text(c.better, 0), share_text(c.worse, 0), str(c.paired)]
            for c in own
        ]
        headers = ["policy", "difference in mean gap %", "better on", "worse on", "instances"]
        title = f"{task}: paired with {against}{_against(own)}" + INSTANCES_ONLY * any(c.lacks_seeds for c in own)
        tables.append(Table(title, headers, rows, (1, 2, 3, 4), f"{task} paired", users_among(own)))
    return tables


def as_markdown(tables: Sequence[Table]) -> str:
    def block(table: Table) -> str:
        rule = ["--:" if column in table.numeric else "---" for column in range(len(table.headers))]
        body = [[c if at in table.numeric else for_markdown(c) for at, c in enumerate(row)] for row in table.rows]
        for cells, intervals in zip(body, table.intervals or (), strict=False):
            cells[:] = [f"{cell} {interval}".rstrip() for cell, interval in zip(cells, intervals, strict=True)]
        lines = [f"| {' | '.join(cells)} |" for cells in (table.headers, rule, *body)]
        return "\n".join([f"**{for_markdown(table.title)}**", "", *lines, ""])

    return "\n".join(map(block, tables))


def as_latex(tables: Sequence[Table]) -> str:
    """Write the tables in LaTeX. They need `\\usepackage{booktabs}`."""
    labels: list[str] = []
    for table in tables:
        label = "-".join(re.findall("[a-z0-9]+", (table.label or table.title.partition(":")[0]).lower()))
        labels.append(f"{label}-{len(labels) + 1}" if label in labels or not label else label)
    return "\n".join(map(_latex_table, tables, labels))


def _latex_column(table: Table, column: int) -> str:
    if column in table.numeric:
        return "r"
    is_long = any(len(cells[column]) > LONGEST_UNWRAPPED for cells in table.rows)
    return r"p{0.17\linewidth}" if is_long else "l"


def _latex_table(table: Table, label: str) -> str:
    def line(cells: Sequence[str], size: str = "") -> str:
        return " & ".join(size * bool(cell) + for_latex(cell) for cell in cells) + r" \\"

    def lines(of_users: bool) -> list[str]:
        found = []
        for at, cells in enumerate(table.rows):
            if (at in table.users) == of_users:
                found += [line(cells), *([line(table.intervals[at], r"\tiny ")] if table.intervals else [])]
        return found

    ours, users = lines(of_users=False), lines(of_users=True)
    caption = table.title + "; above the inner rule are the policies that come with cics-gym" * bool(ours and users)
    columns = "".join(_latex_column(table, column) for column in range(len(table.headers)))
    head = [r"\begin{table}[ht]", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"]
    head += [rf"\caption{{{for_latex(caption)}}}", rf"\label{{tab:{label}}}"]
    head += [r"\sbox0{%", rf"\begin{{tabular}}{{{columns}}}"]
    body = [r"\toprule", line(table.headers), r"\midrule", *ours, *[r"\midrule"] * bool(ours and users), *users]
    return "\n".join([*head, *body, r"\bottomrule", r"\end{tabular}}", SHRUNK_TO_FIT, r"\end{table}", ""])


def flat_records(summaries: Sequence[Summary], comparisons: Sequence[Comparison]) -> list[dict[str, object]]:
    """Make one record per task and policy, with each interval as three numbers. Gaps are shares, not percentages."""
    paired, records = {(each.task, each.policy): each._asdict() for each in comparisons}, []
    for summary in summaries:
        content = summary._asdict() | dict.fromkeys(Comparison._fields[2:-3] if comparisons else ())
        content["yardstick"] = content.pop("yardstick")  # the last column
        record: dict[str, object] = {}
        for name, item in (content | paired.get((summary.task, summary.policy), {})).items():
            if name in ("mean", "iqm", "worst", "difference"):
                names = (f"{name}_gap", f"{name}_gap_low", f"{name}_gap_high")
                record |= zip(names, item or (None,) * 3, strict=True)
            elif name not in ("is_ours", "lacks_seeds"):
                record[name] = item
        records.append(record)
    return records


def as_csv(records: Sequence[dict[str, object]]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    # Records of instances and of recorded cases have different fields.
    names = list(dict.fromkeys(name for each in records for name in each))
    writer.writerow(names)
    for each in records:
        writer.writerow([for_csv(cell) if isinstance(cell, str) else cell for cell in map(each.get, names)])
    return stream.getvalue()
