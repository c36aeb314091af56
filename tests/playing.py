"""Driving environments in tests."""

import gymnasium as gym
import numpy as np
from samples import ROOT

from cics_gym.baselines.registry import make_policy
from cics_gym.baselines.walk import walk
from cics_gym.envs.registry import TASKS
from cics_gym.model.instance import as_instance
from cics_gym.theory.analysis import Analysis

IDS = list(TASKS)
DRAWN_IDS = [env_id for env_id in IDS if env_id != "CICS-v0"]


def options_for(env_id):
    examples = ("peeking-gap", "water-filling", "locally-dominated-action")
    return {"instance": [str(ROOT / "envs" / f"{name}.json") for name in examples]} if env_id == "CICS-v0" else {}


def make(env_id, **options):
    return gym.make(env_id, **{**options_for(env_id), **options})


def legal_choice(rng, mask):
    return int(rng.choice(np.flatnonzero(mask)))


def episode_return(env, agent, seed=None):
    observation, info = env.reset(seed=seed)
    total, done = 0.0, False
    while not done:
        action, _ = agent.predict(observation, action_masks=info["action_mask"])
        observation, reward, done, _, info = env.step(action)
        assert not info["illegal_action"]
        total += reward
    return total


def agrees(samples, expected, sigmas=4.5):
    """Whether the mean of `samples` is within sampling error of `expected`."""
    return abs(np.mean(samples) - expected) <= sigmas * np.std(samples) / np.sqrt(len(samples)) + 1e-9


def played_cost(policy):
    """By walking the policy's tree, and not by any formula for its value."""
    return sum(visit.chance * visit.cost for visit in walk(policy, 10**6))


def played_value(name, content):
    analysis = Analysis(as_instance(content))
    return analysis.game.sign * played_cost(make_policy(name, analysis))
