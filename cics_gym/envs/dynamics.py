"""The compiled copy of the rules of play, over a batch of environments.

Each alternative has its own hidden number `luck`, uniform in [0, 1). An action's outcome is the one
on which it falls, and it is then rescaled within that outcome. So what an alternative reveals does not
depend on the others, and a box shows the same value whether it is peeked at, opened or weighed. It can
depend on the order of the alternative's own actions: the parts of an additive box use up one `luck` in turn.
"""

import numpy as np

from cics_gym.envs import layout
from cics_gym.envs.encoding import TINY
from cics_gym.envs.prefetch import prefetch
from cics_gym.envs.selection_graph import FORBIDDEN, UNEXPLORED, Links
from cics_gym.envs.world import IN_PLAY, OUT, TAKEN, Batch, World
from cics_gym.kernels.compiler import as_int, inline, kernel
from cics_gym.theory.memo import Word, scramble
from cics_gym.theory.tables import Array

STATUS_COLUMNS = len(layout.STATUS)
LIMIT = np.float32(layout.LIMIT)
GOLDEN = Word(0x9E3779B97F4A7C15)
# Rescaling uses up luck's low bits, so each step stirs in fresh ones at this size.
FRESH_BITS = 2.0**-32
# Bits of the `mode` of a step.
AUTORESET, STRICT, ADVANTAGE, RESET, SCREEN_ONLY = 1, 2, 4, 8, 16
# What a step returns, if not the first environment whose action it refuses.
STEPPED, NEEDS_EXPLORING = -1, -2
# Environments between a prefetch and the use of what it loads.
AHEAD = 3


@inline
def _random(stream: Word, purpose: int) -> float:
    return as_int(scramble(stream + Word(purpose) * GOLDEN) >> Word(11)) * 2.0**-53


@inline
def _write(world: World, batch: Batch, e: int, i: int, first: int, row: Array, share: float) -> None:
    """Copy `row` into block `i` from column `first` on, with its money multiplied by `share`."""
    money, factor = world.features.money, np.float32(max(share, TINY))
    start = Word(i * len(money) + first)
    for column in range(Word(len(row))):
        number = row[column] * (factor if money[Word(first) + column] else np.float32(1))
        batch.observations[Word(e), start + column] = max(-LIMIT, min(number, LIMIT))


@inline
def _show_state(world: World, batch: Batch, e: int, i: int) -> None:
    """Write alternative `i`'s state columns and its part of the mask."""
    tables, seat = world.tables, batch.seats[e, i]
    share = world.features.scale[seat.member] / batch.episodes[e].scale
    _write(world, batch, e, i, STATUS_COLUMNS, world.features.state[seat.state], share)
    first = i * (world.slots + 1)
    for slot in range(world.slots):
        batch.masks[e, first + slot] = 0
    for action in range(tables.first_action[seat.state], tables.first_action[seat.state + 1]):
        batch.masks[e, first + tables.slot[action]] = 1
    batch.masks[e, first + world.slots] = tables.value[seat.state] < np.inf


@inline
def _show_status(world: World, batch: Batch, e: int, i: int) -> None:
    seat, start = batch.seats[e, i], i * len(world.features.money)
    batch.observations[e, start + layout.IN_PLAY] = seat.status == IN_PLAY
    batch.observations[e, start + layout.ACCEPTED_FLAG] = seat.status == TAKEN
    batch.observations[e, start + layout.ROOM] = 1 / seat.room if seat.room else 0.0


@inline
def _retire(world: World, batch: Batch, e: int, i: int, status: int) -> None:
    batch.seats[e, i].status, batch.seats[e, i].room = status, 0
    _show_status(world, batch, e, i)
    for slot in range(world.slots + 1):
        batch.masks[e, i * (world.slots + 1) + slot] = 0


@inline
def _deal(world: World, batch: Batch, e: int) -> None:
    """Draw the frame and its alternatives, and set the scale."""
    episode, n = batch.episodes[e], batch.seats.shape[1]
    episode.stream = scramble(episode.stream + GOLDEN)
    frame = episode.frame = episode.node = int(_random(episode.stream, 2 * n + 1) * len(world.frames))
    scale = world.features.frame_scale[frame]
    for i in range(world.frames[frame].size):
        place = world.places[frame, i]
        member = place.first + int(_random(episode.stream, 1 + i) * place.count)
        other = int(_random(episode.stream, 1 + n + i) * (i + 1)) if world.shuffle else i
        batch.seats[e, i].member = batch.seats[e, other].member
        batch.seats[e, other].member = member
        scale = max(scale, world.features.scale[member])
    episode.scale = scale if scale > 0 else 1.0


@inline
def _begin(world: World, links: Links, batch: Batch, e: int) -> None:
    _deal(world, batch, e)
    features, episode = world.features, batch.episodes[e]
    frame, fixed = world.frames[episode.frame], STATUS_COLUMNS + world.opening.shape[1]
    for i in range(frame.size):
        seat = batch.seats[e, i]
        seat.state, seat.luck = world.tables.first_state[seat.member], 0.0
        seat.room = world.places[episode.frame, i].room
        playable = seat.room > 0 if frame.has_quotas else links.follow[episode.node, i] != FORBIDDEN
        seat.status = IN_PLAY if playable else OUT
        _show_status(world, batch, e, i)
        _write(
            world, batch, e, i, STATUS_COLUMNS, world.opening[seat.member], features.scale[seat.member] / episode.scale
        )
        for slot in range(Word(world.slots + 1)):
            batch.masks[Word(e), Word(i * (world.slots + 1)) + slot] = world.opening_mask[seat.member, slot] & playable
        if features.constraint.shape[2]:
            share = features.frame_scale[episode.frame] / episode.scale
            _write(world, batch, e, i, fixed, features.constraint[episode.frame, i], share)
    for i in range(frame.size, batch.seats.shape[1]):
        _retire(world, batch, e, i, OUT)
        for column in range(len(features.money)):
            batch.observations[e, i * len(features.money) + column] = 0
    batch.masks[e, -1] = links.stop_cost[episode.node] < np.inf
    episode.count += 1
    episode.cost = episode.paid = batch.rewards[e] = 0.0
    batch.done[e] = batch.illegal[e] = False


@inline
def _end(world: World, batch: Batch, e: int) -> None:
    """Only the stop stays unmasked, because samplers fail on a mask with nothing in it."""
    for i in range(batch.seats.shape[1]):
        if batch.seats[e, i].status == IN_PLAY:
            _retire(world, batch, e, i, OUT)
    batch.masks[e, -1], batch.done[e] = 1, True


@inline
def local_action(world: World, state: int, slot: int) -> int:
    action = world.tables.first_action[state]
    while world.tables.slot[action] != slot:
        action += 1
    return action


@inline
def _inspect(world: World, batch: Batch, e: int, i: int, slot: int) -> float:
    tables, seat = world.tables, batch.seats[e, i]
    action, depth = local_action(world, seat.state, slot), seat.state - tables.first_state[seat.member]
    fresh = _random(scramble(batch.episodes[e].stream ^ Word(i + 1)), depth)
    luck = seat.luck + fresh * FRESH_BITS if depth else fresh
    if luck >= 1:
        luck -= 1
    outcome = tables.first_outcome[action]
    while outcome + 1 < tables.first_outcome[action + 1] and luck >= tables.prob[outcome]:
        luck -= tables.prob[outcome]
        outcome += 1
    seat.state, seat.luck = tables.successor[outcome], min(luck / tables.prob[outcome], 1.0)
    _show_state(world, batch, e, i)
    return tables.cost[action]


@inline
def _accept(world: World, links: Links, batch: Batch, e: int, i: int) -> float:
    episode, anyone = batch.episodes[e], False
    frame, cost = world.frames[episode.frame], world.tables.value[batch.seats[e, i].state]
    _retire(world, batch, e, i, TAKEN)
    for column in range(world.features.state.shape[1]):
        batch.observations[e, i * len(world.features.money) + STATUS_COLUMNS + column] = 0
    if not frame.has_quotas:
        episode.node = links.follow[episode.node, i]
    for other in range(frame.size):
        seat = batch.seats[e, other]
        if seat.status != IN_PLAY:
            continue
        if frame.has_quotas and world.places[episode.frame, other].group == world.places[episode.frame, i].group:
            seat.room -= 1
        if seat.room == 0 if frame.has_quotas else links.follow[episode.node, other] == FORBIDDEN:
            _retire(world, batch, e, other, OUT)
        else:
            _show_status(world, batch, e, other)
            anyone = True
    stop_cost = 0.0 if frame.has_quotas else links.stop_cost[episode.node]
    if not anyone:
        _end(world, batch, e)
        return cost + stop_cost
    batch.masks[e, -1] = world.maximise if frame.has_quotas else stop_cost < np.inf
    return cost


@inline
def _forfeit(world: World, batch: Batch, e: int, mode: int) -> float:
    """A return below that of any legal play."""
    episode = batch.episodes[e]
    stakes, steps = world.frames[episode.frame].stakes, 1
    for i in range(world.frames[episode.frame].size):
        stakes += world.stakes[batch.seats[e, i].member]
        steps += world.depth[batch.seats[e, i].member] + 1
    stakes = 1.5 * stakes if stakes > 0 else 1.0
    # One advantage is a cost plus a difference of two bounds, each within the stakes.
    return -3 * steps * stakes if mode & ADVANTAGE else -stakes


@inline
def needs_exploring(world: World, links: Links, batch: Batch, e: int) -> bool:
    i, slot = divmod(batch.actions[e], world.slots + 1)
    if batch.done[e] or slot != world.slots or i == batch.seats.shape[1]:
        return False
    return (
        not world.frames[batch.episodes[e].frame].has_quotas and links.follow[batch.episodes[e].node, i] == UNEXPLORED
    )


@inline
def _screen(world: World, links: Links, batch: Batch, mode: int) -> int:
    """Say whether `batch.actions` can be played as they are. Nothing is changed."""
    verdict = STEPPED
    for e in range(len(batch.actions)):
        action = batch.actions[e]
        if batch.done[e]:
            if not mode & AUTORESET:
                return e
        elif not 0 <= action < batch.masks.shape[1] or (mode & STRICT and not batch.masks[e, action]):
            return e
        elif not world.frames[batch.episodes[e].frame].has_quotas and needs_exploring(world, links, batch, e):
            verdict = NEEDS_EXPLORING
    return verdict


@inline
def _target(world: World, batch: Batch, e: int) -> int:
    """The alternative that the action is about, or some other if it is about none."""
    return min(as_int(np.uint32(batch.actions[e]) // np.uint32(world.slots + 1)), batch.seats.shape[1] - 1)


@inline
def _fetch_ahead(world: World, batch: Batch, e: int) -> None:
    """A move is a chain of lookups that miss the cache. Start one link each for three later environments."""
    tables, far, middle, near = world.tables, e + 3 * AHEAD, e + 2 * AHEAD, e + AHEAD
    i = _target(world, batch, far)
    state = batch.seats[far, i].state
    prefetch(tables.first_action, state)
    prefetch(tables.value, state + 1)  # successors mostly lie just behind their state
    prefetch(world.features.state, (state + 1) * world.features.state.shape[1])
    prefetch(world.features.state, (state + 5) * world.features.state.shape[1])  # and may span two cache lines
    prefetch(batch.observations, far * batch.observations.shape[1] + i * len(world.features.money))
    action = tables.first_action[batch.seats[middle, _target(world, batch, middle)].state]
    prefetch(tables.slot, action)
    prefetch(tables.cost, action)
    prefetch(tables.first_outcome, action)
    outcome = tables.first_outcome[tables.first_action[batch.seats[near, _target(world, batch, near)].state]]
    prefetch(tables.prob, outcome)
    prefetch(tables.successor, outcome)


@kernel
def step(world: World, links: Links, batch: Batch, mode: int) -> int:
    """Play `batch.actions`, unless the screening objects; its verdict is returned.

    Resetting is a mode of this kernel, because a second one would double the time to compile.
    """
    verdict = STEPPED if mode & RESET else _screen(world, links, batch, mode)
    if verdict != STEPPED or mode & SCREEN_ONLY:
        return verdict
    for e in range(len(batch.actions)):
        if e + 3 * AHEAD < len(batch.actions):
            _fetch_ahead(world, batch, e)
        episode, action = batch.episodes[e], batch.actions[e]
        if mode & RESET or batch.done[e]:
            if batch.restart[e] or not mode & RESET:
                _begin(world, links, batch, e)
            continue
        if not batch.masks[e, action]:
            batch.illegal[e], batch.rewards[e] = True, _forfeit(world, batch, e, mode) - episode.paid
            _end(world, batch, e)
            continue
        i = as_int(np.uint32(action) // np.uint32(world.slots + 1))
        slot = action - i * (world.slots + 1)
        if i == batch.seats.shape[1]:
            cost = 0.0 if world.frames[episode.frame].has_quotas else links.stop_cost[episode.node]
            _end(world, batch, e)
        elif slot == world.slots:
            cost = _accept(world, links, batch, e, i)
        else:
            cost = _inspect(world, batch, e, i, slot)
        batch.rewards[e] = 0.0 - (batch.advantages[e] if mode & ADVANTAGE else cost)
        episode.cost += cost
        episode.paid += batch.rewards[e]
    return STEPPED
