"""Summaries as tables: for the terminal, Markdown, CSV and LaTeX."""

import csv
import io
from collections.abc import Sequence
from typing import NamedTuple

from cics_gym.benchmark.reports.statistics import NO_GAP, Comparison, Interval, Summary
from cics_gym.text import for_csv, for_latex, for_markdown
from cics_gym.theory.estimate import share_text


class Table(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]
    numeric: Sequence[int]


def percent(share: float, decimals: int = 2) -> str:
    """Write a gap or a saving with at least these decimals, or three below 0.1%. Rounding error counts as 0."""
    return share_text(share if abs(share) > NO_GAP else 0, 3 if 0 < abs(share) < 1e-3 else decimals).removesuffix("%")


def interval_text(interval: Interval | None) -> str:
    if interval is None:
        return "-"
    value, low, high = map(percent, interval)
    return value if low == high == value else f"{value} [{low}, {high}]"


def _against(lines: Sequence[Summary] | Sequence[Comparison]) -> str:
    return "; gaps are to the surrogate bound, not to OPT" if any(each.yardstick == "bound" for each in lines) else ""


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
        tables.append(Table(title, headers, rows, range(1, 3 if brief else 6)))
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
        tables.append(Table(f"{task}: paired with {against}{_against(own)}", headers, rows, (1, 2, 3, 4)))
    return tables


def as_markdown(tables: Sequence[Table]) -> str:
    def block(table: Table) -> str:
        rule = ["--:" if column in table.numeric else "---" for column in range(len(table.headers))]
        body = [[c if at in table.numeric else for_markdown(c) for at, c in enumerate(row)] for row in table.rows]
        lines = [f"| {' | '.join(cells)} |" for cells in (table.headers, rule, *body)]
        return "\n".join([f"**{for_markdown(table.title)}**", "", *lines, ""])

    return "\n".join(map(block, tables))


def as_latex(tables: Sequence[Table]) -> str:
    """Write the tables in LaTeX. They need `\\usepackage{booktabs}`."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(for_latex, cells)) + r" \\"

    def block(table: Table) -> str:
        columns = "".join("r" if column in table.numeric else "l" for column in range(len(table.headers)))
        caption = rf"\caption{{{for_latex(table.title)}}}"
        head = [r"\begin{table}[ht]", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}", caption]
        body = [r"\toprule", line(table.headers), r"\midrule", *map(line, table.rows), r"\bottomrule"]
        return "\n".join([*head, rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}", r"\end{table}", ""])

    return "\n".join(map(block, tables))


def flat_records(summaries: Sequence[Summary], comparisons: Sequence[Comparison]) -> list[dict[str, object]]:
    """Make one record per task and policy, with each interval as three numbers. Gaps are shares, not percentages."""
    paired, records = {(each.task, each.policy): each._asdict() for each in comparisons}, []
    for summary in summaries:
        content = summary._asdict() | dict.fromkeys(Comparison._fields[2:-1] if comparisons else ())
        content["yardstick"] = content.pop("yardstick")  # the last column
        record: dict[str, object] = {}
        for name, item in (content | paired.get((summary.task, summary.policy), {})).items():
            if name in ("mean", "iqm", "worst", "difference"):
                names = (f"{name}_gap", f"{name}_gap_low", f"{name}_gap_high")
                record |= zip(names, item or (None,) * 3, strict=True)
            else:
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
