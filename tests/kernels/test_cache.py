"""The cache of compiled kernels, in copies of the package that are edited and damaged as a user's might be."""

import os
import resource
import shutil
import subprocess
import sys

import commands
import pytest
from samples import ROOT

# The constant reaches the kernel by way of two other files, and the program says whether it had to compile.
PROBE = """
from cics_gym.envs.engine.dynamics import LIMIT
from cics_gym.kernels.compiler import kernel

@kernel
def limit():
    return LIMIT

print(limit(), sum(limit.stats.cache_misses.values()))
"""


@pytest.fixture
def probe(tmp_path):
    shutil.copytree(ROOT / "cics_gym", tmp_path / "cics_gym", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "cics_gym" / "probe.py").write_text(PROBE)
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(**options):
        command = [sys.executable, "-c", "import cics_gym.probe"]
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True, **options).split()

    return run


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_constant_that_changes_in_another_file_is_compiled_in_and_nothing_else_recompiles(probe, tmp_path):
    assert probe() == ["2.0", "1"]
    edit(tmp_path / "cics_gym" / "cli" / "main.py", "BAD_INPUT", "REFUSED")
    assert probe() == ["2.0", "0"]
    (old_code,) = (tmp_path / "cache").rglob("*.nbc")
    stale = old_code.read_bytes()
    edit(tmp_path / "cics_gym" / "envs" / "observations" / "layout.py", "LIMIT = 2.0", "LIMIT = 3.0")
    assert probe() == ["3.0", "1"]
    old_code.write_bytes(stale)  # as when the index was written and the code was not
    assert probe() == ["3.0", "1"]


def test_a_damaged_or_unwritable_cache_only_costs_a_compilation(probe, tmp_path):
    assert probe(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))) == ["2.0", "1"]
    assert probe() == ["2.0", "1"]
    for pattern, content in (("*.nbi", b""), ("*.nbc", b"\0" * 99)):
        (damaged,) = (tmp_path / "cache").rglob(pattern)
        damaged.write_bytes(content)
        assert probe() == ["2.0", "1"]
    assert probe() == ["2.0", "0"]


def test_solve_says_that_it_compiles_only_when_it_does_and_survives_empty_indices(tmp_path):
    def solve():
        process = commands.start("solve", "suppliers", env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)})
        out, err = process.communicate()
        assert (process.returncode, "94.151 (exact)" in out) == (0, True)
        return "compiling" in err

    assert solve()
    compiled = {path.name.partition("-")[0] for path in tmp_path.rglob("*.nbi")}
    assert "search.advance" in compiled
    assert not {"thresholds.fill_for_ranks", "listed_bound.listed_bound"} & compiled
    assert not solve()
    next(tmp_path.rglob("*derive_facts*.nbi")).write_bytes(b"")
    solve()
