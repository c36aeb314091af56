"""Rewrite the tables of README.md and docs/results.md, and the figures, from the shipped results.

    python scripts/results_page.py

A table stands between the comments `<!-- table: NAME -->` and `<!-- end -->`.
"""

import functools
import json
import re
from pathlib import Path

import cics_gym as cg
from cics_gym.benchmark.reports import plots
from cics_gym.benchmark.reports.curves import read_curves
from cics_gym.benchmark.reports.sources import learned_rows
from cics_gym.benchmark.reports.statistics import compare, summarise
from cics_gym.benchmark.reports.tables import interval_text, percent
from cics_gym.figures import save_figure
from cics_gym.problems.frozen import frozen_ids
from cics_gym.storage import write_atomically

ROOT = Path(__file__).parent.parent
PAGES = (ROOT / "README.md", ROOT / "docs" / "results.md")
FAST = ("commit", "best-commit", "lookahead")
LEARNED = ("stock", "model-free", "model-assisted", "imitation")
FAMILIES = ("PBPI", "PBOI", "APB", "WS")
DEFAULT, HARD = ([f"CICS-{family}{kind}-v0" for family in FAMILIES] for kind in ("", "-Hard"))
LARGE = [each for each in frozen_ids() if "-Large-" in each]
HARDER = "CICS-PBPI-Hard-v1"
RIVALS = (*FAST, "portfolio")
STUDIED = [*DEFAULT[:2], *HARD[:2]]


@functools.cache
def rows():
    stored = [row for each in frozen_ids() for row in cg.read_results(ROOT / "baselines" / f"{each}.jsonl.gz")]
    return [
        *[row for row in stored if row.policy in ("random", "index", "replan", "portfolio", *FAST)],
        *learned_rows(),
    ]


@functools.cache
def summaries():
    return {(each.task, each.policy): each for each in summarise(rows(), subsets=True)}


def markdown(headers, body):
    return [f"| {' | '.join(cells)} |" for cells in (headers, ["---", *["--:"] * (len(headers) - 1)], *body)]


def short(task):
    return task.removeprefix("CICS-").replace("-v0", "")


def _summary(task, policy):
    """Under a large constraint, `lookahead` applies only to a matroid."""
    return summaries().get((task, policy)) if (task in LARGE and policy == "lookahead") else summaries()[task, policy]


def gaps(tasks, policies, intervals=True):
    def cell(summary):
        if summary is None:
            return "does not apply"
        text = interval_text(summary.mean) if intervals else percent(summary.mean.value)
        return (
            text if summary.evaluation in ("exact", "sampled, against the bound") else f"{text} ({summary.evaluation})"
        )

    body = [[short(task), *[cell(_summary(task, policy)) for policy in policies]] for task in tasks]
    corner = "Sampled mean gap to the bound, %" if all("-Large-" in task for task in tasks) else "Mean gap to OPT, %"
    return markdown([corner, *[f"`{policy}`" for policy in policies]], body)


def paired():
    def row(task):
        own = [each for each in rows() if each.task == task and each.policy in ("pretrained", *RIVALS)]
        found = [next(c for c in compare(own, name) if c.policy == "pretrained") for name in RIVALS]
        return [short(task), *[interval_text(each.difference) for each in found]]

    return markdown(["`pretrained`'s gap, in points", *[f"less `{name}`'s" for name in RIVALS]], map(row, HARD))


def other_tasks(part):
    """Those with options, whose rivals were scored together with the agents."""
    return sorted({row.task for row in rows() if part in row.task and " " in row.task and row.policy == "commit"})


def times():
    found = json.loads((ROOT / "agents" / "times.json").read_text())["times"]
    columns = list(found[LARGE[0]])

    def cell(task, column):
        gap, time = summaries()[task, column.partition(",")[0]].mean.value, found[task][column]
        return f"{percent(gap)}%, {time['decision']:g} ms, {time['episode']:g} ms"

    headers = ["Gap, time per decision, per episode", *[re.sub(r"^(\w+)", r"`\1`", column) for column in columns]]
    return markdown(headers, [[short(task), *[cell(task, column) for column in columns]] for task in LARGE])


def commitment_gaps():
    found = {family: cg.Instance.load(ROOT / "envs" / "gaps" / f"{family}.json") for family in FAMILIES}
    ratios = {family: cg.commitment_gap(instance) for family, instance in found.items()}
    body = [
        [f"[{family}](../envs/gaps/{family}.json)", f"{ratio.value:.4f} ({ratio.method})", f"`{found[family].name}`"]
        for family, ratio in ratios.items()
    ]
    return markdown(["Instance", "`best-commit` / OPT", "Found by"], body)


TABLES = {
    "headline": lambda: gaps([*DEFAULT, *HARD], ("commit", "portfolio", "pretrained"), intervals=False),
    "large headline": lambda: gaps(
        LARGE, ("commit", "portfolio", "lookahead", "replan", "pretrained"), intervals=False
    ),
    "harder": lambda: gaps([HARDER, f"{HARDER}, seen-shape", f"{HARDER}, unseen-shape"], (*RIVALS, "pretrained")),
    "several": lambda: gaps(other_tasks("PBPI"), ("commit", "portfolio", "pretrained")),
    "twice the size": lambda: gaps(other_tasks("-Large-"), ("commit", "replan", "pretrained")),
    "times": times,
    "shipped": lambda: gaps([*DEFAULT, "CICS-Mixed-v0", *HARD], (*RIVALS, "pretrained")),
    "paired": paired,
    "three seeds": lambda: gaps(STUDIED, (*LEARNED, "portfolio")),
    "one seed": lambda: gaps([*DEFAULT[2:], "CICS-Mixed-v0", *HARD[2:]], (*LEARNED, "portfolio")),
    "large": lambda: gaps([f"{task} n=32" for task in DEFAULT], ["pretrained"]),
    "large constraints": lambda: gaps(LARGE, ("commit", "portfolio", "lookahead", "replan", "pretrained")),
    "mixing": lambda: gaps([DEFAULT[0], HARD[0], f"{DEFAULT[0]} n=32"], ("pretrained", "imitation-pooling")),
    "defaults": lambda: gaps(DEFAULT[:1], ("sb3", "stock", "model-free", "portfolio")),
    "commitment gaps": commitment_gaps,
    "halves": lambda: gaps([f"{t}, against-{name}" for t in HARD for name in FAST[1:]], (*RIVALS[1:], "pretrained")),
    "baselines": lambda: gaps(
        [each for each in frozen_ids() if each not in LARGE], ("random", "index", *RIVALS), intervals=False
    ),
}


def refreshed(text):
    def table(match):
        return "\n".join([f"<!-- table: {match[1]} -->", *TABLES[match[1]](), "<!-- end -->"])

    return re.sub(r"<!-- table: ([\w ]+) -->.*?<!-- end -->", table, text, flags=re.DOTALL)


if __name__ == "__main__":
    for page in PAGES:
        write_atomically(page, refreshed(page.read_text("utf-8")))
    curves = [p for p in read_curves(ROOT / "agents" / "curves.csv") if p.task in STUDIED and p.name in LEARNED]
    curves.sort(key=lambda point: (STUDIED.index(point.task), LEARNED.index(point.name)))
    save_figure(plots.learning_curves(curves, rows()), ROOT / "docs" / "curves.png")
    shown = [row for row in rows() if row.task in HARD and row.policy in (*RIVALS, "pretrained")]
    save_figure(plots.performance_profiles(shown), ROOT / "docs" / "profiles.png")
