"""Both tiers give the same results, and a job may change from one to the other at any moment."""

import copy
import importlib
import itertools
import pkgutil
import time
import warnings

import gymnasium as gym
import numpy as np
import pytest
from playing import legal_choice

import cics_gym as cg
from cics_gym.benchmark.warm_up import WORKLOADS
from cics_gym.envs.engine.dynamics import step
from cics_gym.kernels import interpreter, tiers
from cics_gym.kernels.interpreter import OutOfTimeError, arrays_among, interpret
from cics_gym.kernels.tiers import BoundKernel, Kernel, using_mode
from cics_gym.solver import search
from cics_gym.solver.optimum import Solver
from cics_gym.theory.analysis import Analysis

# These are called only from inside other kernels.
CALLEES = {"theory.local.water_filling._resized"}
COMPARED_CALLS = 3


def all_kernels():
    names = [each.name for each in pkgutil.walk_packages(cg.__path__, "cics_gym.")]
    modules = [importlib.import_module(name) for name in names if not name.startswith(("cics_gym.__", "cics_gym.ag"))]
    return {each.title for module in modules for each in vars(module).values() if isinstance(each, Kernel)}


def copied(arguments):
    """Arrays that share their memory must go on sharing it, so each is copied by way of its base."""
    bases = {}

    def twin(each):
        if isinstance(each, tuple):
            return tuple.__new__(type(each), map(twin, each))
        if not isinstance(each, np.ndarray) or not isinstance(each.base, np.ndarray) or not each.size:
            return bases.setdefault(id(each), copy.copy(each))
        base = bases.setdefault(id(each.base), each.base.copy(order="K"))
        return np.ndarray(
            each.shape, each.dtype, base.ravel("K"), each.ctypes.data - each.base.ctypes.data, each.strides
        )

    return twin(arguments)


@pytest.mark.heavy
def test_compile_reaches_every_kernel_and_each_does_the_same_in_both_tiers(monkeypatch):
    calls, compiled_call, bind = dict[str, int](), Kernel.__call__, BoundKernel.__init__

    def compared(kernel, run, arguments):
        calls[kernel.title] = calls.get(kernel.title, 0) + 1
        if calls[kernel.title] > COMPARED_CALLS:
            return run(*arguments)
        twins = copied(arguments)
        expected, found = interpret(kernel.sources[0], twins), run(*arguments)
        assert type(found) is type(expected), kernel.title
        np.testing.assert_equal(found, expected, kernel.title)
        for ours, theirs in zip(arrays_among(arguments), arrays_among(twins), strict=True):
            for field in ours.dtype.names or [...]:
                np.testing.assert_array_equal(ours[field], theirs[field], kernel.title)
        return found

    def bound(self, kernel, *examples):
        bind(self, kernel, *examples)
        self.run = lambda *arguments, run=self.run: compared(kernel, run, arguments)

    monkeypatch.setattr(Kernel, "__call__", lambda self, *given: compared(self, compiled_call.__get__(self), given))
    monkeypatch.setattr(BoundKernel, "__init__", bound)
    with using_mode("always"):
        for work in WORKLOADS.values():
            work()
    assert calls.keys() == all_kernels() - CALLEES


@pytest.fixture
def fresh(monkeypatch):
    """Under "auto", the step and the search start as in a new process, and are cached."""
    for kernel in (step, search.advance):
        monkeypatch.setattr(kernel, "variants", {})
    with using_mode("auto"):
        yield lambda seconds: monkeypatch.setattr(tiers._Variant, "_seconds_left", seconds)


@pytest.mark.parametrize("env_id", ["CICS-WS-v0", "CICS-SetCover-v0"])
def test_an_episode_goes_on_bit_for_bit_when_its_tier_changes(env_id, fresh):
    def played(on_step=lambda env, number: None):
        env, rng = gym.make(env_id, pool_size=30), np.random.default_rng(0)
        info, seen = env.reset(seed=0)[1], []
        for number in range(60):
            on_step(env, number)
            observation, reward, done, _, info = env.step(legal_choice(rng, info["action_mask"]))
            seen.append((observation.tobytes(), reward, done))
            info = env.reset()[1] if done else info
        return seen

    def change_tier(env, number):
        is_compiled = any(each.compiled for each in step.variants.values())
        assert is_compiled == (number > 2)
        if number == 2:
            assert any(env.unwrapped.state), "the episode is under way"
            fresh(lambda _: 0.0)

    fresh(lambda _: 1e9)
    changing = played(change_tier)
    for mode in ("never", "always"):
        with using_mode(mode):
            assert played() == changing


def test_a_search_that_changes_tier_midway_sees_the_same_states(fresh, monkeypatch):
    instance = cg.instance_set("CICS-PBPI-Hard-v1", "validation")[0]

    def searched():
        solver = Solver(Analysis(instance))
        return solver.value(solver.game.start), solver.states_seen

    with using_mode("always"):
        expected = searched()
    search.advance.variants.clear()
    # The clock passes the deadline once the interpreted search has written to its memo, and not before.
    memos, original = [], tiers.interpret

    def interrupted(source, arguments, seconds):
        if source is not search.advance.sources[0]:
            return original(source, arguments)
        memos.append(memo := arguments[-1].memo)
        with monkeypatch.context() as patch:
            patch.setattr(interpreter.time, "perf_counter", lambda: 2e9 * (memo.size[0] > 2))
            try:
                return original(source, arguments, seconds)
            except OutOfTimeError:
                assert not memo.words.any()
                fresh(lambda _: 0.0)
                raise

    fresh(lambda _: 1e9)
    monkeypatch.setattr(tiers, "interpret", interrupted)
    assert searched() == expected
    assert (len(memos), [bool(each.compiled) for each in search.advance.variants.values()]) == (1, [True])


def test_a_time_limit_does_not_count_compiling(fresh, monkeypatch):
    instance, compile_now = cg.instance_set("CICS-PBPI-Hard-v1", "validation")[0], tiers._backend().compile_kernel
    hours, now = itertools.count(1), [0.0]

    def slowly(*arguments):
        now[0] = 3600.0 * next(hours)
        return compile_now(*arguments)

    fresh(lambda _: 0.0)
    monkeypatch.setattr(time, "monotonic", lambda real=time.monotonic: real() + now[0])
    monkeypatch.setattr(tiers._backend(), "compile_kernel", slowly)
    monkeypatch.setattr("cics_gym.solver.optimum.SEARCH_BUDGET", 1000)
    assert cg.solve(instance, time_limit=600).exact
    assert now[0]


def test_interpreting_neither_warns_nor_minds_the_users_error_settings():
    with using_mode("never"), np.errstate(all="ignore"):
        env = gym.make("CICS-PBPI-v0", pool_size=30).unwrapped
    with using_mode("never"), np.errstate(all="raise"), warnings.catch_warnings(action="error"):
        env.reset(seed=0), env.step(0), cg.solve(env.instance)
        assert set(np.geterr().values()) == {"raise"}
