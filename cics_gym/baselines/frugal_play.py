"""Whole episodes of an index policy under a wired constraint, compiled. It is a copy of `IndexPolicy.decide`."""

from typing import NamedTuple

from cics_gym.baselines.frugal_steps import LIGHTEST_FIRST, NO_PICK, Progress, begin_run, next_pick, take_pick
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import kernel
from cics_gym.kernels.memo import Word
from cics_gym.model.wiring import Wiring
from cics_gym.theory.luck import fall, stirred, uniform_from
from cics_gym.theory.pairing import ACTION, AFTER, BEFORE, MEMBER, Trails
from cics_gym.theory.tables import Tables, action_in_slot
from cics_gym.theory.wired_rules import cost_to_stop


class GuideTables(NamedTuple):
    """Guides end to end. In an episode, alternative `i` in table state `s` follows entry `shift[episode, i] + s`."""

    indices: Floats
    slots: Ints
    shift: Ints


@kernel
def play_frugally(
    algorithm: int,
    wiring: Wiring,
    progress: Progress,
    tables: Tables,
    guides: GuideTables,
    maximise: bool,
    luck: Floats,
    stream: Word,
    states: Ints,
    weights: Floats,
    trails: Trails,
) -> None:
    """`luck` has a row per episode, and is used up. `states` and `weights` are scratch."""
    logged = 0
    for episode in range(len(luck)):
        begin_run(wiring, progress)
        shift, cost = guides.shift[episode], 0.0
        for i in range(len(states)):
            states[i] = tables.first_state[i]
            weights[i] = guides.indices[shift[i] + states[i]]
        while True:
            i = next_pick(algorithm, wiring, weights, progress)
            if i == NO_PICK or (maximise and weights[i] >= 0):
                break
            slot = guides.slots[shift[i] + states[i]]
            if slot < 0:
                cost += tables.value[states[i]]
                take_pick(algorithm, wiring, i, progress)
                continue
            action = action_in_slot(tables, states[i], slot)
            outcome, left = fall(
                tables.prob, tables.first_outcome[action], tables.first_outcome[action + 1], luck[episode, i]
            )
            row = trails.inspections[logged]
            row[MEMBER], row[BEFORE], row[ACTION], row[AFTER] = i, states[i], action, tables.successor[outcome]
            logged, cost = logged + 1, cost + tables.cost[action]
            states[i], luck[episode, i] = tables.successor[outcome], stirred(left, uniform_from(stream, logged))
            index = guides.indices[shift[i] + states[i]]
            weights[i] = index if algorithm == LIGHTEST_FIRST else max(index, weights[i])
        trails.costs[episode] = cost + cost_to_stop(wiring.kind, progress.marks, maximise, False)
        trails.first[episode + 1] = logged
