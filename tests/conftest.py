import importlib.util
import os
import re
from collections import defaultdict

import pytest

# Tests run two at a time, and the networks are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# The tests are to exercise the compiled kernels, however small their jobs. Those that take `tier` run both ways.
os.environ.setdefault("CICS_GYM_JIT", "always")


# A test of every ID takes these in `make test`. Between them they have each engine, kind of problem and kind of rule.
SAMPLE_IDS = re.compile(r"CICS-(|PBPI-|PBOI-|Mixed-|SpanningTree-|SetCover-Large-|WS-Hard-|Replay-)v0")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leave most of each sweep to `make heavy`. Run each ID's tests together, since building its pool takes a while."""
    cases, ids = defaultdict(list), {}
    for item in items:
        cases[item.nodeid.partition("[")[0]].append(item)
        ids[item] = str(getattr(getattr(item, "callspec", None), "params", {}).get("env_id", ""))
    for own in cases.values():
        every = sweep.args[0] if (sweep := own[0].get_closest_marker("sweep")) else 1
        has_every_id = len({ids[item] for item in own}) > 12
        kept = [item for item in own if not has_every_id or SAMPLE_IDS.fullmatch(ids[item])][::every]
        for item in set(own) - set(kept):
            item.add_marker(pytest.mark.heavy)
    items.sort(key=ids.get)


@pytest.fixture(params=["never", "always"], ids=["interpreted", "compiled"])
def tier(request):
    from cics_gym.kernels.tiers import using_mode

    with using_mode(request.param):
        yield request.param


@pytest.fixture
def run_cli(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process and returns its status, stdout and stderr."""
    from cics_gym.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def forget_own_ids():
    yield
    import gymnasium

    from cics_gym.problems.catalogue import CATALOGUE

    for env_id in [each for each, definition in CATALOGUE.items() if definition.like]:
        del CATALOGUE[env_id], gymnasium.registry[env_id]


# Without the `train` extra, as in `make newest`, whatever asks for it is skipped.
HAS_TORCH = importlib.util.find_spec("sb3_contrib") is not None
ASKS_FOR_TORCH = re.compile(r"needs the \\?'train\\?' extra|No module named '(torch|sb3_contrib|stable_baselines3)'")


def skipped_if_it_asks_for_torch(report):
    if not HAS_TORCH and report.failed and ASKS_FOR_TORCH.search(report.longreprtext + report.capstderr):
        report.outcome, report.longrepr = "skipped", (report.fspath, 0, "needs the train extra")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return skipped_if_it_asks_for_torch((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return skipped_if_it_asks_for_torch((yield))
