"""The task that the examples in this folder learn, and how they score an agent on it."""

from typing import Any

import gymnasium as gym

import cics_gym

ENV_ID = "CICS-PBPI-v0"
BOXES, INSTANCES = 4, 10
# Index features and the advantage reward both use the model. They make a few seconds of training
# enough, and they make the agents model-assisted.
OPTIONS = {"n": BOXES, "observation": "index", "reward": "advantage"}
BASELINES = ("best-commit", "lookahead")


def mean_gap(policy: Any, env: gym.Env | None = None) -> float:
    """How much more than the optimal policy it pays, as a share of what that one pays."""
    return cics_gym.score(policy, ENV_ID, instances=INSTANCES, env=env, n=BOXES).value


def print_gaps(policy: Any, env: gym.Env) -> None:
    """`env` has the wrappers that the agent was trained behind, so that it is scored on the same observations."""
    print(f"Mean gap to the optimum on {INSTANCES} validation instances of {ENV_ID}, n={BOXES}")
    print(f"  {'agent':<12}{mean_gap(policy, env):8.2%}")
    for name in BASELINES:
        print(f"  {name:<12}{mean_gap(name):8.2%}")
