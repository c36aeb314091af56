"""Every line of a report is plain arithmetic on one agent's own rows, whatever the agents are called.

Each agent is also benchmarked alone into a file of its own, which is read here as plain JSON.
"""

import gzip
import json
import re
import shutil
from pathlib import Path
from statistics import fmean

import commands
import pytest
from samples import ROOT

import cics_gym as cg

ID = "CICS-PBOI-v0"
SOURCE = """
def never(observation, mask):
    return len(mask) - 1

def pick(place):
    return lambda observation, mask: int(mask.nonzero()[0][place % mask.sum()])

def differing(env_id, seed):
    return pick(seed + {offset})

def identical(env_id, seed):
    return lambda observation, mask: int(mask.argmax())
"""


def plain_rows(path, policy, task=ID):
    content = gzip.decompress(Path(path).read_bytes()) if str(path).endswith(".gz") else Path(path).read_bytes()
    return [row for row in map(json.loads, content.splitlines()) if (row["policy"], row["task"]) == (policy, task)]


def line_of(rows, seeds=None):
    """The mean gap, the seeds and the instances."""
    mean = pytest.approx(fmean(row["gap"] for row in rows), abs=1e-9)
    return mean, seeds or len({row["seed"] for row in rows}), len({row["instance"] for row in rows})


def benchmark(name, path, seeds, instances, out="all.jsonl"):
    """Add the agent to a shared file, and return the rows that it gets on its own."""
    words = ["benchmark", ID, "--policy=opt", f"--agent={name}=mine:{path}", f"--seeds={seeds}", "--workers=1"]
    Path("alone.jsonl").unlink(missing_ok=True)
    for each in (out, "alone.jsonl"):
        status, _, err = commands.run(*words, "--track=model-free", f"--instances={instances}", "--out", each)
        assert status == 0, err
    return plain_rows("alone.jsonl", name)


@pytest.fixture(scope="module")
def crossed(tmp_path_factory):
    """The folder, and by each name the lines that the user's agents must have."""
    folder, seeded = tmp_path_factory.mktemp("crossed"), "differing({id},{seed})"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        Path("mine.py").write_text(SOURCE.format(offset=0))
        lines = {
            "ppo": [line_of(benchmark("ppo", "never", 7, 200))],
            "dqn": [line_of(benchmark("dqn", seeded, "0,5", 3))],
            "commit": [line_of(benchmark("commit", "never", 1, 3))],
            "same": [line_of(benchmark("same", "identical({id},{seed})", "0,1,2", 3), seeds=1)],
        }
        by_turns = benchmark("by-turns", seeded, "0,1", 3) + benchmark("by-turns", f"differing({ID},2)", 2, 3)
        old = [row for row in benchmark("edited", seeded, "0,1,2", 4) if row["seed"]]
        elsewhere = benchmark("two-files", seeded, 0, 3)
        Path("mine.py").write_text(SOURCE.format(offset=3))
        lines |= {
            "by-turns": [line_of(by_turns)],
            "edited": [line_of(old), line_of(benchmark("edited", seeded, 0, 2))],
            "two-files": [line_of(elsewhere), line_of(benchmark("two-files", seeded, "0,1", 3, "other.jsonl"))],
        }
    return folder, lines


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["ppo", "dqn", "commit", "same", "by-turns", "edited", "two-files"])
def test_each_line_is_the_mean_of_one_agents_own_rows(run_cli, crossed, name):
    folder, expected = crossed[0], list(crossed[1][name])
    for published in (ROOT / "agents" / "results-core.jsonl.gz", ROOT / "baselines" / f"{ID}.jsonl.gz"):
        expected += [line_of(rows) for rows in [plain_rows(published, name)] if rows]
    arguments = ["report", ID, folder / "all.jsonl", folder / "other.jsonl", "--policy", name]
    status, out, err = run_cli(*arguments, "--json")
    found = [(each["mean_gap"], each["seeds"], each["instances"]) for each in json.loads(out)]
    assert (status, len(found)) == (0, len(expected))
    assert all(line in found for line in expected)
    assert (f"{name} names agents" in err) == (len(expected) > 1)
    printed = re.findall(rf"^ *{name}\b.*? [\d.]+ +([\d.]+)", run_cli(*arguments)[1], re.M)
    assert sorted(map(float, printed)) == pytest.approx(sorted(100 * line[0] for line in found), abs=0.0051)


@pytest.mark.heavy
def test_our_rows_never_fill_in_for_an_agent_on_a_suite(run_cli, crossed):
    def entries(*files):
        return {each["policy"]: each for each in json.loads(run_cli("report", "--suite=core", *files, "--json")[1])}

    ours, joined = entries(), entries(crossed[0] / "all.jsonl")
    assert {name: joined[name] for name in ours} == ours
    assert [each["score"] for name, each in joined.items() if name not in ours] == [None] * 8
    assert (joined["ppo (yours)"][ID], joined["ppo (yours)"]["CICS-PBPI-v0"]) == (pytest.approx(1), None)
    assert (joined["dqn (yours)"][ID], joined["dqn (yours)"]["partial"]) == (crossed[1]["dqn"][0][0], ID)


@pytest.mark.heavy
def test_results_of_release_0_3_0_load_and_resume(run_cli, tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "results-v3.jsonl", "old.jsonl")
    shutil.copy(ROOT / "tests" / "stored" / "results-v3-agent.txt", "stored_agent.py")
    # Rows are reused only under the same libraries.
    run_cli("benchmark", "peeking-gap", "--policy=opt", "--out=now.jsonl")
    software = json.dumps(cg.read_results("now.jsonl")[0].software.partition(",")[2])[1:]
    Path("old.jsonl").write_text(re.sub(r'(cics-gym 0\.3\.0,)[^"]*"', rf"\1{software}", Path("old.jsonl").read_text()))
    before = json.loads(run_cli("report", "old.jsonl", "--json")[1])
    assert {each["seeds"] for each in before if each["policy"] == "own"} == {2}
    words = ["benchmark", "CICS-PBPI-v0", "--policy=opt", "--agent=own=stored_agent:load({id},{seed})", "--instances=1"]
    assert "4 of them from an earlier run" in commands.run(*words, "--seeds=0,1,2", "--out=old.jsonl")[1]
    (own,) = json.loads(run_cli("report", "old.jsonl", "--task=CICS-PBPI-v0", "--policy=own", "--json")[1])
    assert own["seeds"] == 3


def test_checkpoints_of_two_recipes_are_two_agents(run_cli):
    pytest.importorskip("sb3_contrib")
    for seed, kind in enumerate(("mlp", "pooling")):
        agent = f"--agent=own={ROOT}/tests/stored/checkpoint-v1-{kind}.zip"
        run_cli("benchmark", "peeking-gap", "--policy=opt", agent, f"--seeds={seed}")
    found = json.loads(run_cli("report", "runs/results.jsonl", "--policy=own", "--json")[1])
    assert [each["seeds"] for each in found] == [1, 1]
