"""Seeding the engine's own random streams, which are all that the compiled step reads, from a NumPy generator."""

import numpy as np

from cics_gym import fields
from cics_gym.envs.engine.base import Engine
from cics_gym.envs.engine.core import ModelEngine
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Ints

# This keeps the draws of `fork(seed)` apart from those of `reset(seed=seed)`.
FORK_STREAM = 1


def check_generator(given: object) -> None:
    """Refuse anything but a generator or None, which is Gymnasium's way to ask for a fresh one."""
    if given is not None and not isinstance(given, np.random.Generator):
        raise CICSError(f"np_random: expected a numpy.random.Generator, got {type(given).__name__}")


def seed_from(generator: np.random.Generator, engine: Engine) -> None:
    """Start every environment's stream anew from a number that `generator` draws."""
    for e in range(len(engine.batch.done)):
        engine.seed(e, int(generator.integers(2**63)))


def fork_of(engine: Engine, seed: int | None, rows: Ints) -> tuple[ModelEngine, np.random.Generator]:
    """Copy these rows' episodes with their hidden values drawn afresh, and give the copy's generator too."""
    if not isinstance(engine, ModelEngine):
        raise CICSError(
            "fork: recorded cases have no model to draw the unopened values from, and keeping this case's own "
            "would show them; to plan as if they were independent, play cases.instance in CICS-v0"
        )
    rng = np.random.default_rng(None if seed is None else [fields.integer(seed, "seed"), FORK_STREAM])
    return engine.forked(rng, rows), rng
