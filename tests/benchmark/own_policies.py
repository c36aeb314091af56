"""Policies that the benchmark tests load by import path."""

import contextlib
import functools
import os
import signal
import time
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


@functools.cache
def _start_of_second():
    return gym.make("CICS-v0", instance=cg.instance_set("CICS-PB-v0")[1]).reset()[0]


def _is_second_instance(observation):
    return np.array_equal(observation, _start_of_second())


def aborting_on_one(observation, mask):
    if _is_second_instance(observation):
        os.abort()
    return mask.argmax()


def hanging_on_one(observation, mask):
    if _is_second_instance(observation):
        time.sleep(600)
    return mask.argmax()


def hanging(observation, mask):
    time.sleep(600)


def waiting_for_gate(observation, mask):
    """Says that it has begun, and goes on once a file named `gate` is in the working folder."""
    Path("begun").touch()
    while not Path("gate").exists():
        time.sleep(0.02)
    return mask.argmax()


def killing_its_worker_once(observation, mask):
    """Like `killing_once`, for the Dask worker whose sandbox it runs in."""
    with contextlib.suppress(FileNotFoundError):
        Path("fuse").unlink()
        os.kill(os.getppid(), signal.SIGKILL)
    return mask.argmax()


def __getattr__(name):
    if name == "wrapped":
        env = gym.wrappers.TransformObservation(gym.make("CICS-PBPI-v0"), np.negative, None)
        return cg.adapt(negated, env=env, track="model-assisted")
    raise AttributeError(name)


seed_0, seed_1, seed_2 = first_legal, last_legal, first_legal
