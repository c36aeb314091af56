"""Potential-based reward shaping with the surrogate bound `B`, compiled for uniform and partition matroids.

An action's advantage is `E[cost + B(next state)] - B(state)`, and `reward="advantage"` pays minus that. The terms in
`B` telescope, so the optimal policy stays the same. Taking the expectation removes the noise of the action's outcome.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.envs.engine.arrays import IN_PLAY, Batch, EngineTables
from cics_gym.kernels.arrays import Ints
from cics_gym.kernels.compiler import as_int, inline, kernel
from cics_gym.theory.bounds.threshold_arrays import Thresholds, allocate_thresholds
from cics_gym.theory.bounds.thresholds import advantage_of, fill_for_quota
from cics_gym.theory.local.water_filling import water_fill
from cics_gym.theory.tables import Atoms, action_in_slot


class Scratch(NamedTuple):
    atoms: Atoms
    live: Ints
    work: Thresholds


def advantage_scratch(fixed: EngineTables) -> Scratch:
    atoms, n = water_fill(fixed.tables).atoms, fixed.positions.shape[1]
    columns = n * int((atoms.end - atoms.begin).max()) + 1
    work = allocate_thresholds(atoms, n, columns, int(fixed.positions["room"].max()))
    return Scratch(atoms, np.empty(n, np.int64), work)


@inline
def _fill_group(
    fixed: EngineTables, batch: Batch, scratch: Scratch, e: int, i: int, whole: bool
) -> tuple[float, int, int]:
    """Return the bound of `i`'s group, its grid's size, and `i`'s row. Unless `whole`, only that row is right."""
    template, count, row = batch.episodes[e].template, 0, 0
    group = fixed.positions[template, i].group
    for other in range(fixed.templates[template].size):
        if batch.alternatives[e, other].status == IN_PLAY and fixed.positions[template, other].group == group:
            row = count if other == i else row
            scratch.live[count] = batch.alternatives[e, other].state
            count += 1
    k, cap = as_int(batch.alternatives[e, i].room), 0.0 if fixed.maximise else np.inf
    if k == 1 and not whole:
        # The threshold that `i` must beat is never above a rival's worst value, which shortens the grid.
        for rival in range(count):
            if rival != row:
                cap = min(cap, scratch.atoms.value[scratch.atoms.end[scratch.live[rival]] - 1])
    bound, size = fill_for_quota(scratch.atoms, scratch.live, count, k, cap, scratch.work)
    return bound, size, row


@kernel
def fill_advantages(fixed: EngineTables, batch: Batch, scratch: Scratch) -> None:
    tables, atoms, n = fixed.tables, scratch.atoms, batch.alternatives.shape[1]
    for e in range(len(batch.actions)):
        has_quotas = fixed.templates[batch.episodes[e].template].has_quotas
        if batch.done[e] or not has_quotas or not batch.masks[e, batch.actions[e]]:
            continue
        i, slot = divmod(batch.actions[e], fixed.slots + 1)
        total = 0.0
        if i == n:
            # Stopping gives up the bound of every group, each counted at its first member.
            for other in range(n):
                if batch.alternatives[e, other].status == IN_PLAY:
                    bound, _, row = _fill_group(fixed, batch, scratch, e, other, True)
                    total -= 0.0 if row else bound
        else:
            _, size, row = _fill_group(fixed, batch, scratch, e, i, False)
            state = as_int(batch.alternatives[e, i].state)
            action = as_int(-1) if slot == fixed.slots else action_in_slot(tables, state, slot)
            total = advantage_of(tables, atoms, state, action, row, size, scratch.work)
        batch.advantages[e] = total
