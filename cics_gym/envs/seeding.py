"""Seeding the engine's own random streams, which are all that the compiled step reads, from a NumPy generator."""

import numpy as np

from cics_gym.envs.engine.base import Engine
from cics_gym.errors import CICSError


def check_generator(given: object) -> None:
    """Refuse anything but a generator or None, which is Gymnasium's way to ask for a fresh one."""
    if given is not None and not isinstance(given, np.random.Generator):
        raise CICSError(f"np_random: expected a numpy.random.Generator, got {type(given).__name__}")


def seed_from(generator: np.random.Generator, engine: Engine) -> None:
    """Start every environment's stream anew from a number that `generator` draws."""
    for e in range(len(engine.batch.done)):
        engine.seed(e, int(generator.integers(2**63)))
