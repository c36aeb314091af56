"""Measure the environments against CartPole, as ratios within one run.

    python scripts/speed/env_speed.py [SECTION ...]

Legal actions are recorded first and then replayed from the same seed, so resets count and choosing does not.
"""

import os
import sys
import time
import tracemalloc

import gymnasium as gym
import numpy as np

from cics_gym.problems.catalogue import CATALOGUE, RECORDED

PBPI, WIDE, ROUNDS = "CICS-PBPI-v0", 1024, 7


def choose(rng, env, info):
    if "action_mask" not in info:
        return rng.integers(2, size=getattr(env, "num_envs", None))
    return (info["action_mask"] * (1 + rng.random(info["action_mask"].shape))).argmax(axis=-1)


def replay(env, steps):
    """Record some steps, and return a function that replays them and gives the steps per second."""
    rng, actions, width = np.random.default_rng(0), [], getattr(env, "num_envs", 0)
    _, info = env.reset(seed=0)
    for _ in range(steps):
        actions.append(choose(rng, env, info) if width else int(choose(rng, env, info)))
        _, _, terminated, truncated, info = env.step(actions[-1])
        if not width and (terminated or truncated):
            _, info = env.reset()

    def run():
        env.reset(seed=0)
        start = time.process_time()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not width and (terminated or truncated):
                env.reset()
        return steps * max(1, width) / (time.process_time() - start)

    return run


def rates(envs, steps):
    """Measure each environment's rate. Rounds are interleaved, so that a slow spell of the machine hits all alike."""
    runs = [replay(env, steps) for env in envs]
    return np.median([[run() for run in runs] for _ in range(ROUNDS)], axis=0)


def single():
    ours, cartpole = rates([gym.make(PBPI), gym.make("CartPole-v1")], 20_000)
    print(f"gym.make: {ours:,.0f} steps/s, {ours / cartpole:.2f} times CartPole's {cartpole:,.0f}  (target 2.2)")


def vector():
    envs = [gym.make_vec(PBPI, WIDE), gym.make_vec("CartPole-v1", WIDE), gym.make_vec(PBPI, WIDE, reward="advantage")]
    ours, cartpole, advantage = rates(envs, 200)
    print(f"{WIDE} at once: {ours:,.0f} steps/s, {ours / cartpole:.2f} times CartPole's  (target 0.85)")
    print(f"with the advantage reward: {advantage:,.0f} steps/s  (target 500,000)")


def scrambled():
    plain, hidden = rates([gym.make_vec(PBPI, WIDE, scramble=key) for key in (None, 0)], 200)
    print(f"scrambled: {hidden:,.0f} steps/s, {hidden / plain:.2f} times the plain environment's  (target 0.1)")


def families():
    others = [each for each in CATALOGUE if each not in ("CICS-v0", PBPI, *RECORDED) and "-Large-" not in each]
    base, *found = rates([gym.make_vec(env_id, WIDE) for env_id in (PBPI, *others)], 100)
    for env_id, rate in zip(others, found, strict=True):
        print(f"{env_id:28} {base / rate:.2f} times PBPI's step time  (target 5 for a family)")


def scaling():
    def memory(n):
        gym.make(PBPI, n=n)  # the pool, whose size does not depend on n
        tracemalloc.start()
        env = gym.make_vec(PBPI, WIDE, n=n)
        env.reset(seed=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    small, large = rates([gym.make_vec(PBPI, WIDE, n=n) for n in (8, 80)], 200)
    print(f"n = 80 against n = 8: {small / large:.1f} times the step time  (target about 10)")
    print(f"n = 80 against n = 8: {memory(80) / memory(8):.1f} times the memory  (target about 10)")


if __name__ == "__main__":
    os.environ["CICS_GYM_JIT"] = "always"
    for section in (single, vector, scrambled, families, scaling):
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
