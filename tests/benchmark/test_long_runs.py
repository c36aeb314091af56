"""Runs that are killed, that share a file, or whose policies misbehave. Each drives the real command line."""

import gzip
import json
import os
import random
import signal
from pathlib import Path

import commands
import psutil
import pytest

import cics_gym as cg

pytestmark = pytest.mark.usefixtures("own_policies")
BOXES = ["benchmark", "CICS-PB-v0", "--policy", "index", "--instances"]


def size_of(name):
    return os.path.getsize(name) if os.path.exists(name) else 0


def by_policy(out):
    return {each["policy"]: each for each in json.loads(out)}


@pytest.mark.parametrize("name", ["cut.jsonl", "cut.jsonl.gz"])
@pytest.mark.heavy
def test_a_run_killed_at_random_moments_resumes_to_the_same_file(run_cli, name):
    run, rng, kept = [*BOXES, 40, "--policy", "random", "--workers", 1], random.Random(name), 0
    run_cli(*run, "--out", f"whole-{name}")
    for number in (signal.SIGTERM, signal.SIGKILL, rng.choice([signal.SIGTERM, signal.SIGKILL])):
        goal = size_of(name) + rng.randint(2_000, 12_000)
        process = commands.start(*run, "--out", name)
        commands.wait_until(lambda goal=goal: size_of(name) > goal, process)
        process.send_signal(number)
        assert commands.finish(process)[::2] == (143 if number == signal.SIGTERM else -number, [])
        assert kept < (kept := len(cg.read_results(name))) < 120
    assert f"{kept} of them from an earlier run" in run_cli(*run, "--out", name)[1]
    assert Path(name).read_bytes() == Path(f"whole-{name}").read_bytes()


@pytest.mark.parametrize("padding", [b"", b"\0" * 4096])
@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_a_file_torn_at_any_byte_keeps_its_whole_rows(run_cli, suffix, padding):
    run, path = [*BOXES, 2, "--out", f"torn{suffix}"], Path(f"torn{suffix}")
    run_cli(*run)
    whole = path.read_bytes()
    *earlier, last = (gzip.decompress(whole) if suffix else whole).splitlines(keepends=True)
    first, last = map(gzip.compress if suffix else bytes, (b"".join(earlier), last))
    for cut in range(len(last) - 8):
        path.write_bytes(first + last[:cut] + padding)
        assert len(cg.read_results(path)) == 3
    for more in ([], ["--fresh"]):
        path.write_bytes(first + last[:50] + padding)
        assert run_cli(*run, *more)[0] == 0
        assert path.read_bytes() == whole


@pytest.mark.parametrize("content", [b"\0\0binary\0", gzip.compress(b'{"version": 1}\n' * 99, mtime=0)[:-20]])
def test_a_damaged_or_foreign_file_is_refused_and_kept(run_cli, content):
    Path("other").write_bytes(content)
    assert run_cli(*BOXES, 1, "--out", "other")[0] == 2
    assert Path("other").read_bytes() == content


@pytest.mark.parametrize("name", ["shared.jsonl", "shared.jsonl.gz"])
@pytest.mark.heavy
def test_two_runs_on_one_file_keep_each_others_rows(run_cli, name):
    slow = commands.start(*BOXES, 2, "--agent", "slow=own_policies:waiting_for_gate", "--out", name)
    commands.wait_until(Path("begun").exists, slow)
    assert run_cli("benchmark", "peeking-gap", "--policy", "commit", "--out", name)[0] == 0
    Path("gate").touch()
    assert commands.finish(slow)[0] == 0
    assert sorted(row.policy for row in cg.read_results(name)) == [
        "commit",
        *["index"] * 2,
        *["opt"] * 3,
        *["slow"] * 2,
    ]


@pytest.mark.heavy
def test_two_versions_of_a_policy_that_run_at_once_are_not_mixed(run_cli):
    slow = commands.start(*BOXES, 2, "--agent", "own=own_policies:waiting_for_gate")
    commands.wait_until(Path("begun").exists, slow)
    run_cli(*BOXES, 4, "--agent", "own=own_policies:last_legal")
    Path("gate").touch()
    assert "they are gone" in commands.finish(slow)[2][-1]
    assert [row.instance for row in cg.read_results("runs/results.jsonl") if row.policy == "own"] == [0, 1]


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.heavy
def test_a_policy_that_aborts_loses_one_instance_and_gets_no_mean(run_cli, workers):
    status, out, err = run_cli(
        *BOXES, 22, "--agent", "own=own_policies:aborting_on_one", "--workers", workers, "--json"
    )
    assert (status, "died" in err, "Aborted" in err) == (0, True, True)
    assert [row.instance for row in cg.read_results("runs/results.jsonl") if row.error] == [1]
    own = by_policy(out)["own"]
    assert (own["value"], own["mean_gap"], own["evaluation"]) == (None, None, "1 failed, so no mean of the 22")
    assert (
        by_policy(run_cli("report", "runs/results.jsonl", "--against", "index", "--json")[1])["own"]["paired"] is None
    )


def test_a_mean_over_some_instances_says_so_in_every_format(run_cli):
    run_cli(*BOXES, 4)
    run_cli(*BOXES, 2, "--policy", "commit")
    for form in ("terminal", "csv", "markdown", "latex"):
        assert run_cli("report", "runs/results.jsonl", "--format", form)[1].count("only 2 instances") == 1


@pytest.mark.heavy
def test_a_policy_that_hangs_is_named_and_its_overrun_recorded(run_cli):
    agents = ["--agent", "one=own_policies:hanging_on_one", "--agent", "all=own_policies:hanging"]
    status, _, err = run_cli(*BOXES, 9, *agents, "--policy-time-limit", 2, "--workers", 2)
    errors = {(row.policy, row.instance): row.error for row in cg.read_results("runs/results.jsonl") if row.error}
    assert (status, "one on instance 1 of CICS-PB-v0: it passed the time limit of 2 s" in err) == (0, True)
    assert errors.keys() == {("one", 1), *[("all", number) for number in range(9)]}
    assert ("time limit of 2 s" in errors["all", 0], "not tried" in errors["all", 8]) == (True, True)


@pytest.mark.heavy
def test_what_a_policy_or_a_plugin_prints_stays_out_of_the_json():
    Path("chatty.py").write_text(
        "import os\nprint('importing')\nos.write(1, b'below Python')\n"
        "def policy(observation, mask):\n    print('thinking')\n    return mask.argmax()\n"
    )
    status, out, err = commands.run("--plugin", "chatty", *BOXES, 1, "--agent", "chatty:policy", "--json")
    assert (status, by_policy(out)["chatty:policy"]["evaluation"], "thinking" in err) == (0, "exact", True)


@pytest.mark.heavy
def test_an_edit_to_a_file_that_the_policy_imports_is_noticed():
    Path("outer.py").write_text("from inner import choose\ndef policy(observation, mask):\n    return choose(mask)\n")

    def value(body):
        Path("inner.py").write_text(f"def choose(mask):\n    return {body}\n")
        return by_policy(commands.run(*BOXES, 1, "--agent", "outer:policy", "--json")[1])["outer:policy"]["value"]

    assert value("mask.argmax()") != value("mask.cumsum().argmax()")


@pytest.mark.heavy
def test_a_policy_that_is_edited_in_mid_run_is_refused_and_not_stored_as_the_old_one():
    process = commands.start(*BOXES, 2, "--agent", "slow=own_policies:waiting_for_gate", "--workers", 1)
    commands.wait_until(Path("begun").exists, process)
    with Path("own_policies.py").open("a") as stream:
        stream.write("waiting_for_gate = last_legal\n")
    (sandbox,) = psutil.Process(process.pid).children()
    sandbox.kill()
    assert "another version of its files" in commands.finish(process)[2][0]
    assert [row.value for row in cg.read_results("runs/results.jsonl") if row.policy == "slow"] == [None, None]


@pytest.mark.heavy
def test_workers_end_with_a_run_that_is_killed():
    process = commands.start(*BOXES, 2, "--agent", "own_policies:waiting_for_gate")
    commands.wait_until(Path("begun").exists, process)
    (sandbox,) = psutil.Process(process.pid).children()
    process.kill()
    # The pipes stay open for as long as the sandbox lives.
    assert commands.finish(process)[0] == -signal.SIGKILL
    psutil.wait_procs([sandbox], timeout=2)  # it closes its pipes a moment before it ends
    assert not sandbox.is_running() or sandbox.status() == psutil.STATUS_ZOMBIE
