"""The advantage of each environment's chosen action, compiled for uniform and partition matroids."""

from typing import NamedTuple

import numpy as np

from cics_gym.envs.dynamics import local_action
from cics_gym.envs.world import IN_PLAY, Batch, World
from cics_gym.kernels.compiler import as_int, inline, kernel
from cics_gym.theory import thresholds
from cics_gym.theory.tables import Atoms, Ints
from cics_gym.theory.thresholds import Thresholds, contribution, fill_for_quota
from cics_gym.theory.water_filling import water_fill


class Scratch(NamedTuple):
    atoms: Atoms
    live: Ints
    work: Thresholds


def advantage_scratch(world: World) -> Scratch:
    atoms, n = water_fill(world.tables).atoms, world.places.shape[1]
    columns = n * int((atoms.end - atoms.begin).max()) + 1
    return Scratch(
        atoms, np.empty(n, np.int64), thresholds.allocate(atoms, n, columns, int(world.places["room"].max()))
    )


@inline
def _fill_group(world: World, batch: Batch, scratch: Scratch, e: int, i: int, whole: bool) -> tuple[float, int, int]:
    """The bound of `i`'s group, its grid's size, and `i`'s row. Unless `whole`, only that row is right."""
    frame, count, row = batch.episodes[e].frame, 0, 0
    for other in range(world.frames[frame].size):
        if batch.seats[e, other].status == IN_PLAY and world.places[frame, other].group == world.places[frame, i].group:
            row = count if other == i else row
            scratch.live[count] = batch.seats[e, other].state
            count += 1
    k, cap = as_int(batch.seats[e, i].room), 0.0 if world.maximise else np.inf
    if k == 1 and not whole:
        # The threshold that `i` must beat is never above a rival's worst value, which shortens the grid.
        for rival in range(count):
            if rival != row:
                cap = min(cap, scratch.atoms.value[scratch.atoms.end[scratch.live[rival]] - 1])
    bound, size = fill_for_quota(scratch.atoms, scratch.live, count, k, cap, scratch.work)
    return bound, size, row


@kernel
def fill_advantages(world: World, batch: Batch, scratch: Scratch) -> None:
    tables, atoms, n = world.tables, scratch.atoms, batch.seats.shape[1]
    for e in range(len(batch.actions)):
        if (
            batch.done[e]
            or not world.frames[batch.episodes[e].frame].has_quotas
            or not batch.masks[e, batch.actions[e]]
        ):
            continue
        i, slot = divmod(batch.actions[e], world.slots + 1)
        total = 0.0
        if i == n:
            # Stopping gives up the bound of every group, each counted at its first member.
            for other in range(n):
                if batch.seats[e, other].status == IN_PLAY:
                    bound, _, row = _fill_group(world, batch, scratch, e, other, True)
                    total -= 0.0 if row else bound
        else:
            _, size, row = _fill_group(world, batch, scratch, e, i, False)
            state = as_int(batch.seats[e, i].state)
            total = -contribution(atoms, state, row, size, scratch.work)
            if slot == world.slots:
                total += tables.value[state]
            else:
                action = local_action(world, state, slot)
                total += tables.cost[action]
                for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
                    after = contribution(atoms, tables.successor[outcome], row, size, scratch.work)
                    total += tables.prob[outcome] * after
        batch.advantages[e] = total
