"""The standard suites: their frozen definition, their score, and the way from a training loop to a report."""

import dataclasses
import json
import math
import re
import statistics

import numpy as np
import pytest
import transfer_sizes
from interval_coverage import coverage, population
from samples import ROOT

import cics_gym as cg
from cics_gym.benchmark.reports import plots
from cics_gym.benchmark.reports.curves import CurvePoint
from cics_gym.benchmark.reports.suite_scores import score_ratios, score_suite
from cics_gym.benchmark.results_file import write_results
from cics_gym.benchmark.suites import SUITES

CORE = [f"CICS-{name}-v0" for name in ("PBPI", "PBOI", "APB", "WS", "SpanningTree", "SetCover")]


def published(policy):
    rows = [row for each in CORE for row in cg.read_results(ROOT / "baselines" / f"{each}.jsonl.gz")]
    return [row for row in rows if row.policy == policy]


COMMIT = published("commit")


def posing(name, track="model-free", steps=2_000_000, seed=0, factor=1.0):
    """The rows of `commit`, as if a learner had earned them."""
    changes = {"policy": name, "seed": seed, "inputs": f"{name}{seed}"}
    return [dataclasses.replace(row, gap=factor * row.gap, **changes).stating(track, steps) for row in COMMIT]


def three_seeds(name, factors=(1, 1, 1)):
    return [row for seed, factor in enumerate(factors) for row in posing(name, seed=seed, factor=factor)]


def test_the_suites_are_frozen():
    large = tuple(f"CICS-{name}-Large-v0" for name in ("SpanningTree", "Matching", "SetCover", "FacilityLocation"))
    shapes = {name: (each.ids, each.budget, each.is_scrambled, each.instances) for name, each in SUITES.items()}
    assert shapes == {
        "core": (tuple(CORE), 2_000_000, False, None),
        "core-100k": (tuple(CORE), 100_000, False, None),
        "blind": (tuple(CORE), 2_000_000, True, None),
        "transfer": (tuple(CORE), 2_000_000, False, 100),
        "open": (large, None, False, None),
    }
    names = [name for each in SUITES.values() for name in each.names]
    assert (len(names), len(set(names)), SUITES["core"].names) == (40, 40, CORE)


@pytest.mark.parametrize("task", SUITES["transfer"].tasks, ids=lambda task: task.name)
@pytest.mark.sweep(9)
def test_the_instances_of_transfer_are_pinned(task):
    assert transfer_sizes.checksum(task) == json.loads(transfer_sizes.PINNED.read_text())[task.name]


@pytest.mark.parametrize(("policy", "percent"), [("commit", 1.81), ("index", 1.22)])
@pytest.mark.heavy
def test_the_score_is_the_shifted_geometric_mean_of_the_mean_gaps(policy, percent):
    rows = published(policy)
    means = [statistics.mean(row.gap for row in rows if row.task == each) for each in CORE]
    ((_, _, _, _, score, *_),) = score_suite(rows, "core")
    assert score.value == pytest.approx(math.prod(each + 1e-4 for each in means) ** (1 / 6) - 1e-4)
    assert (round(100 * score.value, 2), score.low < score.value < score.high) == (percent, True)


@pytest.mark.heavy
def test_the_interval_covers_the_truth_and_takes_in_the_seeds():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(20):
        gaps = rng.exponential(0.01, len(COMMIT))
        (entry,) = score_suite([dataclasses.replace(r, gap=gap) for r, gap in zip(COMMIT, gaps, strict=True)], "core")
        covered += entry.score.low < 0.01 < entry.score.high
    assert covered >= 17

    def score_of(*factors):
        return score_suite([row for at, x in enumerate(factors) for row in posing("a", seed=at, factor=x)], "core")[0]

    alike, apart = score_of(1, 1, 1).score, score_of(0.2, 1, 1.8).score
    assert apart.value == pytest.approx(alike.value)
    assert apart.high - apart.low > 1.5 * (alike.high - alike.low)


@pytest.mark.heavy
def test_an_entry_that_is_not_whole_has_no_score_and_one_with_more_help_stands_apart(run_cli, tmp_path):
    failed = [dataclasses.replace(row, gap=None, value=None, error="no") for row in posing("failing")[:1]]
    rows = (
        three_seeds("fair")
        + three_seeds("few", (0.2, 1.8))
        + posing("lacking")[200:]
        + posing("partial")[1:]
        + failed
        + posing("failing")[1:]
    )
    rows += posing("long", steps=2_000_001) + posing("taught", "imitation") + posing("silent", steps=None)
    write_results(tmp_path / "ours.jsonl", rows)
    found = {each["policy"]: each for each in json.loads(run_cli("report", "--suite=core", "ours.jsonl", "--json")[1])}
    assert [found[name]["score"] for name in ("fair", "few", "long")] == pytest.approx([found["commit"]["score"]] * 3)
    assert (found["few"]["apart"], found["few"]["interval_covers"]) == ("fewer than 3 seeds", "instances")
    assert found["few"]["score_high"] == pytest.approx(found["commit"]["score_high"])
    assert "shown apart; with fewer than 3 seeds, an agent's interval covers" in run_cli("report", "--suite=core")[1]
    assert {name: found[name]["evaluation"] for name in found if found[name]["score"] is None} == {
        "lacking": "no score: it lacks PBPI",
        "partial": "no score: it has only some instances of PBPI",
        "failing": "no score: it failed on PBPI",
    }
    apart = {name: found[name]["apart"] for name in ("fair", "long", "taught", "silent")}
    assert apart == {
        "fair": None,
        "long": "over the budget",
        "taught": "fewer than 3 seeds",
        "silent": "steps not stated",
    }
    ranks = {name: found[name]["rank"] for name in ("local-q", "dqn", "fair", "ppo", "long", "commit")}
    assert ranks == {"local-q": 1, "dqn": 1, "fair": 2, "ppo": 3, "long": None, "commit": None}
    assert {"random", "commit", "index", "lookahead", "portfolio"} <= found.keys()


@pytest.mark.heavy
def test_a_report_has_latex_and_pictures(run_cli, tmp_path):
    write_results(tmp_path / "ours.jsonl", posing("ours_1"))
    assert run_cli("report", "--suite=core", "ours.jsonl", "--out=t.tex", "--plots=figures")[0] == 0
    scores, apart, by_id, minutes = (tmp_path / "t.tex").read_text().split(r"\end{table}")[:-1]
    assert "local-q" in minutes
    assert ("\\midrule\nours\\_1 & 1.81 {[}" in apart, r"\label{tab:suite-core-scores}" in scores) == (True, True)
    assert by_id.partition("\\midrule\nours\\_1")[2].count("{[}") == 6
    assert {path.name for path in (tmp_path / "figures").glob("*.png")} == {"gaps.png", "curves.png"}
    found = json.loads(run_cli("report", "--suite=open", "--json")[1])
    best = sorted(found, key=lambda each: each["score"])[:2]
    assert {each["policy"] for each in best} == {"sampled-lookahead", "pretrained-local"}
    assert all(each["steps"] for each in found if each["track"] != "baseline")


def test_a_ratio_of_scores_is_paired_on_instances():
    entries = score_suite(COMMIT + three_seeds("half", [0.5] * 3) + three_seeds("mixed", (0.4, 0.5, 0.6)), "core")
    ratios = score_ratios(entries, "commit")
    assert ratios["half"] == pytest.approx((0.5, 0.5, 0.5), abs=0.005)  # the shift makes it a little more
    # Student's t for three seeds is 4.30, and their standard error is 0.1 / √3 of 0.5.
    ends = [0.5 * math.exp(side * 4.303 * 0.2 / math.sqrt(3)) for side in (0, -1, 1)]
    assert ratios["mixed"] == pytest.approx(ends, rel=0.03)


@pytest.mark.parametrize(("name", "seeds", "is_shared"), [("ppo-stock", 3, True), ("dqn", 5, False)])
@pytest.mark.heavy
def test_the_intervals_hold_with_few_seeds(name, seeds, is_shared):
    assert min(coverage(population(name), population("dqn"), seeds, is_shared, trials=400)) >= 0.92


def test_a_partial_run_has_means_and_no_score(run_cli):
    words = ["benchmark", "--suite=core", "--split=validation", "--instances=2", "--policy=commit", "--workers=1"]
    out, rows = run_cli(*words)[1], [row for row in cg.read_results("runs/results.jsonl") if row.policy == "commit"]
    means = [100 * statistics.mean(row.gap for row in rows if row.task == each) for each in CORE]
    assert [float(each) for each in re.findall(r"([\d.]+)\*", out)] == pytest.approx(means, abs=0.0051)
    assert "no score: it has only some instances of every ID" in out


def test_an_agent_has_one_colour_in_every_picture_and_the_curves_mark_the_budget():
    pytest.importorskip("matplotlib")
    entries = score_suite(posing("a") + posing("dqn-mlp") + posing("z"), "core")
    points = [CurvePoint(name, CORE[0], 0, steps, 1.0, 0.1) for name in ("dqn-mlp", "z") for steps in (10**6, 10**7)]
    bars = plots.gaps_by_id(entries, SUITES["core"]).axes[0].containers
    colours = {bar.get_label().partition(",")[0]: bar[0].get_color() for bar in bars}
    lines = {line.get_label(): line for line in plots.learning_curves(points, [], SUITES["core"]).axes[0].lines}
    assert [lines[name].get_color() for name in ("dqn-mlp", "z")] == [colours["dqn-mlp"], colours["z"]]
    assert (len(set(colours.values())), lines["budget, 2,000,000 steps"].get_xdata()[0]) == (3, 2)


@pytest.mark.heavy
def test_a_function_gives_the_agent_of_each_id_and_seed(run_cli, tmp_path):
    (tmp_path / "per_id.py").write_text(
        "def load(env_id, seed):\n"
        "    assert env_id.startswith('CICS-')\n"
        "    return lambda _, mask: mask.nonzero()[0][[0, -1][seed]]\n"
    )
    flags = ["--suite=core", "--agent=ours=per_id:load({id},{seed})", "--seeds=0,1", "--instances=1", "--workers=1"]
    status, out, _ = run_cli("benchmark", *flags, "--track=model-free", "--steps=1000", "--json")
    ((entry,), rows) = json.loads(out), cg.read_results(tmp_path / "runs" / "results.jsonl")
    assert (status, entry["steps"], entry["seeds"], entry["score"]) == (0, 1000, 2, None)
    own = [row for row in rows if row.policy == "ours"]
    assert ({row.task for row in own}, {row.version for row in own}) == (set(CORE), {3})
    assert len({row.value for row in own}) == 12


def test_a_run_that_cannot_fit_in_memory_is_refused_before_any_starts(run_cli, tmp_path, monkeypatch):
    monkeypatch.setattr("cics_gym.agents.recipe.memory_size", lambda: 8e9)
    status, _, err = run_cli("train", "--suite=open", "--recipe=dqn")
    assert (status, bool(re.search(r"dqn: would keep 1\d\.\d GB .* 8\.0 GB", err)), list(tmp_path.iterdir())) == (
        2,
        True,
        [],
    )


def test_an_agent_that_fails_on_one_shift_keeps_its_other_scores():
    rows = [
        dataclasses.replace(
            row, task=task.name, gap=None if task.options.get("n") == 16 else 0.01 * (1 + len(task.shift))
        )
        for task in SUITES["transfer"].tasks
        for row in posing("own")[:100]
    ]
    (entry,) = score_suite(rows, "transfer")
    assert (entry.score, entry.shifts["more alternatives"]) == (None, None)
    assert (entry.shifts["cheaper"].value, entry.shifts["dearer"].value) == pytest.approx((0.08, 0.07))


@pytest.mark.heavy
def test_on_blind_each_seed_trains_and_plays_under_its_own_key(run_cli, tmp_path):
    recipe = 'envs = [{id = "CICS-PB-v0"}]\nreward = "scaled"\nvalidations = 1\nvalidation_instances = 1\n'
    (tmp_path / "r.toml").write_text(recipe + 'network = {kind = "curves"}\nlocal_q = {steps = 2048, effort = 0.1}')
    assert run_cli("train", "--suite=blind", "--recipe=r.toml", "--seeds=0,1", "--workers=1")[0] == 0
    agents = [{x: cg.load_agent(f"runs/blind/r/{x}/seed-{seed}/best.zip") for x in CORE} for seed in (0, 1)]
    flags = ["--suite=blind", "--seeds=0,1", "--instances=1", "--workers=1", "--split=validation"]
    run_cli("benchmark", *flags, "--agent=own=runs/blind/r", "--agent=first=runs/blind/r/{id}/seed-0/best.zip")
    rows = {(row.policy, row.seed, row.task): row for row in cg.read_results("runs/results.jsonl")}
    for seed, own in enumerate(agents):
        gaps = cg.score(own, "blind", instances=1, scramble=seed).gaps
        listed = {each: rows["own", seed, f"{each} scramble=seed"] for each in CORE}
        alike = [each for each in CORE if listed[each].method == "exact" or seed == 0]  # a sample depends on the seed
        assert len(alike) >= 3
        assert [gaps[each] for each in alike] == pytest.approx([listed[each].gap for each in alike], abs=1e-9)
    assert "the task has scramble=1, but its own" in rows["first", 1, f"{CORE[0]} scramble=seed"].error


@pytest.mark.heavy
def test_one_picture_has_an_agent_on_every_suite(run_cli, tmp_path):
    rows = three_seeds("own", (1, 1.1, 1.2))
    rows += [dataclasses.replace(row, task=f"{row.task} budget=100000", gap=2 * row.gap, steps=10**5) for row in rows]
    write_results(tmp_path / "own.jsonl", rows)
    found = json.loads(run_cli("report", "--suite=all", "own.jsonl", "--json", "--plots=figures")[1])
    scores = {each["suite"]: each["score"] for each in found if each["policy"] == "own"}
    assert scores == pytest.approx({"core": 0.0181 * 1.1, "core-100k": 0.0181 * 2.2}, rel=0.01)
    assert {each["suite"] for each in found if each["policy"] == "commit"} >= {"core", "core-100k", "blind", "open"}
    assert (tmp_path / "figures" / "suites.png").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["benchmark"], "name an ID, a file or a --suite"),
        (["benchmark", "CICS-PB-v0", "--suite=core"], "either"),
        (["benchmark", "--suite=core", "--set", "n=4"], "n: a suite plays each ID with its default options"),
        (["benchmark", "CICS-PB-v0", "--steps=5"], "steps: is stated for a --suite"),
        (["train"], "name an ID"),
        (["train", "--suite=transfer"], "has no training of its own"),
        (["report", "--suite=all", "--against=dqn"], "against: is for one suite"),
        (["report"], "name a results file"),
        (["report", "--suite=open", "CICS-PB-v0"], "no rows on the test sets of the suite open"),
    ],
)
@pytest.mark.sweep(5)
def test_what_does_not_go_with_a_suite_is_named(arguments, cause, run_cli):
    status, _, err = run_cli(*arguments)
    assert (status, cause in err) == (2, True)
