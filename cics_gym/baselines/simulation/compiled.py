"""The compiled sampler, which plays whole episodes of the index rules and of lookahead on large instances.

It meets the same hidden values as the Python sampler in `episodes.py`, and is tested against it. Each of its functions
takes `uniforms`, the common random numbers with a row for each episode, and uses them up.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.baselines.heuristics.frugal import Frugal
from cics_gym.baselines.heuristics.frugal_steps import (
    LIGHTEST_FIRST,
    NO_PICK,
    Progress,
    begin_run,
    next_pick,
    take_pick,
)
from cics_gym.baselines.heuristics.lookahead_steps import (
    ACCEPTING,
    BY_ADVANTAGE,
    BY_INDEX,
    BY_MEANS,
    NOBODY,
    EpisodeState,
    SurrogateView,
    fill_advantages,
    fill_group,
    index_of,
    least_index,
    new_episode_state,
    new_view,
    preferred_move,
    record_acceptance,
    true_advantage,
)
from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import as_int, inline, kernel
from cics_gym.kernels.memo import Word
from cics_gym.model.game import ACCEPT, ACCEPTED
from cics_gym.model.incidence import Incidence
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.incidence_rules import cost_to_stop
from cics_gym.theory.sampling.common_random_numbers import inverse_cdf, uniform_from, with_fresh_bits
from cics_gym.theory.sampling.trajectories import AFTER, BEFORE, MEMBER, SLOT, Trajectories
from cics_gym.theory.tables import Tables, action_in_slot

# With fewer alternatives, scored episodes share most of their states, and compiling would not repay itself.
LEAST_COMPILED = 16


class PackedTables(NamedTuple):
    """In an episode, alternative `i` in table state `s` has the index and the action at `shift[episode, i] + s`."""

    indices: Floats
    slots: Ints
    shift: Ints


def _blank(analysis: Analysis, episodes: int) -> Trajectories:
    """The kernels record inspections and acceptances, and leave out a final stop."""
    return Trajectories.blank(episodes, sum(mdp.depth + 1 for mdp in analysis.game.mdps))


def frugal_episodes(
    analysis: Analysis, frugal: Frugal, packed: PackedTables, uniforms: Floats, rng: np.random.Generator
) -> Trajectories:
    """Play an index policy under a graph, a cover or facilities, without scores."""
    game, played, stream = analysis.game, _blank(analysis, len(uniforms)), rng.integers(2**64, dtype=np.uint64)
    algorithm = frugal.code, frugal.incidence, frugal.progress
    scratch = np.empty(game.n, np.int64), np.empty(game.n)
    _play_frugally(*algorithm, analysis.tables, packed, game.sign < 0, uniforms, stream, *scratch, played)
    return played


def quota_episodes(analysis: Analysis, rule: int, uniforms: Floats, rng: np.random.Generator) -> Trajectories | None:
    """Play and score a rule under quotas, or return None if this instance is not for the kernel."""
    game, tables = analysis.game, analysis.tables
    if game.n < LEAST_COMPILED or (groups := game.quota_groups()) is None:
        return None
    true, current = new_view(analysis, False), new_episode_state(analysis, groups)
    seen = new_view(analysis, True) if rule == BY_MEANS else true
    played, group, room = _blank(analysis, len(uniforms)), current.group.copy(), current.room.copy()
    for episode, stream in enumerate(rng.integers(2**64, size=len(uniforms), dtype=np.uint64)):
        current.group[:], current.room[:], current.states[:] = group, room, tables.first_state[:-1]
        played.scores[episode] = _play_quotas(rule, tables, seen, true, current, uniforms, stream, episode, played)
    played.scores[:] += analysis.potential.value(game.start)
    return played


@inline
def _make_move(
    tables: Tables,
    states: Ints,
    i: int,
    action: int,
    uniforms: Floats,
    fresh: float,
    episode: int,
    played: Trajectories,
) -> None:
    """Take an action of alternative `i`, or accept it, and record that step and its cost."""
    row, first = played.steps[played.first[episode + 1]], tables.first_state[i]
    played.first[episode + 1] += 1
    row[MEMBER], row[SLOT], row[BEFORE], row[AFTER] = i, ACCEPT, states[i] - first, ACCEPTED
    if action == ACCEPTING:
        played.costs[episode] += tables.value[states[i]]
    else:
        begin, end = tables.first_outcome[action], tables.first_outcome[action + 1]
        outcome, rest = inverse_cdf(tables.prob, begin, end, uniforms[episode, i])
        states[i], uniforms[episode, i] = tables.successor[outcome], with_fresh_bits(rest, fresh)
        row[SLOT], row[AFTER] = tables.slot[action], states[i] - first
        played.costs[episode] += tables.cost[action]


@kernel
def _play_frugally(
    algorithm: int,
    incidence: Incidence,
    progress: Progress,
    tables: Tables,
    packed: PackedTables,
    maximise: bool,
    uniforms: Floats,
    stream: Word,
    states: Ints,
    weights: Floats,
    played: Trajectories,
) -> None:
    """Play each episode as `IndexPolicy.decide` would. `states` and `weights` are scratch space."""
    inspections = 0
    for episode in range(len(uniforms)):
        begin_run(incidence, progress)
        shift, played.first[episode + 1] = packed.shift[episode], played.first[episode]
        for i in range(len(states)):
            states[i] = tables.first_state[i]
            weights[i] = packed.indices[shift[i] + states[i]]
        while True:
            i = next_pick(algorithm, incidence, weights, progress)
            if i == NO_PICK or (maximise and weights[i] >= 0):
                break
            slot = packed.slots[shift[i] + states[i]]
            action = as_int(ACCEPTING) if slot < 0 else action_in_slot(tables, states[i], slot)
            inspections += slot >= 0
            _make_move(tables, states, i, action, uniforms, uniform_from(stream, inspections), episode, played)
            if slot < 0:
                take_pick(algorithm, incidence, i, progress)
            else:
                index = packed.indices[shift[i] + states[i]]
                weights[i] = index if algorithm == LIGHTEST_FIRST else max(index, weights[i])
        played.costs[episode] += cost_to_stop(incidence.kind, progress.node_state, maximise, False)


@kernel
def _play_quotas(
    rule: int,
    tables: Tables,
    seen: SurrogateView,
    true: SurrogateView,
    current: EpisodeState,
    uniforms: Floats,
    stream: Word,
    episode: int,
    played: Trajectories,
) -> float:
    """Play one episode, and return the sum of its advantages."""
    score, inspections, played.first[episode + 1] = 0.0, 0, played.first[episode]
    for group in range(0 if rule == BY_INDEX else len(current.room)):
        fill_advantages(tables, seen, current, group)
    while True:
        i, position = least_index(seen, current), 0
        if i != NOBODY and rule != BY_INDEX:
            i, position = preferred_move(tables, seen, current, i)
        if i == NOBODY or (rule == BY_INDEX and index_of(seen, current.states[i]) >= current.cap):
            for group in range(len(current.room)):
                score -= fill_group(true, current, group)[0]
            return score
        state, group = current.states[i], current.group[i]
        action = seen.own_action[state] if rule == BY_INDEX else tables.first_action[state] + position
        if tables.first_action[state] == tables.first_action[state + 1]:
            action = ACCEPTING
        if rule == BY_ADVANTAGE:
            score += current.advantages[i, position]
        else:
            score += true_advantage(tables, true, current, i, action)
        inspections += action != ACCEPTING
        _make_move(tables, current.states, i, action, uniforms, uniform_from(stream, inspections), episode, played)
        if action == ACCEPTING:
            record_acceptance(current, i)
        if rule != BY_INDEX:
            fill_advantages(tables, seen, current, group)
