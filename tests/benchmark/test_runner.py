import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import LocalCluster

import cics_gym as cg

RUN = ["benchmark", "CICS-PBPI-v0", "peeking-gap", "--instances", "25", "--seeds", "0,1", "--policy", "random"]
RUN += ["--policy", "commit", "--agent", "own=own_policies:killing_once"]


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    shutil.copy(Path(__file__).with_name("own_policies.py"), tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "own_policies", raising=False)


@pytest.fixture
def expected(run_cli):
    assert run_cli(*RUN, "--workers", 1, "--out", "expected.jsonl")[0] == 0
    return Path("expected.jsonl").read_bytes()


def test_rows_hold_values_versions_and_seeds(expected):
    rows = {row.place: row for row in cg.read_results("expected.jsonl")}
    assert len(rows) == 26 * 4 * 2
    row = rows["peeking-gap", "test", 0, "commit", 1]
    assert (row.value, row.opt, row.gap, row.method) == pytest.approx((2, 15 / 8, 1 / 15, "exact"))
    assert f"cics-gym {cg.__version__}, gymnasium" in row.software
    first, second = (rows["CICS-PBPI-v0", "test", 3, "random", seed] for seed in (0, 1))
    assert first.method == "sampled"
    assert first.value != second.value


def test_two_processes_give_the_same_file_though_one_is_killed(run_cli, expected):
    Path("fuse").touch()
    assert run_cli(*RUN, "--workers", 2, "--out", "two.jsonl")[0] == 0
    assert not Path("fuse").exists()
    assert Path("two.jsonl").read_bytes() == expected


# Dask leaves sockets and coroutines for the garbage collector when a worker is killed.
@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_gives_the_same_file_though_a_worker_is_killed(run_cli, expected):
    Path("fuse").touch()
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        assert run_cli(*RUN, "--scheduler", cluster.scheduler_address, "--out", "dask.jsonl")[0] == 0
    assert not Path("fuse").exists()
    assert Path("dask.jsonl").read_bytes() == expected


def test_a_killed_run_resumes_to_the_same_file(run_cli, expected):
    Path("fuse").touch()
    killed = subprocess.run(
        [sys.executable, "-m", "cics_gym", *RUN, "--workers", "1", "--out", "cut.jsonl"], check=False
    )
    assert killed.returncode == -9
    done = len(cg.read_results("cut.jsonl"))
    with Path("cut.jsonl").open("a") as stream:
        stream.write('{"version": 1, "task": "CI')
    assert 0 < done < expected.count(b"\n")
    assert f"{done} of them from an earlier run" in run_cli(*RUN, "--workers", 1, "--out", "cut.jsonl")[1]
    assert Path("cut.jsonl").read_bytes() == expected


def test_failing_policies_are_recorded_and_the_rest_is_kept(run_cli):
    agents = ["--agent", "own_policies:failing", "--agent", "own_policies:crashing"]
    status, out, err = run_cli(
        "benchmark", "peeking-gap", *agents, "--policy", "halving", "--policy", "commit", "--workers", 2
    )
    errors = {row.policy: row.error for row in cg.read_results("runs/results.jsonl")}
    assert (status, errors["commit"], errors["own_policies:failing"]) == (0, None, "RuntimeError: out of ideas")
    assert "died" in errors["own_policies:crashing"]
    assert "does not apply" in errors["halving"]
    assert out.count("failed") == err.count("warning:") == 3


def test_a_changed_instance_is_recomputed_and_other_rows_stay(run_cli):
    def solved(cost):
        cg.Instance([cg.PandoraBox([1], [1], cost)]).save("own.json")
        return json.loads(run_cli("benchmark", "own.json", "--policy", "index", "--json")[1])[0]["value"]

    run_cli("benchmark", "peeking-gap", "--policy", "index")
    assert (solved(1), solved(2)) == (2, 3)
    assert {row.task for row in cg.read_results("runs/results.jsonl")} == {"own.json", "peeking-gap"}


def test_a_report_never_mixes_rows_from_before_and_after_a_change(run_cli):
    def benchmark(cost, *arguments):
        cg.Instance([cg.PandoraBox([1], [1], cost)]).save("own.json")
        return run_cli("benchmark", "own.json", "--policy", "index", *arguments)

    benchmark(1, "--policy", "random", "--seeds", "0,1")
    shutil.copy("runs/results.jsonl", "old.jsonl")
    assert "had 6 rows" in benchmark(2)[2]
    assert [(row.policy, row.value) for row in cg.read_results("runs/results.jsonl")] == [("index", 3), ("opt", 3)]
    status, _, err = run_cli("report", "old.jsonl", "runs/results.jsonl")
    assert (status, "different problems" in err) == (2, True)
    benchmark(2, "--agent", "own=own_policies:killing_once", "--seeds", "1,2")
    benchmark(2, "--agent", "own=own_policies:failing")
    assert [row.seed for row in cg.read_results("runs/results.jsonl") if row.policy == "own"] == [0]


def test_more_seeds_on_some_instances_give_them_no_more_weight(run_cli):
    run_cli("benchmark", "CICS-PBPI-Hard-v0", "--instances", 3, "--seeds", "0,1,2,3", "--policy", "commit")
    before, after = (
        json.loads(run_cli("report", "CICS-PBPI-Hard-v0", *more, "--policy", "commit", "--json")[1])[0]
        for more in ([], ["runs/results.jsonl"])
    )
    assert (after["mean_gap"], after["value"]) == pytest.approx((before["mean_gap"], before["value"]))
    assert "lack some seeds" in after["evaluation"]


def test_another_file_is_never_overwritten(run_cli):
    Path("notes.txt").write_text("my notes")
    assert run_cli("benchmark", "peeking-gap", "--out", "notes.txt")[0] == 2
    assert Path("notes.txt").read_text() == "my notes"


def test_a_bracket_is_marked_and_never_understates_a_gap(run_cli):
    options = ["--set", "n=40", "--set", "k=12", "--instances", 1, "--time-limit", 0, "--policy", "commit"]
    assert "against a bracket" in run_cli("benchmark", "CICS-PBPI-v0", *options)[1]
    row = next(dataclasses.asdict(row) for row in cg.read_results("runs/results.jsonl") if row.policy == "commit")
    assert row["opt"] == row["opt_lower"] < row["opt_upper"] <= row["value"]


def test_where_opt_is_0_the_loss_is_reported_apart(run_cli):
    cg.Instance([cg.PandoraBox([1], [1], 2)], objective="max").save("worthless.json")
    assert "1 with OPT 0 lose 0.75" in run_cli("benchmark", "worthless.json", "--policy", "random")[1]
