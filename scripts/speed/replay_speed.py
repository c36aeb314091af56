"""Measure the environments of recorded cases against CICS-PB-v0, and time backtests of 20,000 cases.

python scripts/speed/replay_speed.py
"""

import time

import gymnasium as gym
import numpy as np
from env_speed import WIDE, rates

import cics_gym as cg

CASES, ALTERNATIVES = 20_000, 4


def dependent_cases(seed):
    """Draw cases in which every value is distinct, so that no rule can share decisions between them."""
    rng = np.random.default_rng(seed)
    return cg.Cases(rng.normal(10, 1, (CASES, 1)) + rng.normal(0, 1, (CASES, ALTERNATIVES)), costs=0.1)


def environments():
    ours = {
        "CICS-Cascade-v0": gym.make_vec("CICS-Cascade-v0", WIDE),
        "CICS-Cascade-v0, all data sets": gym.make_vec("CICS-Cascade-v0", WIDE, dataset="all"),
        "CICS-LearnerChoice-v0": gym.make_vec("CICS-LearnerChoice-v0", WIDE),
        "CICS-Replay-v0": gym.make_vec("CICS-Replay-v0", WIDE, cases=dependent_cases(0)),
    }
    base, *found = rates([gym.make_vec("CICS-PB-v0", WIDE), *ours.values()], 100)
    for name, rate in zip(ours, found, strict=True):
        print(f"{name:31} {rate:12,.0f} steps/s, {rate / base:.2f} times CICS-PB-v0  (target 0.5)")


def backtests():
    policies = {name: name for name in ("index", "best-fixed-set", "conditional-index", "fitted")}
    policies["a batched function"] = cg.adapt(lambda observations, masks: masks.argmax(axis=1), batched=True)
    policies["a function"] = lambda observation, mask: mask.argmax()
    for name, policy in policies.items():
        cg.backtest(policy, dependent_cases(2)[:20])  # compiling is not timed
        train, test, start = dependent_cases(0), dependent_cases(1), time.perf_counter()
        cg.backtest(policy, train, test)
        print(f"fitting and paying {CASES:,} cases, {name}: {time.perf_counter() - start:.2f} s  (target 5 s)")


if __name__ == "__main__":
    environments()
    backtests()
