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
from cics_gym.benchmark.reports.looks import looks_of
from cics_gym.benchmark.reports.sources import curves_path, learned_rows, published_rows
from cics_gym.benchmark.reports.statistics import LEAST_SEEDS, summarise
from cics_gym.benchmark.reports.suite_scores import score_suite
from cics_gym.benchmark.reports.suite_tables import suite_tables, training_minutes
from cics_gym.benchmark.reports.tables import interval_text, percent
from cics_gym.benchmark.suites import SUITES
from cics_gym.figures import save_figure
from cics_gym.problems.frozen import frozen_ids
from cics_gym.storage import write_atomically

ROOT = Path(__file__).parents[2]
PAGES = (
    ROOT / "README.md",
    *[ROOT / "docs" / f"{name}.md" for name in ("results", "suites", "replay", "older-recipes", "performance")],
)
FAST = ("commit", "best-commit", "lookahead")
LEARNED = ("stock", "model-free", "model-assisted", "imitation")
FAMILIES = ("PBPI", "PBOI", "APB", "WS")
DEFAULT, HARD, HARDER = ([f"CICS-{family}-{kind}" for family in FAMILIES] for kind in ("v0", "Hard-v0", "Hard-v1"))
LARGE = [each for each in frozen_ids() if "-Large-" in each]
RIVALS = (*FAST, "portfolio")
EXPLAINED = {
    "portfolio": "the best of five rules on each instance, which all know the odds",
    "lookahead": "one step of search, knowing the odds",
    "local-q": "learns each box's own game from rewards, and is told what may be selected",
    "dqn": "deep Q-learning from rewards alone",
    "commit": "the paper's policy, which knows the odds",
    "ppo": "proximal policy optimisation from rewards alone",
    "random": "uniformly random legal moves",
}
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
    entries = [each for each in suite_entries("core") if each.policy in EXPLAINED]
    body = [[f"`{each.policy}`", EXPLAINED[each.policy], interval_text(each.score)] for each in entries]
    return (["Policy", "What it is", "Score, %"], body, "", 2)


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
    tasks = [{row.task for row in rows() if row.policy == name} for name in ("commit", "pretrained")]
    return sorted(task for task in set.intersection(*tasks) if part in task and " " in task and "n=32" not in task)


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


def minutes_on(name):
    return training_minutes(read_curves(curves_path(name))) if curves_path(name).exists() else {}


def suite_table(name):
    """The scores of all that compete, and then of those that stand apart."""
    scores, minutes = (
        [x for x in suite_tables(suite_entries(name), name) if x.headers[1] == "score %"],
        minutes_on(name),
    )

    def line(policy, score, steps, seeds, track, evaluation, last):
        why = "" if last.isdecimal() or last == "-" else f" ({last})"
        taken = [f"{statistics.mean(minutes[policy]):.1f}" if policy in minutes else "-"] * bool(minutes)
        return [f"`{policy}`{why}", score, steps, *taken, seeds, track, evaluation]

    headers = [f"Suite `{name}`", "Score, %", "Steps", *["Minutes"] * bool(minutes), "Seeds", "Track", "Evaluation"]
    note = f"With fewer than {LEAST_SEEDS} seeds, an agent's interval covers instances only."
    lacks_seeds = any(each.lacks_seeds for each in suite_entries(name))
    return (headers, [line(*row) for each in scores for row in each.rows], note * lacks_seeds)


def core_gaps():
    by_id = suite_tables(suite_entries("core"), "core")[-1]
    return (["Mean gap, %", *by_id.headers[1:]], [[f"`{policy}`", *cells] for policy, *cells in by_id.rows])


def transfer_shifts():
    entries = suite_entries("transfer")
    body = [[f"`{x.policy}`", *map(interval_text, (x.score, *x.shifts.values())), x.evaluation] for x in entries]
    return (["Score, %", "All", *map(str.capitalize, entries[0].shifts), "Evaluation"], body)


def training_times():
    minutes = {"pretrained-rl": minutes_on("core")["pretrained-rl"]}
    minutes |= training_minutes(read_curves(ROOT / "agents" / "curves.csv"))
    shown = ("pretrained-rl", *LEARNED, "model-free-v1")
    return (
        ["Minutes", "Least", "Most"],
        [[f"`{x}`", *[f"{end(minutes[x]):.0f}" for end in (min, max)]] for x in shown],
    )


TABLES = REPLAY_TABLES | {
    **{f"{name} scores": functools.partial(suite_table, name) for name in ("core", "core-100k", "blind", "open")},
    "core gaps": core_gaps,
    "transfer shifts": transfer_shifts,
    "training times": training_times,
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
        [f"CICS-PBPI-v0 {each}" for each in ("cost_scale=0.25", "cost_scale=4", "n=32")],
        ("portfolio", "pretrained-local"),
    ),
    "commitment gaps": commitment_gaps,
    "baselines": lambda: gaps(
        [each for each in frozen_ids() if each not in LARGE], ("random", "index", *RIVALS), intervals=False
    ),
}


def refreshed(text):
    def table(match):
        return "\n".join([f"<!-- table: {match[1]} -->", *markdown(*TABLES[match[1]]()), "<!-- end -->"])

    return re.sub(r"<!-- table: ([\w -]+?) -->.*?<!-- end -->", table, text, flags=re.DOTALL)


if __name__ == "__main__":
    for page in PAGES:
        write_atomically(page, refreshed(page.read_text("utf-8")))
    shown = [row for row in rows() if row.task in HARDER and row.policy in (*RIVALS, "lookahead-2", "pretrained")]
    save_figure(plots.performance_profiles(shown), ROOT / "docs" / "profiles.png")
    entries = {name: suite_entries(name) for name in SUITES}
    looks = looks_of([each.policy for own in entries.values() for each in own])
    save_figure(plots.across_suites(entries, looks), ROOT / "docs" / "suites.png")
    for name in ("core", "core-100k"):
        curves = sorted(read_curves(curves_path(name)), key=lambda point: SUITES[name].ids.index(point.task))
        figure = plots.learning_curves(curves, published_rows(SUITES[name]), SUITES[name], looks)
        save_figure(figure, ROOT / "docs" / f"{name}-curves.png")
