"""From the alternatives' curves to a move: the one that loses least in its local game.

The paper reduces an instance to one game per alternative, against an outside option: the weight at which that
alternative would leave the best selection, given the others' surrogates. Under quotas the option's law is exact.
Elsewhere it comes from fixed draws of the surrogates, or from all their outcomes where those are no more. No draw
depends on the episode, so the planner is deterministic.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.planner.approximate_options import facility_options, message_options
from cics_gym.baselines.planner.exact_options import forest_options, listed_options, solved_options
from cics_gym.baselines.planner.laws import Laws, draw_surrogates, fill_losses, latin_hypercube
from cics_gym.baselines.planner.quotas import exact_laws, quota_options
from cics_gym.errors import NotApplicableError
from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.incidence import COVER, FACILITY, GRAPHIC, Incidence
from cics_gym.model.offline.optimiser import Selection
from cics_gym.theory.local.water_filling import Surrogates
from cics_gym.theory.selections import selections_of
from cics_gym.theory.tables import Atoms, Tables

# These many draws are made where selections are listed, where a kernel searches, and where Python has to.
LISTED_DRAWS, SEARCHED_DRAWS, SOLVED_DRAWS = 256, 64, 16
# Up to this many alternatives, selections are listed even where a kernel could search.
FEW_ALTERNATIVES = 10
# The work of a quota's exact law grows as its room times the square of its alternatives. Past this, it is drawn.
MOST_EXACT_WORK = 40_000
# States are planned in batches of about this many numbers.
BATCH_NUMBERS = 200_000
# An infinite value counts as this many times the largest finite one. Losses closer than a share of that are ties.
HUGE, SAME_LOSS = 1e4, 1e-11
MOST_SELECTIONS_KEPT = 10_000

# From draws of the surrogates, this gives the outside options on each draw, and what stopping would lose on it.
OptionFinder = Callable[[Floats], tuple[Floats, Floats]]


class Curves(NamedTuple):
    """Curves are those of some MDPs' states. A learned curve is that of an MDP of one step."""

    tables: Tables
    atoms: Atoms  # of each state's surrogate, all finite
    index_slot: Ints  # per state, the action that attains its index, or -1 for the accept
    size: float  # of the largest finite amount
    small_gain: float = 0.0

    @classmethod
    def of(cls, tables: Tables, surrogates: Surrogates, size: float = 0.0, small_gain: float = 0.0) -> "Curves":
        atoms = surrogates.atoms
        size = size or float(np.abs(atoms.value[np.isfinite(atoms.value)]).max(initial=0.0)) or 1.0
        slots = np.where(np.isnan(tables.value), np.append(tables.slot, -1)[surrogates.index_action], -1)
        return cls(tables, atoms._replace(value=atoms.value.clip(max=HUGE * size)), slots, size, small_gain)


class Planner:
    """A planner plays one constraint. `unit` is the amount of the constraint's money that the curves count as 1.

    With the true curves its moves are those of `lookahead`. That rule has a flaw: faced with a move that must be made
    and loses something, it first makes every pointless move that loses less, such as settling a hopeless weighing. So
    if the curves have a `small_gain`, a loss is marked up where the move is expected to gain less than that.
    """

    def __init__(self, constraint: Constraint, n: int, objective: str, unit: float = 1.0) -> None:
        self._constraint, self._n, self._objective, self._unit = constraint, n, objective, unit
        self._incidence, self._optimiser = constraint.exact_incidence(), None
        self._finders: dict[tuple[Selection, float], tuple[Ints, int, OptionFinder]] = {}
        if constraint.quota_groups(frozenset(), n) is not None:
            return
        may_list = self._incidence is None or n <= FEW_ALTERNATIVES
        self._lists = may_list and selections_of(constraint, n, objective) is not None
        if not self._lists and self._incidence is None:
            self._optimiser = constraint.optimiser(objective)
            if self._optimiser is None:
                raise NotApplicableError("the constraint has too many selections to list, and no best_selection")

    def best_actions(self, curves: Curves, states: Ints, accepted: Array, masks: Array) -> Ints:
        """Choose an action in each row. A tie goes to the stop, then to the least index, then to that index's action.

        Args:
            curves: The curves of all the states below.
            states: Each alternative's state among the curves, with shape (rows, alternatives).
            accepted: Which alternatives are accepted, likewise.
            masks: The actions to choose from: for each alternative its slots and its accept, and then the stop.
        """
        width = (masks.shape[1] - 1) // self._n
        losses = np.where(masks, self.losses(curves, states, accepted, width), np.inf)
        is_tied = masks & (losses <= losses.min(axis=1, keepdims=True) + SAME_LOSS * curves.size)
        by_alternative, rows = is_tied[:, :-1].reshape(len(states), self._n, width), np.arange(len(states))
        indices = curves.atoms.value[curves.atoms.begin[states]]
        chosen = np.where(by_alternative.any(axis=2), indices, np.inf).argmin(axis=1)
        tied_slots, own = by_alternative[rows, chosen], curves.index_slot[states[rows, chosen]] % width
        slots = np.where(tied_slots[rows, own], own, tied_slots.argmax(axis=1))
        return np.where(is_tied[:, -1], masks.shape[1] - 1, chosen * width + slots)

    def losses(self, curves: Curves, states: Ints, accepted: Array, width: int) -> Floats:
        """Give what each action loses, in the order of the masks. An alternative has `width` actions."""
        losses, stop_losses = np.full((*states.shape, width), np.inf), np.zeros((len(states), 1))
        for rows in equal_rows(accepted):
            selection = frozenset(np.flatnonzero(accepted[rows[0]]).tolist())
            for members, points, laws_at in self._groups(curves, states[rows], selection):
                step = max(1, BATCH_NUMBERS // (points * len(members)))
                for batch in (rows[first : first + step] for first in range(0, len(rows), step)):
                    own = states[batch[:, None], members]
                    laws, found = laws_at(own), np.full((*own.shape, width), np.inf)
                    gains = np.zeros_like(found)
                    fill_losses(curves.tables, curves.atoms, own, laws, found, gains)
                    markup = np.sqrt(1 + curves.small_gain / gains.clip(min=SAME_LOSS * curves.size))
                    losses[batch[:, None], members] = found * markup
                    stop_losses[batch, 0] += laws.stop_loss
        return np.hstack([losses.reshape(len(states), -1), stop_losses])

    def _groups(
        self, curves: Curves, states: Ints, accepted: Selection
    ) -> list[tuple[Ints, int, Callable[[Ints], Laws]]]:
        """List the groups of alternatives in play that affect one another, with their laws' size and maker."""
        atoms, huge = curves.atoms, 2 * HUGE * curves.size
        quotas = self._constraint.quota_groups(accepted, self._n)
        if quotas is None:
            members, draws, find = self.option_finder(accepted, huge)
            return [(members, draws, functools.partial(_drawn_laws, atoms, draws, find))] * bool(len(members))
        groups: list[tuple[Ints, int, Callable[[Ints], Laws]]] = []
        cap = huge if self._objective == "min" else 0.0
        for members, room in [(np.array(members), room) for members, room in quotas]:
            points = int((atoms.end - atoms.begin)[states[:, members]].sum(axis=1).max()) + 1
            if len(members) ** 2 * room <= MOST_EXACT_WORK:
                groups.append(
                    (members, points, functools.partial(exact_laws, atoms, room=room, cap=cap, points=points))
                )
            else:
                find = functools.partial(quota_options, room, cap)
                groups.append((members, SEARCHED_DRAWS, functools.partial(_drawn_laws, atoms, SEARCHED_DRAWS, find)))
        return groups

    def option_finder(self, accepted: Selection, huge: float) -> tuple[Ints, int, OptionFinder]:
        """Give the alternatives in play, how many draws to make, and what finds their outside options on those."""
        if (accepted, huge) not in self._finders:
            if len(self._finders) > MOST_SELECTIONS_KEPT:
                self._finders.clear()
            members = np.array(self._constraint.candidates(accepted, self._n), np.int64)
            self._finders[accepted, huge] = members, *self._make_finder(accepted, members, huge)
        return self._finders[accepted, huge]

    def _make_finder(self, accepted: Selection, members: Ints, huge: float) -> tuple[int, OptionFinder]:
        constraint, n, unit = self._constraint, self._n, self._unit
        if not self._lists and self._incidence is not None:
            return SEARCHED_DRAWS, self._searcher(self._incidence, accepted, members, huge)
        stop_cost = min(constraint.stop_cost(accepted, n, self._objective), huge * unit)
        if self._optimiser is not None:
            solve = functools.partial(solved_options, self._optimiser, accepted, members, n, stop_cost, huge * unit)
            return SOLVED_DRAWS, lambda weights: tuple(each / unit for each in solve(weights * unit))  # type: ignore[return-value]
        table = selections_of(constraint, n, self._objective, accepted)
        assert table is not None
        membership = np.ascontiguousarray(table.membership[members].T)
        return LISTED_DRAWS, functools.partial(listed_options, membership, table.extra / unit, stop_cost / unit)

    def _searcher(self, incidence: Incidence, accepted: Selection, members: Ints, huge: float) -> OptionFinder:
        if incidence.kind == GRAPHIC:
            trees = np.arange(incidence.nodes)
            for one, other in (edges := incidence.node.reshape(-1, 2))[list(accepted)].tolist():
                trees[trees == trees[one]] = trees[other]
            ends = trees[edges[members]]
            return functools.partial(forest_options, ends, huge if self._objective == "min" else 0.0)
        if incidence.kind == FACILITY:
            distances = incidence.distance_matrix() / self._unit
            fallback = distances[list(accepted)].min(axis=0, initial=distances.max() + huge)
            return functools.partial(facility_options, distances[members], fallback)
        touches = np.zeros((incidence.nodes, self._n), np.bool_)
        touches[incidence.node, incidence.owner] = True
        touches = touches[~touches[:, list(accepted)].any(axis=1)][:, members]
        owner, first = np.nonzero(touches)[1].copy(), np.append(0, touches.sum(axis=1).cumsum())
        return functools.partial(message_options, owner, first, incidence.kind == COVER, huge)


def _drawn_laws(atoms: Atoms, draws: int, find: OptionFinder, states: Ints) -> Laws:
    weights, probs = np.empty((*states.shape, draws)), np.empty((len(states), draws))
    sizes = np.empty(len(states), np.int64)
    draw_surrogates(atoms, states, latin_hypercube(states.shape[1], draws), weights, probs, sizes)
    used = int(sizes.max())
    options, stop_losses = find(np.ascontiguousarray(weights[:, :, :used]))
    each_probs = np.repeat(probs[:, None, :used], states.shape[1], axis=1)
    return Laws(options, each_probs, sizes, (probs[:, :used] * stop_losses).sum(axis=1))


def equal_rows(table: Array) -> list[Ints]:
    """Group the numbers of the rows that are equal."""
    groups: dict[bytes, list[int]] = {}
    for number, row in enumerate(table):
        groups.setdefault(row.tobytes(), []).append(number)
    return list(map(np.array, groups.values()))
