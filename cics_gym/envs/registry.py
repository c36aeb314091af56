"""Registering the environment IDs with Gymnasium, which loads nothing heavy."""

import warnings
from typing import Any

import gymnasium

from cics_gym.envs.spec import StorableSpec
from cics_gym.problems.catalogue import CATALOGUE


def register_all() -> None:
    # Gymnasium takes a higher version to replace a lower one, but each of ours is a benchmark of its own.
    warnings.filterwarnings("ignore", r".*The environment CICS-\S+ is out of date", DeprecationWarning)
    for env_id in CATALOGUE:
        if env_id not in gymnasium.registry:
            register_id(env_id, task=env_id)


def register_id(env_id: str, **arguments: Any) -> None:
    entry_points = "cics_gym.envs.env:CICSEnv", "cics_gym.envs.vector:CICSVectorEnv"
    with gymnasium.envs.registration.namespace(None):  # type: ignore[arg-type]  # the ID is whole already
        gymnasium.register(env_id, entry_points[0], vector_entry_point=entry_points[1], kwargs=arguments)
    # The sync and async vector forms are Gymnasium's own classes, and copy their spec from here.
    gymnasium.registry[env_id] = StorableSpec.of(gymnasium.registry[env_id])
