"""The cache of compiled kernels and the fallbacks, in new processes where numba or the package has been changed."""

import os
import shutil
import subprocess
import sys

import commands
import pytest
from samples import ROOT

# The constant reaches the kernel by way of two other files. The program says whether it had to compile, and whether a
# user would have been told that it need not.
PROBE = """
import numpy as np
from cics_gym.envs.engine.dynamics import LIMIT
from cics_gym.kernels import cache
from cics_gym.kernels.compiler import inline, kernel, prefetch

@inline
def first(numbers):
    prefetch(numbers, 0)
    return numbers[0]

@kernel
def limit(numbers):
    return LIMIT * first(numbers)

@kernel
def other(numbers):
    return first(numbers)

def main():
    was_cached, found = cache.is_cached(limit.sources[0], "()"), limit(np.ones(1))
    stats = getattr(limit.variants[()].compiled, "stats", None)
    print(found, "interpreted" if stats is None else "loaded" if stats.cache_hits else "compiled", was_cached)
"""
SNIPPET = """
import sys, gymnasium as gym, cics_gym
from cics_gym.kernels import tiers
tiers.LEAST_ALLOWANCE = 1e9  # so that the outcome does not depend on the machine's load
env = gym.make("CICS-PBPI-v0")
env.reset(seed=0), env.step(0)
print(round(cics_gym.solve(env.unwrapped.instance).value, 9), "numba" in sys.modules)
"""
COMPILED, LOADED = ["2.0", "compiled", "False"], ["2.0", "loaded", "True"]


@pytest.fixture
def probe(tmp_path):
    shutil.copytree(ROOT / "cics_gym", tmp_path / "cics_gym", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "cics_gym" / "probe.py").write_text(PROBE)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(before="pass", after="pass"):
        program = f"{before}\nfrom cics_gym.probe import *\nmain()\n{after}"
        options = {"cwd": tmp_path, "env": variables | {"CICS_GYM_JIT": "always"}, "text": True, "check": True}
        done = subprocess.run([sys.executable, "-W", "always", "-c", program], capture_output=True, **options)
        return done.stdout.split() + [line for line in done.stderr.splitlines() if "CICSWarning" in line]

    return run


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.heavy
def test_a_constant_that_changes_in_another_file_is_compiled_in_and_nothing_else_recompiles(probe, tmp_path):
    assert probe() == COMPILED
    edit(tmp_path / "cics_gym" / "cli" / "main.py", "BAD_INPUT", "REFUSED")
    assert probe() == LOADED
    (old_code,) = (tmp_path / "cache").rglob("*.nbc")
    stale = old_code.read_bytes()
    edit(tmp_path / "cics_gym" / "envs" / "observations" / "layout.py", "LIMIT = 2.0", "LIMIT = 3.0")
    assert probe() == ["3.0", "compiled", "False"]
    assert not old_code.exists()
    old_code.write_bytes(stale)
    assert probe() == ["3.0", "loaded", "True"]


@pytest.mark.heavy
def test_a_damaged_or_unwritable_cache_only_costs_a_compilation(probe, tmp_path):
    pytest.importorskip("resource")
    assert probe("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))") == COMPILED
    assert probe() == COMPILED
    for pattern, content in (("*.nbi", b""), ("*.nbc", b"\0" * 99)):
        (damaged,) = (tmp_path / "cache").rglob(pattern)
        damaged.write_bytes(content)
        assert probe() == ["2.0", "compiled", "True"]
    assert probe() == LOADED


@pytest.mark.parametrize(
    ("change", "tier", "warning"),
    [
        ("import numba.core.caching as c; del c.IndexDataCacheFile", "compiled", None),
        ("import numba.core.cpu as c; del c.CPUTargetOptions.__mro__[1]._nrt", "compiled", "compiled code is slower"),
        ("import numba, cics_gym.kernels.backend; del numba.typeof", "interpreted", "cannot compile our code"),
        ("import sys; sys.modules['numba'] = None", "interpreted", "numba cannot be loaded"),
    ],
)
@pytest.mark.sweep(4)
def test_a_numba_that_has_changed_costs_speed_and_one_warning(change, tier, warning, probe):
    value, found_tier, _, second, *warned = probe(change, "print(other(np.ones(1)))")
    assert (value, found_tier, second, len(warned)) == ("2.0", tier, "1.0", warning is not None)
    assert all(warning in line for line in warned)


@pytest.mark.parametrize("variables", [{"CICS_GYM_JIT": "auto"}, {"CICS_GYM_JIT": "never"}, {"NUMBA_DISABLE_JIT": "1"}])
@pytest.mark.heavy
def test_a_small_job_never_imports_numba(variables, tmp_path):
    variables = os.environ | variables | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-W", "error", "-c", SNIPPET], env=variables, text=True)
    assert printed.split() == ["3.209510478", "False"]


def test_a_mode_that_is_unknown_or_cannot_compile_is_named():
    for mode, command, cause in (("sometimes", ["solve", "suppliers"], "auto, never"), ("never", ["compile"], "unset")):
        status, _, (line,) = commands.run(*command, env=os.environ | {"CICS_GYM_JIT": mode})
        assert (status, "CICS_GYM_JIT" in line, cause in line) == (2, True, True)


def test_a_command_says_that_it_compiles_only_when_that_takes_long(run_cli, monkeypatch):
    from cics_gym.kernels import activity, tiers
    from cics_gym.solver import search

    assert "Compiling" not in (run_cli("solve", "suppliers"), run_cli("solve", "suppliers"))[1][2]
    compile_now = tiers._backend().compile_kernel

    def after_the_announcement(*arguments):
        for timer in [each for each in activity.threading.enumerate() if isinstance(each, activity.threading.Timer)]:
            timer.join()
        return compile_now(*arguments)

    monkeypatch.setattr(activity, "LONG_COMPILE_SECONDS", 0.0)
    monkeypatch.setattr(search.advance, "variants", {})
    monkeypatch.setattr(tiers._backend(), "compile_kernel", after_the_announcement)
    assert "Compiling solver.search.advance" in run_cli("solve", "suppliers")[2]
