"""Splitting an instance into connected components, by union-find, so that each can be solved by itself."""

from collections import defaultdict
from dataclasses import replace

from cics_gym.model.constraints.graphic import UnionFind
from cics_gym.model.instance import Instance
from cics_gym.record import is_ours

# Up to this many alternatives, exact methods are quick enough without splitting.
MOST_UNSPLIT = 8


def split_instance(instance: Instance) -> list[tuple[list[int], Instance]]:
    """Return each component's members and the instance that they make, or an empty list if it does not split."""
    constraint, field = instance.constraint, instance.constraint.listed
    ties = constraint.ties() if instance.n > MOST_UNSPLIT else None
    if ties is None or field is None or not is_ours(type(constraint)):  # a subclass may have other fields to cut
        return []
    forest, first_holder, groups = UnionFind(), dict[object, int](), defaultdict(list)
    for i, labels in enumerate(ties):
        for label in labels:
            forest.join(i, first_holder.setdefault(label, i))
    for i in range(instance.n):
        groups[forest.root(i)].append(i)

    def restricted(members: list[int]) -> Instance:
        own = replace(constraint, **{field: [getattr(constraint, field)[i] for i in members]})
        return Instance([instance.alternatives[i] for i in members], own, instance.objective)

    return [(members, restricted(members)) for members in groups.values()] if len(groups) > 1 else []
