"""The compiled copy of the rules in `baselines/recorded/rule.py`, over a batch of environments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.recorded.rule import NO_LABEL, forfeit_on, hindsight_costs
from cics_gym.envs.engine.arrays import ALTERNATIVE_FIELDS, EPISODE_FIELDS, IN_PLAY, OUT, TAKEN, Batch
from cics_gym.envs.engine.dynamics import ADVANTAGE, RESET, SCALED, STEPPED, is_refused
from cics_gym.envs.observations.layout import ACCEPTED_COLUMN, IN_PLAY_COLUMN, ROOM_COLUMN
from cics_gym.envs.replay.observer import (
    AGREEING_COLUMN,
    INDEX_COLUMN,
    RANK_COLUMN,
    TERMINAL_COLUMN,
    VALUE_COLUMN,
    case_observer,
)
from cics_gym.kernels.arrays import Array, Floats
from cics_gym.kernels.compiler import inline, kernel
from cics_gym.kernels.memo import Word, scramble
from cics_gym.model.cases import Cases
from cics_gym.theory.sampling.common_random_numbers import STREAM_STEP, uniform_from

# With this further bit of the mode, a reset keeps the case that each episode was given, and draws none.
GIVEN_CASES = 1024
DATA_SET = np.dtype([("first", "i8"), ("count", "i8"), ("scale", "f8"), ("forfeit", "f8")], align=True)
CASE_EPISODE = np.dtype([*EPISODE_FIELDS, ("data_set", "i8"), ("case", "i8")], align=True)
CASE_ALTERNATIVE = np.dtype([*ALTERNATIVE_FIELDS, ("is_open", "i4")], align=True)
CELL = np.dtype([("cost", "f8"), ("payment", "f8"), ("shown", "f4"), ("rank", "f4"), ("label", "i8")], align=True)


class CaseTables(NamedTuple):
    """Case tables hold all that never changes during play. The cases of all data sets stand in one table."""

    data_sets: Array
    openings: Array  # (data sets, size), the first observation
    cells: Array  # (cases, n)
    hindsight: Floats  # (cases,)
    k: int
    maximise: bool
    shows_index: bool


def case_tables(pairs: Sequence[tuple[Cases, Cases]], observation: str) -> CaseTables:
    """Tabulate the data sets, each given as a pair of its training cases and the cases that are played."""
    observers, (first, _) = [case_observer(train, observation) for train, _ in pairs], pairs[0]
    data_sets = np.zeros(len(pairs), DATA_SET)
    data_sets["count"] = [len(played) for _, played in pairs]
    data_sets["first"] = np.cumsum(data_sets["count"]) - data_sets["count"]
    data_sets["scale"] = [each.scale for each in observers]
    data_sets["forfeit"] = [forfeit_on(*pair) for pair in pairs]
    cells = np.zeros((data_sets["count"].sum(), first.n), CELL)
    for (_, played), observer, own in zip(pairs, observers, np.split(cells, data_sets["first"][1:]), strict=True):
        values = played.sign * played.values
        own["payment"] = played.sign * played.payments
        own["shown"], own["rank"] = observer.shown(values), observer.ranks(values)
        own["cost"] = played.charged
        own["label"] = NO_LABEL if played.labels is None else played.labels
    return CaseTables(
        data_sets,
        np.array([each.opening.ravel() for each in observers]),
        cells,
        np.concatenate([hindsight_costs(played) for _, played in pairs]),
        first.k,
        first.objective == "max",
        observation == "index",
    )


@inline
def _block(batch: Batch, i: int) -> int:
    """Return the column at which alternative `i`'s block starts."""
    return i * (batch.observations.shape[1] // batch.alternatives.shape[1])


@inline
def _begin(fixed: CaseTables, batch: Batch, e: int, mode: int) -> None:
    episode = batch.episodes[e]
    episode.stream = scramble(episode.stream + STREAM_STEP)
    if not mode & GIVEN_CASES:
        episode.data_set = int(uniform_from(episode.stream, 1) * len(fixed.data_sets))
        drawn = fixed.data_sets[episode.data_set]
        episode.case = drawn.first + int(uniform_from(episode.stream, 2) * drawn.count)
    data_set = Word(episode.data_set)
    for column in range(Word(batch.observations.shape[1])):
        batch.observations[Word(e), column] = fixed.openings[data_set, column]
    for i in range(batch.alternatives.shape[1]):
        alternative = batch.alternatives[e, i]
        alternative.is_open, alternative.status, alternative.room = 0, IN_PLAY, fixed.k
        batch.masks[e, 2 * i], batch.masks[e, 2 * i + 1] = 1, 0
    batch.masks[e, -1] = fixed.maximise
    episode.count, episode.scale = episode.count + 1, fixed.data_sets[episode.data_set].scale
    episode.cost = batch.rewards[e] = 0.0
    batch.done[e] = batch.illegal[e] = False


@inline
def _retire(batch: Batch, e: int, i: int, status: int) -> None:
    start = _block(batch, i)
    batch.alternatives[e, i].status, batch.alternatives[e, i].room = status, 0
    batch.observations[e, start + IN_PLAY_COLUMN] = batch.observations[e, start + ROOM_COLUMN] = 0
    batch.observations[e, start + ACCEPTED_COLUMN] = status == TAKEN
    batch.masks[e, 2 * i] = batch.masks[e, 2 * i + 1] = 0


@inline
def _end(batch: Batch, e: int) -> None:
    """End the episode. The stop alone stays unmasked, because samplers fail on a mask with nothing in it."""
    for i in range(batch.alternatives.shape[1]):
        if batch.alternatives[e, i].status == IN_PLAY:
            _retire(batch, e, i, OUT)
    batch.masks[e, -1], batch.done[e] = 1, True


@inline
def _open(fixed: CaseTables, batch: Batch, e: int, i: int) -> float:
    episode, start, n = batch.episodes[e], _block(batch, i), batch.alternatives.shape[1]
    cell = fixed.cells[episode.case, i]
    batch.alternatives[e, i].is_open, batch.masks[e, 2 * i], batch.masks[e, 2 * i + 1] = 1, 0, 1
    batch.observations[e, start + VALUE_COLUMN], batch.observations[e, start + RANK_COLUMN] = cell.shown, cell.rank
    batch.observations[e, start + TERMINAL_COLUMN] = 1
    if fixed.shows_index:
        batch.observations[e, start + INDEX_COLUMN] = cell.shown
    if cell.label != NO_LABEL:
        agreeing = 0
        for other in range(n):
            agreeing += batch.alternatives[e, other].is_open * (fixed.cells[episode.case, other].label == cell.label)
        for other in range(n):
            if batch.alternatives[e, other].is_open and fixed.cells[episode.case, other].label == cell.label:
                batch.observations[e, _block(batch, other) + AGREEING_COLUMN] = agreeing / n
    return cell.cost


@inline
def _accept(fixed: CaseTables, batch: Batch, e: int, i: int) -> float:
    room = batch.alternatives[e, i].room - 1
    _retire(batch, e, i, TAKEN)
    if room == 0:
        _end(batch, e)
    for other in range(batch.alternatives.shape[1]):
        if batch.alternatives[e, other].status == IN_PLAY:
            batch.alternatives[e, other].room = room
            batch.observations[e, _block(batch, other) + ROOM_COLUMN] = 1 / room
    return fixed.cells[batch.episodes[e].case, i].payment


@inline
def _first_refused(batch: Batch, mode: int) -> int:
    for e in range(len(batch.actions)):
        if is_refused(batch, e, mode):
            return e
    return STEPPED


@kernel
def replay_step(fixed: CaseTables, batch: Batch, mode: int) -> int:
    """Play `batch.actions`, or reset. If an action is refused, nothing changes and its environment is returned."""
    verdict = STEPPED if mode & RESET else _first_refused(batch, mode)
    if verdict != STEPPED:
        return verdict
    for e in range(len(batch.actions)):
        episode, action = batch.episodes[e], batch.actions[e]
        if mode & RESET or batch.done[e]:
            if batch.restart[e] or not mode & RESET:
                _begin(fixed, batch, e, mode)
            continue
        if not batch.masks[e, action]:
            batch.illegal[e], cost = True, fixed.data_sets[episode.data_set].forfeit - episode.cost
            _end(batch, e)
        elif action == batch.masks.shape[1] - 1:
            cost = 0.0
            _end(batch, e)
        else:
            cost = _accept(fixed, batch, e, action >> 1) if action & 1 else _open(fixed, batch, e, action >> 1)
            episode.cost += cost
        # No policy can change the hindsight cost, so it is a control variate: paying it back only takes away noise.
        refund = fixed.hindsight[episode.case] if mode & ADVANTAGE and batch.done[e] else 0.0
        batch.rewards[e] = (refund - cost) / (episode.scale if mode & SCALED else 1.0)
    return STEPPED
