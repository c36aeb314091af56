"""A compiled copy of the `decide` methods of `lookahead`, `myopic` and `index`, for play under quotas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import as_int, inline, subroutine
from cics_gym.kernels.sorting import sort_prefix
from cics_gym.model.constraints.base import OpenQuota
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.representation import widest_quota
from cics_gym.theory.bounds.threshold_arrays import Thresholds, allocate_thresholds, scratch_shape
from cics_gym.theory.bounds.thresholds import advantage_of, fill_for_quota
from cics_gym.theory.precision import tolerance, weighted_size
from cics_gym.theory.tables import Atoms, Tables, point_masses

BY_ADVANTAGE, BY_MEANS, BY_INDEX = range(3)
SAME_ADVANTAGE = 1e-11
# Two advantages that are equal on paper can differ by this many roundings.
ADVANTAGE_ROUNDINGS = 4.0
# These stand for the alternative of the stop, and for the action of an acceptance.
NOBODY, ACCEPTING = -1, -1


class SurrogateView(NamedTuple):
    """A view holds the surrogates that a rule decides by, or that episodes are scored by."""

    atoms: Atoms
    own_action: Ints  # per state, the action that wins a tie
    work: Thresholds


class EpisodeState(NamedTuple):
    group: Ints  # per alternative; negative once it is out of play
    room: Ints  # per group
    states: Ints
    bounds: Floats  # per group, as the rule sees it
    advantages: Floats  # (alternatives, actions of a state), likewise
    live: Ints  # scratch space, like `members` and `worsts`
    members: Ints
    worsts: Floats
    cap: float
    reach: float


def new_view(analysis: Analysis, by_means: bool) -> SurrogateView:
    """Build a view. With `by_means`, each surrogate is replaced by its mean, as `myopic` sees it."""
    surrogates, (rows, most_room) = analysis.surrogates, widest_quota(analysis.game)
    atoms = point_masses(surrogates.mean) if by_means else surrogates.atoms
    work = allocate_thresholds(atoms, rows, scratch_shape(atoms, analysis.tables.first_state)[1], most_room)
    return SurrogateView(atoms, surrogates.finish_action if by_means else surrogates.index_action, work)


def new_episode_state(analysis: Analysis, groups: Sequence[OpenQuota]) -> EpisodeState:
    n, tables = analysis.game.n, analysis.tables
    group, room = np.full(n, -1), np.array([room for _, room in groups], np.int64)
    for number, (members, _) in enumerate(groups):
        group[members] = number
    advantages = np.empty((n, max(1, int(np.diff(tables.first_action).max()))))
    states, live, members_of_group = np.empty((3, n), np.int64)
    scratch = np.empty(len(room)), advantages, live, members_of_group, np.empty(n)
    return EpisodeState(group, room, states, *scratch, analysis.potential.cap, analysis.reach)


@subroutine
def fill_group(view: SurrogateView, current: EpisodeState, group: int) -> tuple[float, int, int]:
    """Fill `view.work` for a group, and return its bound, the size of its grid and the number of its members."""
    count, k, cap = as_int(0), current.room[group], current.cap
    for i in range(len(current.group)):
        if current.group[i] == group:
            current.live[count], current.members[count] = current.states[i], i
            current.worsts[count] = view.atoms.value[view.atoms.end[current.states[i]] - 1]
            count += 1
    if count == 0:
        return 0.0, count, count
    if count > k:  # no threshold is above the worst values of k rivals, which shortens the grid
        sort_prefix(current.worsts, count)
        cap = min(cap, current.worsts[k])
    bound, size = fill_for_quota(view.atoms, current.live, count, k, cap, view.work)
    return bound, size, count


@subroutine
def fill_advantages(tables: Tables, view: SurrogateView, current: EpisodeState, group: int) -> None:
    current.bounds[group], size, count = fill_group(view, current, group)
    for row in range(count):
        state, own = current.live[row], current.advantages[current.members[row]]
        first, last = tables.first_action[state], tables.first_action[state + 1]
        for action in range(first, max(last, first + 1)):
            move = action if last > first else ACCEPTING
            own[action - first] = advantage_of(tables, view.atoms, state, move, row, size, view.work)


@inline
def index_of(view: SurrogateView, state: int) -> float:
    return view.atoms.value[view.atoms.begin[state]]


@inline
def least_index(view: SurrogateView, current: EpisodeState) -> int:
    best = as_int(NOBODY)
    for i in range(len(current.group)):
        if current.group[i] >= 0 and (
            best == NOBODY or index_of(view, current.states[i]) < index_of(view, current.states[best])
        ):
            best = i
    return best


@inline
def _moves_of(tables: Tables, current: EpisodeState, i: int) -> int:
    state = current.states[i]
    actions = tables.first_action[state + 1] - tables.first_action[state]
    return 0 if current.group[i] < 0 else actions if actions else as_int(tables.value[state] < np.inf)


@inline
def preferred_move(tables: Tables, view: SurrogateView, current: EpisodeState, first: int) -> tuple[int, int]:
    """Return the alternative that lookahead takes, and the position of its action. `first` has the least index."""
    bound = 0.0
    for part in current.bounds:
        bound += part
    stopping = least = -bound if current.cap == 0 else np.inf
    for i in range(len(current.group)):
        for position in range(_moves_of(tables, current, i)):
            least = min(least, current.advantages[i, position])
    atom = view.atoms.begin[current.states[first]]
    size = max(abs(bound), weighted_size(view.atoms.value[atom], view.atoms.prob[atom]))
    enough = least + tolerance(SAME_ADVANTAGE, size, current.reach, ADVANTAGE_ROUNDINGS)
    pick, picked_position, best_index, is_own = as_int(NOBODY), as_int(0), np.inf, False
    for i in range(0 if stopping <= enough else len(current.group)):
        state = current.states[i]
        for position in range(_moves_of(tables, current, i)):
            index, own = index_of(view, state), view.own_action[state] == tables.first_action[state] + position
            is_preferred = pick == NOBODY or index < best_index or (index == best_index and own and not is_own)
            if current.advantages[i, position] <= enough and is_preferred:
                pick, picked_position, best_index, is_own = i, position, index, own
    return pick, picked_position


@inline
def true_advantage(tables: Tables, true: SurrogateView, current: EpisodeState, i: int, action: int) -> float:
    _, size, _ = fill_group(true, current, current.group[i])
    row = 0
    while current.members[row] != i:
        row += 1
    return advantage_of(tables, true.atoms, current.states[i], action, row, size, true.work)


@inline
def record_acceptance(current: EpisodeState, i: int) -> None:
    group = current.group[i]
    current.room[group] -= 1
    for other in range(len(current.group)):
        if other == i or (current.group[other] == group and current.room[group] == 0):
            current.group[other] = -1
