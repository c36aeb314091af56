"""Environment IDs of the user's own, each of which is one of ours with other options."""

import re
from collections.abc import Sequence
from typing import Any

import gymnasium

from cics_gym import fields
from cics_gym.envs.registry import register_id
from cics_gym.errors import CICSError, located
from cics_gym.model.instance import Instance
from cics_gym.problems.catalogue import CATALOGUE, task_name
from cics_gym.problems.instance_sets import known_id, make_problem
from cics_gym.problems.problem import ENV_OPTIONS, Problem, own_instances
from cics_gym.problems.recorded import Recorded


def register_env(env_id: str, *, like: str, validation: Any = None, test: Any = None, **options: Any) -> None:
    """Make an environment ID of your own, which works wherever one of ours does.

    On the command line, name the module that calls this with `--plugin`. Registering the ID again replaces it.

    Args:
        env_id: A name with a version, such as "Bargains-v0". Those that begin with "CICS-" are ours. Inside
            Gymnasium's `namespace`, it gets that prefix.
        like: The ID of ours that it is a variant of. With "CICS-v0" it plays the files given as `instance`.
        validation: The instances of this split: a path, a dict or an `Instance`, or a list of them. By default they
            are drawn from a seed that depends on `env_id` alone, or under "CICS-v0" are those that are played.
        test: The same for the test split.
        options: Those of `like`'s problem, such as `n`, `k` and `family`, which become the new ID's defaults.

    Raises:
        CICSError: The name is taken or has no version, or an option or a file cannot be used.

    Examples:
        >>> import cics_gym as cg
        >>> cg.register_env("Bargains-v0", like="CICS-PBPI-v0", n=4)
        >>> cg.instance_set("Bargains-v0")[0].n
        4
    """
    if not re.fullmatch(r"(\w[\w-]*/)?\w[\w.-]*-v(0|[1-9]\d*)", fields.text(env_id, "env_id")):
        raise CICSError(f"env_id: expected a name with a version, such as 'Bargains-v0', got {env_id!r}")
    if (namespace := gymnasium.envs.registration.current_namespace) is not None:
        if env_id.rpartition("/")[0] not in ("", namespace):
            raise CICSError(f"env_id: {env_id!r} has another namespace than Gymnasium's current one, {namespace!r}")
        env_id = f"{namespace}/{env_id.rpartition('/')[2]}"
    is_others = (
        env_id.rpartition("-v")[0] in gymnasium.registry or env_id in gymnasium.registry.keys() - CATALOGUE.keys()
    )
    if env_id.upper().startswith("CICS-") or is_others:
        raise CICSError(f"env_id: {env_id!r} is taken by another package, or begins with our 'CICS-'")
    if (base := CATALOGUE[like := known_id(like, "like")]).like:
        raise CICSError(f"like: expected an ID of ours, and {like} is a variant of {base.like}")
    if misplaced := [name for name in options if name in ENV_OPTIONS]:
        raise CICSError(f"{misplaced[0]}: is no part of the problem; give it to gym.make or in the recipe")
    problem, sets = make_problem(like, **options), {}
    # Under CICS-v0 the options say how to read every file.
    reading = {name: option for name, option in options.items() if name != "instance" and like == "CICS-v0"}
    for split, given in (("validation", validation), ("test", test)):
        with located(split):
            if given is not None and isinstance(problem, Recorded):
                raise CICSError("is for instances, and recorded cases are split by the option held_out")
            if given is not None:
                sets[split] = own_instances(instance=given, **reading).instances(split, env_id)
                _check_alike(sets[split], problem)
    gymnasium.registry.pop(env_id, None)
    # Its spec names our ID and the options, so that it can be made where this function has not been called.
    register_id(env_id, task=like, **options)
    scalars = {name: x for name, x in options.items() if isinstance(x, str | int | float)}
    summary = task_name(f"yours, like {like}", scalars)
    CATALOGUE[env_id] = base._replace(defaults={**base.defaults, **options}, summary=summary, like=like, sets=sets)


def _check_alike(given: Sequence[Instance], problem: Problem) -> None:
    """Refuse a set that asks for something else than the environment does."""
    source = problem.source
    goals = {(source.objective, each.constraint.type, each.constraint.uniform_k()) for each in source.templates}
    for each in given:
        if (each.objective, each.constraint.type, each.constraint.uniform_k()) not in goals:
            goal = each.constraint.goal_text(each.n, each.objective)
            raise CICSError(f"has an instance that selects {goal} under {each.objective!r}, which the ID never plays")
