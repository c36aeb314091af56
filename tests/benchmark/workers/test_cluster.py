"""The command line against a real local Dask cluster."""

import json
import shutil
import sys
from pathlib import Path

import commands
import pytest

import cics_gym as cg

distributed = pytest.importorskip("distributed")

# Dask leaves sockets and coroutines for the garbage collector when a worker is killed.
pytestmark = [pytest.mark.heavy, pytest.mark.usefixtures("own_policies"), pytest.mark.filterwarnings("ignore")]
RUN = ["benchmark", "CICS-PBPI-v0", "--instances", 4, "--policy", "random", "--json"]


def local_cluster(workers):
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=scheduler
    )


def test_a_cluster_gives_the_same_file_though_a_worker_is_killed(run_cli):
    run = [*RUN, "--seeds", "0,1", "--agent", "own=own_policies:killing_its_worker_once"]
    run_cli(*run, "--out", "local.jsonl")
    Path("fuse").touch()
    with local_cluster(2) as cluster:
        assert run_cli(*run, "--scheduler", cluster.scheduler_address, "--out", "dask.jsonl")[0] == 0
    assert not Path("fuse").exists()
    assert Path("dask.jsonl").read_bytes() == Path("local.jsonl").read_bytes()


def test_workers_pick_up_an_edited_policy_and_plugin():
    def values(end):
        """Both edits keep the file's size."""
        Path("edited.py").write_text(f"def policy(observation, mask):\n    return mask.nonzero()[0][{end:2}]\n")
        Path("plugged.py").write_text(
            f"import cics_gym\ncics_gym.register_policy('rule', lambda *known: known[2][{end:2}])\n"
        )
        arguments = [*RUN, "--policy", "rule", "--agent", "edited:policy", "--scheduler", cluster.scheduler_address]
        found = {
            each["policy"]: each["value"] for each in json.loads(commands.run("--plugin", "plugged", *arguments)[1])
        }
        return found["edited:policy"], found["rule"]

    def expected(end):
        found = [
            cg.evaluate(lambda _, mask: mask.nonzero()[0][end], each) for each in cg.instance_set("CICS-PBPI-v0")[:4]
        ]
        return pytest.approx([sum(each.value for each in found) / 4] * 2)

    with local_cluster(1) as cluster:
        assert values(0) == expected(0)
        assert values(-1) == expected(-1)


def test_a_worker_with_another_cics_gym_is_refused(run_cli, tmp_path):
    other = shutil.copytree(
        Path(cg.__file__).parent, tmp_path / "other" / "cics_gym", ignore=shutil.ignore_patterns("__pycache__")
    )
    (other / "__init__.py").write_text((other / "__init__.py").read_text().replace(cg.__version__, "0.0.1"))
    with local_cluster(1) as cluster, distributed.Client(cluster) as client:
        client.run(lambda folder: sys.path.insert(0, folder), str(other.parent))
        status, _, err = run_cli(*RUN, "--scheduler", cluster.scheduler_address)
    assert (status, "a worker has cics-gym 0.0.1" in err, cg.read_results("runs/results.jsonl")) == (2, True, [])


def test_a_cluster_without_workers_says_so_and_a_lost_scheduler_is_one_line():
    with local_cluster(0) as cluster:
        process = commands.start(*RUN, "--scheduler", cluster.scheduler_address)
        assert any("has no workers; waiting" in line for line in process.stderr)
    status, _, err = commands.finish(process)
    assert (status, len(err), "lost the connection" in err[0]) == (2, 1, True), err
