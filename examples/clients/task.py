"""The task that the examples in this folder learn, and how they score an agent on it."""

from typing import Any

import gymnasium as gym
import numpy as np

import cics_gym

ENV_ID = "CICS-PBPI-v0"
BOXES = 4
# Index features and the advantage reward both use the model. They make a few seconds of training
# enough, and they make the agents model-assisted.
OPTIONS = {"n": BOXES, "observation": "index", "reward": "advantage"}
BASELINES = ("best-commit", "lookahead")


def validation_instances() -> list[cics_gym.Instance]:
    return list(cics_gym.instance_set(ENV_ID, "validation", n=BOXES)[:10])


def mean_gap(policy: Any, env: gym.Env | None = None) -> float:
    """How much more than the optimal policy it pays, as a share of what that one pays."""
    gaps = []
    for instance in validation_instances():
        cost, least_cost = cics_gym.evaluate(policy, instance, env=env).value, cics_gym.solve(instance).value
        gaps.append((cost - least_cost) / least_cost)
    return float(np.mean(gaps))


def print_gaps(policy: Any, env: gym.Env) -> None:
    """`env` has the wrappers that the agent was trained behind, so that it is scored on the same observations."""
    print(f"Mean gap to the optimum on {len(validation_instances())} validation instances of {ENV_ID}, n={BOXES}")
    print(f"  {'agent':<12}{mean_gap(policy, env):8.2%}")
    for name in BASELINES:
        print(f"  {name:<12}{mean_gap(name):8.2%}")
