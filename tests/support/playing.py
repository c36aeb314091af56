"""Driving environments in tests."""

import gymnasium as gym
import numpy as np
from samples import ROOT

from cics_gym.baselines.policies import make_policy
from cics_gym.baselines.simulation.walk import walk
from cics_gym.model.instance import as_instance
from cics_gym.problems.catalogue import CATALOGUE, RECORDED
from cics_gym.theory.analysis import Analysis

IDS = list(CATALOGUE)
INSTANCE_IDS = [env_id for env_id in IDS if env_id not in RECORDED]
DRAWN_IDS = [env_id for env_id in INSTANCE_IDS if env_id != "CICS-v0"]


def options_for(env_id):
    if env_id == "CICS-Replay-v0":
        return {"cases": str(ROOT / "envs" / "twin-boxes.csv")}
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


PINNED = ROOT / "tests" / "envs" / "trajectories.json"


def trajectory(env_id, steps=24):
    """Per step: the action, both rewards, whether it ended, and a weighted sum of each observation."""
    envs, rows = [make(env_id), make(env_id, observation="index", reward="advantage")], []
    (_, info), _ = (env.reset(seed=7) for env in envs)
    for step in range(steps):
        legal = np.flatnonzero(info["action_mask"])
        action = int(legal[(5 * step + 3) % len(legal)])
        (raw, natural, done, _, info), (indexed, advantage, *_) = (env.step(action) for env in envs)
        sums = [float(seen @ np.cos(np.arange(len(seen)))) for seen in (raw, indexed)]
        rows.append([action, *[round(number, 6) for number in (natural, advantage, *sums)], int(done)])
        if done:
            (_, info), _ = (env.reset() for env in envs)
    return rows
