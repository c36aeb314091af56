import importlib.util
import os
import re

import pytest

# Tests run two at a time, and the networks are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# The tests are to exercise the compiled kernels, however small their jobs. Those that take `tier` run both ways.
os.environ.setdefault("CICS_GYM_JIT", "always")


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
ASKS_FOR_TORCH = re.compile(r"needs the 'train' extra|No module named '(torch|sb3_contrib|stable_baselines3)'")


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
