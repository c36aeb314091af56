"""Which problem an instance was drawn from, so that it can be laid out as that problem's environment does.

A problem's layout can be wider than one instance needs: a Hard ID always has six blocks, even for four alternatives.
"""

import weakref

from cics_gym.model.instance import Instance
from cics_gym.problems.problem import Problem

# By `id`, and beside the instances and not on them, so that no pickle or comparison depends on it.
_ORIGINS: dict[int, Problem] = {}


def drawn_from(problem: Problem, instance: Instance) -> Instance:
    """Record where a new instance came from, and return it."""
    _ORIGINS[id(instance)] = problem
    weakref.finalize(instance, _ORIGINS.pop, id(instance), None).atexit = False
    return instance


def origin_of(instance: Instance) -> Problem | None:
    return _ORIGINS.get(id(instance))
