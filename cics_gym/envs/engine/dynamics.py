"""The compiled copy of the rules of play, over a batch of environments.

Outcomes are drawn by inverse-CDF sampling with common random numbers, so that under one seed all policies meet the same
hidden values. `theory/sampling/common_random_numbers.py` states the rule.
"""

import numpy as np

from cics_gym.envs.engine.arrays import IN_PLAY, OUT, TAKEN, Batch, EngineTables
from cics_gym.envs.engine.selection_rules import (
    SelectionRules,
    add_to_selection,
    begin_selection,
    is_unexplored,
    may_add,
    stop_cost_of,
)
from cics_gym.envs.observations.encoding import TINY
from cics_gym.envs.observations.layout import ACCEPTED_COLUMN, IN_PLAY_COLUMN, LIMIT, ROOM_COLUMN, STATUS
from cics_gym.kernels.arrays import Array
from cics_gym.kernels.compiler import as_int, inline, kernel, prefetch
from cics_gym.kernels.memo import Word, scramble
from cics_gym.theory.sampling.common_random_numbers import STREAM_STEP, inverse_cdf, uniform_from, with_fresh_bits
from cics_gym.theory.tables import action_in_slot

STATUS_COLUMNS = len(STATUS)
LIMIT_32 = np.float32(LIMIT)
# The `mode` of a step is a combination of these bits.
AUTORESET, STRICT, ADVANTAGE, RESET, SCREEN_ONLY, SCALED = 1, 2, 4, 8, 16, 32
# A step returns one of these, or else the first environment whose action it refuses.
STEPPED, NEEDS_EXPLORING = -1, -2
# This many environments lie between a prefetch and the use of what it loads.
AHEAD = 3


@inline
def _write(fixed: EngineTables, batch: Batch, e: int, i: int, first: int, row: Array, share: float) -> None:
    """Copy `row` into block `i` from column `first` on, with its money multiplied by `share`."""
    money, factor = fixed.features.money, np.float32(max(share, TINY))
    start = Word(i * len(money) + first)
    for column in range(Word(len(row))):
        number = row[column] * (factor if money[Word(first) + column] else np.float32(1))
        batch.observations[Word(e), start + column] = max(-LIMIT_32, min(number, LIMIT_32))


@inline
def _show_state(fixed: EngineTables, batch: Batch, e: int, i: int) -> None:
    """Write alternative `i`'s state columns and its part of the mask."""
    tables, alternative = fixed.tables, batch.alternatives[e, i]
    share = fixed.features.scale[alternative.member] / batch.episodes[e].scale
    _write(fixed, batch, e, i, STATUS_COLUMNS, fixed.features.state[alternative.state], share)
    first = i * (fixed.slots + 1)
    for slot in range(fixed.slots):
        batch.masks[e, first + slot] = 0
    for action in range(tables.first_action[alternative.state], tables.first_action[alternative.state + 1]):
        batch.masks[e, first + tables.slot[action]] = 1
    batch.masks[e, first + fixed.slots] = tables.value[alternative.state] < np.inf


@inline
def _show_status(fixed: EngineTables, batch: Batch, e: int, i: int) -> None:
    alternative, start = batch.alternatives[e, i], i * len(fixed.features.money)
    batch.observations[e, start + IN_PLAY_COLUMN] = alternative.status == IN_PLAY
    batch.observations[e, start + ACCEPTED_COLUMN] = alternative.status == TAKEN
    batch.observations[e, start + ROOM_COLUMN] = 1 / alternative.room if alternative.room else 0.0


@inline
def _retire(fixed: EngineTables, batch: Batch, e: int, i: int, status: int) -> None:
    batch.alternatives[e, i].status, batch.alternatives[e, i].room = status, 0
    _show_status(fixed, batch, e, i)
    for slot in range(fixed.slots + 1):
        batch.masks[e, i * (fixed.slots + 1) + slot] = 0


@inline
def _draw_instance(fixed: EngineTables, batch: Batch, e: int) -> None:
    """Draw the template and its alternatives, and set the scale."""
    episode, n = batch.episodes[e], batch.alternatives.shape[1]
    episode.stream = scramble(episode.stream + STREAM_STEP)
    template = episode.template = int(uniform_from(episode.stream, 2 * n + 1) * len(fixed.templates))
    scale = fixed.features.template_scale[template]
    for i in range(fixed.templates[template].size):
        position = fixed.positions[template, i]
        member = position.first + int(uniform_from(episode.stream, 1 + i) * position.count)
        other = int(uniform_from(episode.stream, 1 + n + i) * (i + 1)) if fixed.shuffle else i
        batch.alternatives[e, i].member = batch.alternatives[e, other].member
        batch.alternatives[e, other].member = member
        scale = max(scale, fixed.features.scale[member])
    episode.scale = scale if scale > 0 else 1.0


@inline
def _stop_cost(fixed: EngineTables, rules: SelectionRules, batch: Batch, e: int, has_candidates: bool) -> float:
    if fixed.templates[batch.episodes[e].template].has_quotas:
        return np.inf if has_candidates and not fixed.maximise else 0.0
    return stop_cost_of(rules, batch, e, has_candidates)


@inline
def _begin(fixed: EngineTables, rules: SelectionRules, batch: Batch, e: int) -> None:
    _draw_instance(fixed, batch, e)
    features, episode = fixed.features, batch.episodes[e]
    template, constraint_column = fixed.templates[episode.template], STATUS_COLUMNS + fixed.opening.shape[1]
    anyone = False
    begin_selection(rules, batch, e)
    for i in range(template.size):
        alternative = batch.alternatives[e, i]
        alternative.state, alternative.uniform = fixed.tables.first_state[alternative.member], 0.0
        alternative.room = fixed.positions[episode.template, i].room
        playable = alternative.room > 0 if template.has_quotas else may_add(rules, batch, e, i)
        anyone |= playable
        alternative.status = IN_PLAY if playable else OUT
        _show_status(fixed, batch, e, i)
        own_share = features.scale[alternative.member] / episode.scale
        _write(fixed, batch, e, i, STATUS_COLUMNS, fixed.opening[alternative.member], own_share)
        for slot in range(Word(fixed.slots + 1)):
            batch.masks[Word(e), Word(i * (fixed.slots + 1)) + slot] = (
                fixed.opening_mask[alternative.member, slot] & playable
            )
        if features.constraint.shape[2]:
            share = features.template_scale[episode.template] / episode.scale
            _write(fixed, batch, e, i, constraint_column, features.constraint[episode.template, i], share)
    for i in range(template.size, batch.alternatives.shape[1]):
        _retire(fixed, batch, e, i, OUT)
        for column in range(len(features.money)):
            batch.observations[e, i * len(features.money) + column] = 0
    batch.masks[e, -1] = _stop_cost(fixed, rules, batch, e, anyone) < np.inf
    episode.count += 1
    episode.cost = episode.paid = batch.rewards[e] = 0.0
    batch.done[e] = batch.illegal[e] = False


@inline
def _end(fixed: EngineTables, batch: Batch, e: int) -> None:
    """End the episode. The stop alone stays unmasked, because samplers fail on a mask with nothing in it."""
    for i in range(batch.alternatives.shape[1]):
        if batch.alternatives[e, i].status == IN_PLAY:
            _retire(fixed, batch, e, i, OUT)
    batch.masks[e, -1], batch.done[e] = 1, True


@inline
def _inspect(fixed: EngineTables, batch: Batch, e: int, i: int, slot: int) -> float:
    tables, alternative = fixed.tables, batch.alternatives[e, i]
    action = action_in_slot(tables, alternative.state, slot)
    depth = alternative.state - tables.first_state[alternative.member]
    fresh = uniform_from(scramble(batch.episodes[e].stream ^ Word(i + 1)), depth)
    uniform = with_fresh_bits(alternative.uniform, fresh) if depth else fresh
    first, end = tables.first_outcome[action], tables.first_outcome[action + 1]
    outcome, alternative.uniform = inverse_cdf(tables.prob, first, end, uniform)
    alternative.state = tables.successor[outcome]
    _show_state(fixed, batch, e, i)
    return tables.cost[action]


@inline
def _accept(fixed: EngineTables, rules: SelectionRules, batch: Batch, e: int, i: int) -> float:
    episode, anyone = batch.episodes[e], False
    template, cost = fixed.templates[episode.template], fixed.tables.value[batch.alternatives[e, i].state]
    _retire(fixed, batch, e, i, TAKEN)
    for column in range(fixed.features.state.shape[1]):
        batch.observations[e, i * len(fixed.features.money) + STATUS_COLUMNS + column] = 0
    if not template.has_quotas:
        add_to_selection(rules, batch, e, i)
    group = fixed.positions[episode.template, i].group
    for other in range(template.size):
        alternative = batch.alternatives[e, other]
        if alternative.status != IN_PLAY:
            continue
        if template.has_quotas and fixed.positions[episode.template, other].group == group:
            alternative.room -= 1
        if alternative.room == 0 if template.has_quotas else not may_add(rules, batch, e, other):
            _retire(fixed, batch, e, other, OUT)
        else:
            anyone = True
            if template.has_quotas:
                _show_status(fixed, batch, e, other)
    stop_cost = _stop_cost(fixed, rules, batch, e, anyone)
    if not anyone:
        _end(fixed, batch, e)
        return cost + stop_cost
    batch.masks[e, -1] = stop_cost < np.inf
    return cost


@inline
def _forfeit(fixed: EngineTables, batch: Batch, e: int, mode: int) -> float:
    """Return a total reward that is below that of any legal play."""
    episode = batch.episodes[e]
    cost_bound, steps = fixed.templates[episode.template].cost_bound, 1
    for i in range(fixed.templates[episode.template].size):
        cost_bound += fixed.cost_bound[batch.alternatives[e, i].member]
        steps += fixed.depth[batch.alternatives[e, i].member] + 1
    cost_bound = 1.5 * cost_bound if cost_bound > 0 else 1.0
    # One advantage is a cost plus a difference of two bounds, each within the cost_bound.
    return -3 * steps * cost_bound if mode & ADVANTAGE else -cost_bound


@inline
def needs_exploring(fixed: EngineTables, rules: SelectionRules, batch: Batch, e: int) -> bool:
    i, slot = divmod(batch.actions[e], fixed.slots + 1)
    if batch.done[e] or slot != fixed.slots or i == batch.alternatives.shape[1]:
        return False
    return is_unexplored(rules, batch, e, i)


@inline
def is_refused(batch: Batch, e: int, mode: int) -> bool:
    """Say whether environment `e`'s action is an error, and not just a move that forfeits the episode."""
    if batch.done[e]:
        return mode & AUTORESET == 0
    action = batch.actions[e]
    return not 0 <= action < batch.masks.shape[1] or (mode & STRICT != 0 and not batch.masks[e, action])


@inline
def _screen(fixed: EngineTables, rules: SelectionRules, batch: Batch, mode: int) -> int:
    """Say whether `batch.actions` can be played as they are. Nothing is changed."""
    verdict = STEPPED
    for e in range(len(batch.actions)):
        if is_refused(batch, e, mode):
            return e
        if not fixed.templates[batch.episodes[e].template].has_quotas and needs_exploring(fixed, rules, batch, e):
            verdict = NEEDS_EXPLORING
    return verdict


@inline
def _target(fixed: EngineTables, batch: Batch, e: int) -> int:
    """Return the alternative that the action is about, or an arbitrary one if it is about none."""
    return min(as_int(np.uint32(batch.actions[e]) // np.uint32(fixed.slots + 1)), batch.alternatives.shape[1] - 1)


@inline
def _fetch_ahead(fixed: EngineTables, batch: Batch, e: int) -> None:
    """Prefetch for three later environments, each at another link of the chain of cache misses that a move makes."""
    tables, far, middle, near = fixed.tables, e + 3 * AHEAD, e + 2 * AHEAD, e + AHEAD
    i = _target(fixed, batch, far)
    state = batch.alternatives[far, i].state
    prefetch(tables.first_action, state)
    prefetch(tables.value, state + 1)  # successors mostly lie just behind their state
    prefetch(fixed.features.state, (state + 1) * fixed.features.state.shape[1])
    prefetch(fixed.features.state, (state + 5) * fixed.features.state.shape[1])  # and may span two cache lines
    prefetch(batch.observations, far * batch.observations.shape[1] + i * len(fixed.features.money))
    action = tables.first_action[batch.alternatives[middle, _target(fixed, batch, middle)].state]
    prefetch(tables.slot, action)
    prefetch(tables.cost, action)
    prefetch(tables.first_outcome, action)
    outcome = tables.first_outcome[tables.first_action[batch.alternatives[near, _target(fixed, batch, near)].state]]
    prefetch(tables.prob, outcome)
    prefetch(tables.successor, outcome)


@kernel
def step(fixed: EngineTables, rules: SelectionRules, batch: Batch, mode: int) -> int:
    """Play `batch.actions` unless `_screen` objects, and return its verdict.

    Resetting is a mode of this kernel, because a second one would double the time to compile.
    """
    verdict = STEPPED if mode & RESET else _screen(fixed, rules, batch, mode)
    if verdict != STEPPED or mode & SCREEN_ONLY:
        return verdict
    for e in range(len(batch.actions)):
        if e + 3 * AHEAD < len(batch.actions):
            _fetch_ahead(fixed, batch, e)
        episode, action = batch.episodes[e], batch.actions[e]
        if mode & RESET or batch.done[e]:
            if batch.restart[e] or not mode & RESET:
                _begin(fixed, rules, batch, e)
            continue
        if not batch.masks[e, action]:
            batch.illegal[e], batch.rewards[e] = True, _forfeit(fixed, batch, e, mode) - episode.paid
            batch.rewards[e] /= episode.scale if mode & SCALED else 1.0
            _end(fixed, batch, e)
            continue
        i = as_int(np.uint32(action) // np.uint32(fixed.slots + 1))
        slot = action - i * (fixed.slots + 1)
        if i == batch.alternatives.shape[1]:
            cost = _stop_cost(fixed, rules, batch, e, False)
            _end(fixed, batch, e)
        elif slot == fixed.slots:
            cost = _accept(fixed, rules, batch, e, i)
        else:
            cost = _inspect(fixed, batch, e, i, slot)
        batch.rewards[e] = 0.0 - (batch.advantages[e] if mode & ADVANTAGE else cost)
        episode.cost += cost
        episode.paid += batch.rewards[e]
        if mode & SCALED:
            batch.rewards[e] /= episode.scale
    return STEPPED
