"""Policies that the benchmark tests load by import path."""

import os
import signal
from pathlib import Path

import gymnasium as gym
import numpy as np

import cics_gym as cg


def first_legal(observation, mask):
    return mask.argmax()


def failing(observation, mask):
    raise RuntimeError("out of ideas")


def crashing(observation, mask):
    os._exit(3)


def killing_once(observation, mask):
    """Kills its process if a file named `fuse` is in the working folder, and uses the file up."""
    try:
        Path("fuse").unlink()
    except FileNotFoundError:
        return mask.argmax()
    os.kill(os.getpid(), signal.SIGKILL)


def last_legal(observation, mask):
    return mask.cumsum().argmax()


def negated(observation, mask):
    """Reads the flags that a wrapper has negated, and plays illegally without it."""
    return mask.argmax() if observation.min() < 0 else mask.argmin()


def coin(observation, mask):
    return np.random.choice(np.flatnonzero(mask))  # noqa: NPY002


def __getattr__(name):
    if name == "wrapped":
        env = gym.wrappers.TransformObservation(gym.make("CICS-PBPI-v0"), np.negative, None)
        return cg.adapt(negated, env=env, track="model-assisted")
    raise AttributeError(name)


seed_0, seed_1, seed_2 = first_legal, last_legal, first_legal
