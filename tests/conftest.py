import os

import pytest

# Tests run two at a time, and the networks are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture
def run_cli(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process and returns its status, stdout and stderr."""
    from cics_gym.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return run
