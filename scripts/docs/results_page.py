"""Rewrite the tables of the README and the manual, and their figures, from the shipped results.

    python scripts/docs/results_page.py

A table stands between the comments `<!-- table: NAME -->` and `<!-- end -->`.
"""

import functools
import re
import statistics
from collections import defaultdict
from pathlib import Path

from replay_tables import REPLAY_TABLES

import cics_gym as cg
from cics_gym.benchmark.reports import plots
from cics_gym.benchmark.reports.curves import read_curves
from cics_gym.benchmark.reports.sources import curves_path, learned_rows, published_rows
from cics_gym.benchmark.reports.statistics import LEAST_SEEDS, summarise
from cics_gym.benchmark.reports.suite_scores import score_suite
from cics_gym.benchmark.reports.suite_tables import suite_tables
from cics_gym.benchmark.reports.tables import interval_text, percent
from cics_gym.benchmark.suites import SUITES
from cics_gym.figures import save_figure
from cics_gym.problems.frozen import frozen_ids
from cics_gym.storage import write_atomically

ROOT = Path(__file__).parents[2]
PAGES = (ROOT / "README.md", *[ROOT / "docs" / f"{name}.md" for name in ("results", "suites", "replay")])
FAST = ("commit", "best-commit", "lookahead")
LEARNED = ("stock", "model-free", "model-assisted", "imitation")
FAMILIES = ("PBPI", "PBOI", "APB", "WS")
DEFAULT, HARD, HARDER = ([f"CICS-{family}-{kind}" for family in FAMILIES] for kind in ("v0", "Hard-v0", "Hard-v1"))
LARGE = [each for each in frozen_ids() if "-Large-" in each]
RIVALS = (*FAST, "portfolio")
STUDIED = [*DEFAULT[:2], *HARD[:2]]


@functools.cache
def reference_rows(task):
    return cg.read_results(ROOT / "baselines" / f"{task}.jsonl.gz")


@functools.cache
def rows():
    shown = ("random", "index", "replan", "sampled-lookahead", "lookahead-2", *RIVALS)
    return [row for each in frozen_ids() for row in reference_rows(each) if row.policy in shown] + learned_rows()


@functools.cache
def summaries():
    return {(each.task, each.policy): each for each in summarise(rows(), subsets=True)}


def markdown(headers, body, note="", texts=1):
    rule = ["---"] * texts + ["--:"] * (len(headers) - texts)
    return [f"| {' | '.join(cells)} |" for cells in (headers, rule, *body)] + ["", note] * bool(note)


def short(task):
    """Only the Hard IDs have two versions."""
    return re.sub(r"^CICS-|(?<!Hard)-v0", "", task)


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
    return ([corner, *[f"`{policy}`" for policy in policies]], body)


def strongest_baseline(task):
    """Of all that have reference results. `portfolio` wins a tie, since it stands for several."""
    gaps_of = defaultdict(list)
    for row in reference_rows(task):
        if row.policy != "opt":
            gaps_of[row.policy].append(row.gap)
    return min(gaps_of, key=lambda policy: (statistics.mean(gaps_of[policy]), policy != "portfolio"))


def headline():
    def row(task):
        rival, mark = strongest_baseline(task), " *" * (task in LARGE)
        commit, best, learned = (
            percent(summaries()[task, name].mean.value) for name in ("commit", rival, "pretrained")
        )
        return [short(task) + mark, commit, f"`{rival}` {best}", learned]

    headers = ["Mean gap, %", "`commit`", "Strongest baseline", "`pretrained`"]
    return (headers, map(row, [DEFAULT[0], *HARDER, *LARGE]))


def seeds():
    def row(task):
        own = [each for each in rows() if (each.task, each.policy) == (task, "imitation-v1")]
        singly = [statistics.mean(each.gap for each in own if each.seed == seed) for seed in range(3)]
        figures = [interval_text(summaries()[task, name].mean) for name in ("imitation-v1", strongest_baseline(task))]
        return [short(task), *map(percent, singly), *figures]

    headers = ["Mean gap, %", "Seed 0", "Seed 1", "Seed 2", "All three", "Strongest baseline"]
    return (headers, map(row, [HARDER[0], "CICS-SetCover-Large-v0"]))


def other_tasks(part):
    """Those with options, whose rivals were scored together with the agents."""
    return sorted({row.task for row in rows() if part in row.task and " " in row.task and row.policy == "commit"})


def commitment_gaps():
    found = {family: cg.Instance.load(ROOT / "envs" / "gaps" / f"{family}.json") for family in FAMILIES}
    ratios = {family: cg.commitment_gap(instance) for family, instance in found.items()}
    body = [
        [f"[{family}](../envs/gaps/{family}.json)", f"{ratio.value:.4f} ({ratio.method})", f"`{found[family].name}`"]
        for family, ratio in ratios.items()
    ]
    return (["Instance", "`best-commit` / OPT", "Found by"], body)


@functools.cache
def suite_entries(name):
    return score_suite([row for row in published_rows(SUITES[name]) if row.policy in SUITES[name].references], name)


def suite_table(name, of_gaps=False):
    """The scores of all that compete and of those that stand apart, or else the gaps by ID."""
    *scores, by_id = suite_tables(suite_entries(name), name)
    if of_gaps:
        return (["Mean gap, %", *by_id.headers[1:]], [[f"`{policy}`", *cells] for policy, *cells in by_id.rows])
    body = [
        [f"`{row[0]}`" + f" ({row[6]})" * (each.headers[6] == "why"), *row[1:6]] for each in scores for row in each.rows
    ]
    note = f"With fewer than {LEAST_SEEDS} seeds, an agent's interval covers instances only."
    return ([f"Suite `{name}`", "Score, %", "Steps", "Seeds", "Track", "Evaluation"], body, note)


TABLES = REPLAY_TABLES | {
    "core scores": lambda: suite_table("core"),
    "core gaps": lambda: suite_table("core", of_gaps=True),
    "open scores": lambda: suite_table("open"),
    "headline": headline,
    "harder": lambda: gaps(HARDER, (*RIVALS, "lookahead-2", "pretrained-0.1", "pretrained")),
    "seeds": seeds,
    "several": lambda: gaps(other_tasks("PBPI"), ("commit", "portfolio", "pretrained")),
    "twice the size": lambda: gaps(other_tasks("-Large-"), ("commit", "portfolio", "replan", "pretrained")),
    "shipped": lambda: gaps([*DEFAULT, "CICS-Mixed-v0", *HARD], (*RIVALS, "pretrained-0.1", "pretrained")),
    "three seeds": lambda: gaps(STUDIED, (*LEARNED, "portfolio")),
    "large": lambda: gaps([f"{task} n=32" for task in DEFAULT], ("portfolio", "pretrained-0.1", "pretrained")),
    "large constraints": lambda: gaps(
        LARGE, ("commit", "lookahead", "replan", "sampled-lookahead", "pretrained", "pretrained-local")
    ),
    "local shifts": lambda: gaps(
        [f"CICS-PBPI-v0 {each}" for each in ("cost_scale=0.25", "cost_scale=4", "n=32")], ("pretrained-local",)
    ),
    "commitment gaps": commitment_gaps,
    "baselines": lambda: gaps(
        [each for each in frozen_ids() if each not in LARGE], ("random", "index", *RIVALS), intervals=False
    ),
}


def refreshed(text):
    def table(match):
        return "\n".join([f"<!-- table: {match[1]} -->", *markdown(*TABLES[match[1]]()), "<!-- end -->"])

    return re.sub(r"<!-- table: ([\w ]+) -->.*?<!-- end -->", table, text, flags=re.DOTALL)


if __name__ == "__main__":
    for page in PAGES:
        write_atomically(page, refreshed(page.read_text("utf-8")))
    curves = [p for p in read_curves(ROOT / "agents" / "curves.csv") if p.task in STUDIED and p.name in LEARNED]
    curves.sort(key=lambda point: STUDIED.index(point.task))
    save_figure(plots.learning_curves(curves, rows()), ROOT / "docs" / "curves.png")
    shown = [row for row in rows() if row.task in HARDER and row.policy in (*RIVALS, "lookahead-2", "pretrained")]
    save_figure(plots.performance_profiles(shown), ROOT / "docs" / "profiles.png")
    save_figure(plots.gaps_by_id(suite_entries("core"), SUITES["core"]), ROOT / "docs" / "core-gaps.png")
    curves = sorted(read_curves(curves_path("core")), key=lambda point: SUITES["core"].ids.index(point.task))
    save_figure(plots.learning_curves(curves, rows(), SUITES["core"]), ROOT / "docs" / "core-curves.png")
