"""From an environment ID to its problem and its evaluation instances."""

import copy
import importlib
from collections.abc import Sequence
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.model.cases import Cases
from cics_gym.model.instance import Instance
from cics_gym.problems.catalogue import CATALOGUE
from cics_gym.problems.frozen import frozen_ids, read_frozen
from cics_gym.problems.origins import drawn_from
from cics_gym.problems.problem import SPLITS, Listed, Problem
from cics_gym.problems.recorded import DataSet, Recorded


def known_id(env_id: str, field: str = "environment") -> str:
    return fields.choice(fields.text(env_id, field).removeprefix("cics_gym:"), field, CATALOGUE)


def make_problem(env_id: str, **options: Any) -> Problem:
    definition = CATALOGUE[known_id(env_id)]
    module, function = definition.problem.split(":")
    build = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    return build(**{**definition.defaults, **options})


def instance_set(env_id: str, split: str = "test", **options: Any) -> Sequence[Instance]:
    """Get one split of the instances of an environment ID.

    At an ID's defaults, the validation and test sets are read from frozen files. Where the ID is a distribution, the
    environment never plays a validation or test instance.

    Args:
        env_id: An ID such as "CICS-PBPI-v0".
        split: "train", "validation" or "test".
        options: The problem's own, as in `gym.make`, such as `n` and `k`.

    Returns:
        A sequence of `Instance`.

    Raises:
        CICSError: The ID, the split or an option is unknown.

    Examples:
        >>> import cics_gym as cg
        >>> instance = cg.instance_set("CICS-PB-v0", "validation")[0]
        >>> instance.n, instance.objective
        (8, 'min')
    """
    env_id, split = known_id(env_id), fields.choice(split, "split", SPLITS)
    problem, definition = make_problem(env_id, **options), CATALOGUE[env_id]
    if split in definition.sets:
        if options:
            raise CICSError(f"{next(iter(options))}: cannot change the {split} set that was given for {env_id}")
        instances: Sequence[Instance] = [copy.copy(each) for each in definition.sets[split]]
    elif (
        split != "train"
        and env_id in frozen_ids()
        and (not options or problem.options() == make_problem(env_id).options())
    ):
        return read_frozen(env_id, split)
    else:
        instances = problem.instances(split, env_id)
    if isinstance(problem, Listed) and split not in definition.sets:
        return instances
    origin = (definition.like, {**definition.defaults, **options}) if definition.like else (env_id, options)
    return [drawn_from(*origin, each) for each in instances]


def data_sets_of(env_id: str, **options: Any) -> Sequence[DataSet]:
    if not isinstance(problem := make_problem(env_id, **options), Recorded):
        raise CICSError(f"environment: {env_id} plays instances and not recorded cases; use cics_gym.instance_set")
    return problem.data_sets


def case_set(env_id: str, split: str = "test", **options: Any) -> Cases:
    """Get one split of the recorded cases of an environment ID.

    Args:
        env_id: "CICS-Cascade-v0", "CICS-LearnerChoice-v0" or "CICS-Replay-v0".
        split: "train", which the environment plays, "validation" or "test".
        options: The ID's own, as in `gym.make`.

    Returns:
        The cases. At an ID's version they never change.

    Raises:
        CICSError: The ID has no cases, or the options name several data sets.

    Examples:
        >>> import cics_gym as cg
        >>> len(cg.case_set("CICS-Cascade-v0", "test", dataset="YELP"))
        4000
    """
    data_set, *others = data_sets_of(env_id, **options)
    if others:
        raise CICSError("dataset: each has cases of its own, so name one")
    return data_set.part(fields.choice(split, "split", SPLITS))
