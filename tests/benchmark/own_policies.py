"""Policies that the benchmark tests load by import path."""

import os
import signal
from pathlib import Path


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
