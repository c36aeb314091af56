"""Registering the environment IDs with Gymnasium, which loads nothing heavy."""

import warnings

import gymnasium

from cics_gym.envs.spec import StorableSpec
from cics_gym.problems.catalogue import CATALOGUE


def register_all() -> None:
    # Gymnasium takes a higher version to replace a lower one, but each of ours is a benchmark of its own.
    warnings.filterwarnings("ignore", r".*The environment CICS-\S+ is out of date", DeprecationWarning)
    for env_id in CATALOGUE:
        if env_id not in gymnasium.registry:
            gymnasium.register(
                env_id,
                entry_point="cics_gym.envs.env:CICSEnv",
                vector_entry_point="cics_gym.envs.vector:CICSVectorEnv",
                kwargs={"task": env_id},
            )
            # The sync and async vector forms are Gymnasium's own classes, and copy their spec from here.
            gymnasium.registry[env_id] = StorableSpec.of(gymnasium.registry[env_id])
