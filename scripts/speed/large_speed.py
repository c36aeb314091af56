"""Measure the work on large constraints.

    python scripts/speed/large_speed.py [SECTION ...]

Single calls are timed in processor seconds with their kernels compiled, and whole commands by the clock.
"""

import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from env_speed import rates

import cics_gym as cg
from cics_gym.problems.catalogue import CATALOGUE
from cics_gym.problems.draws import Draws
from cics_gym.problems.instance_sets import make_problem

LARGE = [each for each in CATALOGUE if "-Large-" in each]
WIDTH, REPEATS = 256, 5
NETWORK = """
import cics_gym, gymnasium, torch

torch.manual_seed(0)
env = gymnasium.make({!r})
layers = torch.nn.Linear(env.observation_space.shape[0], 64), torch.nn.Tanh(), torch.nn.Linear(64, env.action_space.n)
network = torch.nn.Sequential(*layers)
"""


def timed(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - start


def drawn(env_id, seed=0, **options):
    return make_problem(env_id, **options).draw(Draws(str(seed)))


def slowest(policy, instances):
    cg.evaluate(policy, instances[0])
    return max(timed(cg.evaluate, policy, each)[1] for each in instances)


def single():
    for env_id in LARGE:
        seconds = slowest("commit", cg.instance_set(env_id, "validation")[:REPEATS])
        print(f"{env_id}: evaluate commit, slowest of {REPEATS}: {seconds:.2f} s  (target 2)")
    seconds = slowest("lookahead", [drawn("CICS-PBPI-v0", seed, n=50, k=10) for seed in range(REPEATS)])
    print(f"evaluate lookahead on 10 of 50, slowest of {REPEATS}: {seconds:.2f} s  (target 5)")
    covers = [drawn("CICS-PB-v0", seed, n=1000, k=200, constraint="set_cover", support=1) for seed in range(REPEATS)]
    solutions, seconds = zip(*[timed(cg.solve, each) for each in covers], strict=True)
    assert all(each.exact for each in solutions)
    print(f"a cover of 200 elements by 1,000 known sets, slowest of {REPEATS}: {max(seconds):.2f} s  (target 10)")


def vector():
    for reward, target in (("natural", "  (target 0.25)"), ("advantage", "")):
        envs = [gym.make_vec(env_id, WIDTH, reward=reward) for env_id in LARGE]
        base, *found = rates([gym.make_vec("CICS-PBPI-v0", WIDTH, n=50), *envs], 150)
        for env_id, rate in zip(LARGE, found, strict=True):
            print(f"{env_id}, {reward} reward: {rate:,.0f} steps/s, {rate / base:.2f} of PBPI at n = 50{target}")


def reward_variance():
    for env_id in LARGE:
        instance, variances = cg.instance_set(env_id, "validation")[0], []
        for reward in ("natural", "advantage"):
            env = gym.make_vec("CICS-v0", 100, instance=instance, reward=reward)
            agent, returns, running = cg.make_agent("replan", env), np.zeros(100), np.ones(100, np.bool_)
            env.reset(seed=0)
            while running.any():
                _, rewards, done, *_ = env.step(agent.predict(None)[0])
                returns, running = returns + rewards * running, running & ~done
            variances.append(returns.var())
        print(f"{env_id}: replan's return varies {variances[0] / variances[1]:.0f} times less with advantages")


def five_hundred():
    for env_id in LARGE:
        instance = drawn(env_id, n=500)
        for label, work in (("bound", cg.surrogate_bound), ("commit", lambda each: cg.evaluate("commit", each))):
            estimate, seconds = timed(work, instance)
            width = 196 * estimate.stderr / abs(estimate.value)
            print(f"{env_id}, n = 500, {label}: ±{width:.2f}% in {seconds:.1f} s  (target ±1% in 60)", flush=True)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB  (target 2)")


def interrupts():
    rng = np.random.default_rng(0)
    hard = cg.SetCover([rng.choice(300, 12, replace=False).tolist() for _ in range(900)])
    instance = cg.Instance([cg.PandoraBox([1], [1], 0)] * 900, hard)
    cg.solve(instance, time_limit=0)
    start = time.monotonic()
    cg.solve(instance, time_limit=3)
    print(f"a time limit of 3 s inside HiGHS ends after {time.monotonic() - start:.2f} s")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(3, signal.raise_signal, [signal.SIGINT]).start()
    start = time.monotonic()
    try:
        cg.solve(instance)
    except KeyboardInterrupt:
        print(f"Ctrl-C inside HiGHS takes {time.monotonic() - start - 3:.2f} s")


def benchmark_seconds(env_id, *options):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "small.py").write_text(NETWORK.format(env_id))
        command = [sys.executable, "-m", "cics_gym", "benchmark", env_id, "--workers", "2", "--json", *options]
        start, variables = time.monotonic(), {**os.environ, "OMP_NUM_THREADS": "1"}
        printed = subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True).stdout
        assert all(each["mean_gap"] is not None for each in json.loads(printed))
        return time.monotonic() - start


def whole_sets():
    for env_id in LARGE:
        committing = benchmark_seconds(env_id, "--policy", "commit")
        network = benchmark_seconds(env_id, "--policy", "opt", "--agent", "small:network")
        print(f"{env_id}: commit {committing:.0f} s, a small network {network:.0f} s  (target 60 each)", flush=True)


def all_baselines():
    for env_id in LARGE:
        print(f"{env_id}: every baseline {benchmark_seconds(env_id):.0f} s  (target 600)", flush=True)


if __name__ == "__main__":
    for section in (single, vector, reward_variance, five_hundred, interrupts, whole_sets, all_baselines):
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
