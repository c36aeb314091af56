"""From an environment ID to its problem and its evaluation instances."""

import importlib
from collections.abc import Sequence
from typing import Any

from cics_gym.envs.problems import SPLITS, Problem
from cics_gym.envs.registry import TASKS
from cics_gym.model import fields
from cics_gym.model.instance import Instance


def known_id(env_id: str) -> str:
    return fields.choice(fields.text(env_id, "environment").removeprefix("cics_gym:"), "environment", TASKS)


def make_problem(env_id: str, **options: Any) -> Problem:
    task = TASKS[known_id(env_id)]
    module, function = task.problem.split(":")
    build = getattr(importlib.import_module(f"cics_gym.envs.{module}"), function)
    return build(**{**task.defaults, **options})


def instance_set(env_id: str, split: str = "test", **options: Any) -> Sequence[Instance]:
    """The "train", "validation" or "test" instances of an ID. `options` are those of `gym.make`.

    Where the ID is a distribution, the environment never plays a validation or test instance.
    """
    return make_problem(env_id, **options).instances(fields.choice(split, "split", SPLITS), known_id(env_id))
