import dataclasses
import json
import shutil
from pathlib import Path

import pytest
from commands import run
from samples import ROOT

import cics_gym as cg
from cics_gym.benchmark.jobs import OPT, software, software_still_holds

RUN = ["benchmark", "CICS-PBPI-v0", "peeking-gap", "--instances", "25", "--seeds", "0,1", "--policy", "random"]
RUN += ["--policy", "commit", "--agent", "own=own_policies:killing_once"]


pytestmark = pytest.mark.usefixtures("own_policies")


@pytest.fixture
def expected(run_cli):
    assert run_cli(*RUN, "--workers", 1, "--out", "expected.jsonl")[0] == 0
    return Path("expected.jsonl").read_bytes()


@pytest.mark.parametrize(
    ("release", "is_text", "is_reused"),
    [(cg.__version__, True, True), ("0.3.0", False, True), ("0.3.0", True, False), ("0.2.0", False, False)],
)
def test_a_row_is_reused_only_from_a_release_that_gives_the_same_figure(release, is_text, is_reused):
    row = dataclasses.replace(cg.read_results(ROOT / "tests/stored/results-v3.jsonl")[0], software=software(release))
    assert software_still_holds(row, OPT._replace(is_text=is_text)) == is_reused


@pytest.mark.heavy
def test_rows_hold_values_versions_and_seeds(expected):
    rows = {row.place: row for row in cg.read_results("expected.jsonl")}
    assert len(rows) == 26 * 4 * 2
    row = rows["peeking-gap", "test", 0, "commit", 1]
    assert (row.value, row.opt, row.gap, row.method) == pytest.approx((2, 15 / 8, 1 / 15, "exact"))
    assert f"cics-gym {cg.__version__}, gymnasium" in row.software
    first, second = (rows["CICS-PBPI-v0", "test", 3, "random", seed] for seed in (0, 1))
    assert first.method == "sampled"
    assert first.value != second.value


@pytest.mark.heavy
def test_two_processes_give_the_same_file_though_one_is_killed(run_cli, expected):
    Path("fuse").touch()
    assert run_cli(*RUN, "--workers", 2, "--out", "two.jsonl")[0] == 0
    assert not Path("fuse").exists()
    assert Path("two.jsonl").read_bytes() == expected


@pytest.mark.heavy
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


@pytest.mark.heavy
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


@pytest.mark.heavy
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


def own_summary(run_cli, *arguments):
    status, out, err = run_cli(*arguments, "--json")
    assert status == 0, err
    return next(each for each in json.loads(out) if each["policy"] == "own"), err


FEW = ["benchmark", "CICS-PBPI-v0", "--instances", 3, "--policy", "opt", "--workers", 1]


@pytest.mark.heavy
def test_seeds_of_an_import_path_run_one_at_a_time_and_one_model_counts_once(run_cli):
    for seed in (0, 1):
        own_summary(run_cli, *FEW, "--agent", "own=own_policies:seed_{seed}", "--seeds", seed, "--fresh")
    both, err = own_summary(run_cli, "report", "runs/results.jsonl")
    assert (both["seeds"], "counts as one" in err) == (2, False)
    own_summary(run_cli, *FEW, "--agent", "own=own_policies:seed_{seed}", "--seeds", 2)
    three, err = own_summary(run_cli, "report", "runs/results.jsonl")
    assert three == both
    assert "own is one policy under the seeds 0, 2" in err


@pytest.mark.heavy
def test_separate_agents_under_one_name_keep_their_rows_and_get_a_line_each(run_cli):
    for seed, name in enumerate(("first_legal", "last_legal")):
        own_summary(run_cli, *FEW, "--agent", f"own=own_policies:{name}", "--seeds", seed)
    lines = json.loads(run_cli("report", "runs/results.jsonl", "--policy=own", "--json")[1])
    assert [each["seeds"] for each in lines] == [1, 1]


@pytest.mark.parametrize("agent", ["own_policies:coin", ROOT / "tests" / "stored" / "checkpoint-v1-pooling.zip"])
@pytest.mark.heavy
def test_one_model_is_never_three_seeds(run_cli, agent):
    found, err = own_summary(
        run_cli, "benchmark", "peeking-gap", "--agent", f"own={agent}", "--seeds", "0,1,2", "--episodes", 50
    )
    assert (found["seeds"], "counts as one" in err) == (1, True)
    assert cg.score_matrices("runs/results.jsonl")["own"].shape == (1, 1)


@pytest.mark.heavy
def test_wrappers_and_tracks_reach_the_benchmark(run_cli):
    bare, _ = own_summary(run_cli, *FEW, "--agent", "own=own_policies:first_legal", "--out", "bare.jsonl")
    wrapped, _ = own_summary(run_cli, *FEW, "--agent", "own=own_policies:wrapped")
    assert (wrapped["value"], wrapped["track"], bare["track"]) == (bare["value"], "model-assisted", "user")
    stated = [*FEW, "--agent", "own=own_policies:first_legal", "--out", "bare.jsonl", "--track"]
    assert own_summary(run_cli, *stated, "own=model-free")[0]["track"] == "model-free"
    assert "not model-free" in run_cli(*stated, "model-free", "--set", "observation=index")[2]
    assert "did you mean 'imitation'" in run_cli(*stated, "imitate")[2]


@pytest.mark.heavy
def test_episodes_set_the_sample_and_spare_the_exact_rows(run_cli):
    def sample(*arguments):
        _, out, err = run_cli(*FEW, "--agent", "own=own_policies:coin", *arguments)
        return {row.episodes for row in cg.read_results("runs/results.jsonl") if row.policy == "own"}, out, err

    sizes, _, err = sample()
    assert min(sizes) >= 60
    assert "draws random numbers" in err
    sizes, out, _ = sample("--episodes", 7)
    assert (sizes, "3 of them from an earlier run" in out) == ({7}, True)
    assert "6 of them from an earlier run" in sample("--episodes", 7)[1]


@pytest.mark.parametrize(
    ("weights", "use"),
    [
        ("net = torch.nn.Linear(1, 1)\nnet.bias.data[:] = net.weight.data[:] = number", "nets.net(torch.ones(1)) > 0"),
        ("table = numpy.array([number])\ndef is_positive(): return table[0] > 0", "nets.is_positive()"),
    ],
)
@pytest.mark.heavy
def test_new_weights_behind_a_module_are_noticed(weights, use, tmp_path):
    library = "torch" if "torch" in weights else "numpy"
    (tmp_path / "nets.py").write_text(f"import {library}\nnumber = float(open('number').read())\n{weights}\n")
    (tmp_path / "mine.py").write_text(
        f"import nets, {library}\ndef act(_, mask): return mask.argmax() if {use} else mask.nonzero()[0][-1]\n"
    )
    values = []
    for number in ("1", "-1"):
        (tmp_path / "number").write_text(number)
        status, *_ = run("benchmark", "suppliers", "--policy=index", "--agent=mine:act", cwd=tmp_path)
        assert status == 0
        values += [
            row.value for row in cg.read_results(tmp_path / "runs" / "results.jsonl") if row.policy == "mine:act"
        ]
    assert len(set(values)) == len(values) == 2
