"""`benchmark`, `report` and `solve` on recorded cases, and the reference results."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import pytest
from reference_results import reference_tasks
from samples import ROOT

import cics_gym as cg
from cics_gym.benchmark.recorded.summaries import summarise_cases
from cics_gym.benchmark.runner import Benchmark
from cics_gym.benchmark.workers.executors import InProcess

TABLE = ("prices.csv", "--wide", "--cost", 1)


def shipped(env_id):
    return cg.read_results(ROOT / "baselines" / f"{env_id}.jsonl.gz")


def write_twins(high=10):
    Path("prices.csv").write_text("A,B\n" + f"0,0\n{high},{high}\n" * 100)


def test_a_benchmark_of_a_users_cases_is_reported_under_the_right_names(run_cli):
    write_twins()
    status, out, _ = run_cli("benchmark", *TABLE, "--replay", "--ordered", "--json")
    found = {each["policy"]: each for each in json.loads(out)}
    assert (status, found["index"]["paid"], found["fitted"]["paid"]) == (0, 6.5, 6)
    assert [found["fitted"][name] for name in ("promised", "hindsight", "saving")] == pytest.approx([4, 6, 0.5 / 6.5])
    status, out, _ = run_cli("report", "runs/results.jsonl", "--plots", "figures")
    assert all(name in out for name in ("paid cost", "saving against index", "promised cost 4", "hindsight cost 6"))
    assert ("gap" in out, "OPT" in out, Path("figures/savings.png").exists()) == (False, False, True)
    assert all(row.gap is row.opt is None for row in cg.read_results("runs/results.jsonl"))


@pytest.mark.parametrize("flags", [(), ("--ordered",)])
def test_a_few_cases_of_a_sorted_file_stand_for_the_whole_split(run_cli, flags):
    Path("prices.csv").write_text("A,B\n" + "".join(f"{i},{i}\n" for i in range(2000)))
    command = (
        "benchmark",
        *TABLE,
        "--replay",
        *flags,
        "--policy",
        "best-single",
        "--policy",
        "best-fixed-set",
        "--json",
    )
    (whole, _), (few, other) = (json.loads(run_cli(*command, *more)[1]) for more in ((), ("--instances", 100)))
    assert (few["cases"], few["paid"], "sample of 100 cases" in few["task"]) == (100, other["paid"], True)
    assert few["paid_low"] < whole["paid"] < few["paid_high"]


def test_rows_are_reused_until_the_cases_change(run_cli):
    write_twins()
    run_cli("benchmark", *TABLE, "--replay")
    assert "1 of them from an earlier run" in run_cli("benchmark", *TABLE, "--replay", "--policy", "index")[1]
    write_twins(high=20)
    assert "had 5 rows" in run_cli("benchmark", *TABLE, "--replay", "--policy", "index")[2]
    assert len(cg.read_results("runs/results.jsonl")) == 1


def test_one_report_holds_both_kinds_of_task(run_cli):
    assert run_cli("report", "CICS-Mouselab-v0", "CICS-LearnerChoice-v0", "--out", "both.csv")[0] == 0
    records = list(csv.DictReader(Path("both.csv").read_text().splitlines()))
    assert {(each["task"][:6], bool(each["mean_gap"]), bool(each["paid"])) for each in records} == {
        ("CICS-M", True, False),
        ("CICS-L", False, True),
    }


def test_seeds_widen_an_interval_and_never_narrow_it():
    row = replace(shipped("CICS-LearnerChoice-v0")[0], track="model-free")
    (alone,) = summarise_cases([row])
    (alike,) = summarise_cases([replace(row, seed=seed, inputs=str(seed)) for seed in range(3)])
    (apart,) = summarise_cases(
        [replace(row, seed=seed, inputs=str(seed), value=row.value + seed - 1) for seed in range(3)]
    )
    assert (alike.seeds, alike.paid) == (3, pytest.approx(alone.paid))
    assert apart.paid.low < alone.paid.low - 0.3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("benchmark", "CICS-LearnerChoice-v0", "CICS-PB-v0"), "run them apart"),
        (("benchmark", "CICS-PB-v0", "--replay"), "replay: is for a table"),
        (("benchmark", "suppliers", "--replay"), "--column case=Day"),
        (("report", "CICS-LearnerChoice-v0", "--against", "conditional-index"), "paired only with"),
        (("report", "CICS-LearnerChoice-v0", "--scores", "s.npz"), "no OPT"),
        (("play", "CICS-Cascade-v0"), "no OPT"),
        (("solve", "suppliers", "--rule", "fitted"), "rule: needs recorded cases"),
        (("solve", "twin-boxes", "--rule", "fitted", "--known", "left=peeked 3"), "expected 'opened VALUE'"),
    ],
)
@pytest.mark.sweep(4)
def test_bad_input_gets_one_line(run_cli, arguments, message):
    status, _, err = run_cli(*arguments)
    assert (status, message in err.splitlines()[-1]) == (2, True), err


def test_solve_shows_the_promise_beside_what_is_paid_and_can_follow_the_best_rule(run_cli):
    _, out, err = run_cli("solve", "twin-boxes", "--json")
    found = json.loads(out)["cases"]
    assert (found["promised"], found["cross_validated"]["value"], found["rules"][0]["paid"]["value"]) == (4, 6.5, 6)
    assert "warning: the independent model promises 4" in err
    assert "The rule that did best is best-single." in run_cli("solve", "twin-boxes")[1]
    known = ("solve", "twin-boxes", "--known", "left=opened 10")
    assert "Next: open right" in run_cli(*known)[1]
    assert all("Next: accept left" in run_cli(*known, "--rule", rule)[1] for rule in ("best", "fitted"))


@pytest.mark.parametrize("drifts", [False, True])
def test_every_command_marks_the_intervals_of_a_drifting_series(run_cli, drifts):
    Path("prices.csv").write_text("A,B\n" + "".join(f"{i * drifts + i % 2},{i * drifts}\n" for i in range(300)))
    _, out, err = run_cli("solve", *TABLE, "--ordered")
    assert ("intervals that do not hold" in out, "intervals do not hold" in err) == (drifts, drifts)
    assert json.loads(run_cli("solve", *TABLE, "--ordered", "--json")[1])["cases"]["intervals_hold"] != drifts
    for command in (("benchmark", *TABLE, "--replay", "--ordered"), ("report", "runs/results.jsonl")):
        assert ("intervals do not hold" in run_cli(*command)[1]) == drifts


def test_advice_reads_labels(run_cli):
    """Two cheap models are right exactly when they agree, and a dear one always is."""
    rows = [
        f"{case},a,0.5,{case % 2},x,0.01\n{case},b,0.5,{case % 2},{'xy'[case % 2]},0.01\n{case},c,0,0,x,0.3\n"
        for case in range(600)
    ]
    Path("calls.csv").write_text("case,name,value,outcome,label,cost\n" + "".join(rows))
    command = ("solve", "calls.csv", "--rule", "fitted", "--known", "a=opened 0.5 as cat", "--known")
    assert "Next: accept" in run_cli(*command, "b=opened 0.5 as Cat")[1]
    assert "Next: open c" in run_cli(*command, "b=opened 0.5 as dog")[1]


def test_solve_says_when_it_only_assumes_independence(run_cli):
    Path("prices.csv").write_text("A,B\n1,2\n5,3\n")
    assert "assume that the alternatives are independent" in run_cli("solve", "suppliers")[1]
    assert "not checked: that takes at least 10 whole cases" in run_cli("solve", *TABLE)[1]
    assert "independent" not in run_cli("solve", "peeking-gap")[1]


@pytest.mark.parametrize(("env_id", "part"), [("CICS-Cascade-v0", "FERPLUS"), ("CICS-LearnerChoice-v0", "")])
@pytest.mark.heavy
def test_the_cases_are_frozen_and_a_sample_of_their_results_recomputes(env_id, part, tmp_path):
    stored, tasks = {row.place: row for row in shipped(env_id)}, reference_tasks(env_id)
    assert all(stored[task.name, "test", 0, "index", 0].digest.startswith(task.cases_digest) for task in tasks)
    for row in Benchmark([task for task in tasks if part in task.name], tmp_path / "rows.jsonl").run(InProcess()):
        old = stored[row.place]
        assert (row.value, *row.savings["index"]) == pytest.approx((old.value, *old.savings["index"]), abs=1e-3)


def test_fitted_saves_seven_percent_on_cascade():
    rows = [row for row in shipped("CICS-Cascade-v0") if row.task.endswith("price=0.06")]
    paid = {policy: [row.value for row in rows if row.policy == policy] for policy in ("index", "fitted")}
    savings = [1 - ours / theirs for ours, theirs in zip(paid["fitted"], paid["index"], strict=True)]
    (mean,) = [each for each in summarise_cases(rows) if each.policy == "fitted" and each.paid is None]
    assert (len(savings), mean.saving.value) == (10, pytest.approx(sum(savings) / 10))
    assert mean.saving.low > 0.07
