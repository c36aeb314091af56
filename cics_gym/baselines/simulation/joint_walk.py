"""`walk.py` for many instances at once, so that a network sees large batches and no Python runs for each state.

It suits policies without memory, and instances with equally many alternatives and no infinite values. Sums are taken
in the order of `walk`, so the two agree to the last digit.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints, row_keys
from cics_gym.model.game import ACCEPTED, Game
from cics_gym.theory.tables import Tables

# A policy gives these in place of a slot.
ACCEPTS, STOPS, FORFEITS = -1, -2, -3


class Moves(NamedTuple):
    """These are the moves that a policy may make at some points, in the order of the points."""

    point: Ints
    alternative: Ints
    slot: Ints
    chance: Floats


class Level(NamedTuple):
    """A level holds the points at one depth. A point is a game's number, followed by a state of that game."""

    points: Ints
    # Each way on to the next level has the point that it leaves, the one that it reaches, and its chance from there.
    sources: Ints
    targets: Ints
    chances: Floats


class Walked(NamedTuple):
    levels: list[Level]
    results: dict[int, tuple[float, float]]  # by game, if its tree was small enough: its cost and the chance to forfeit


class _Rules:
    """`tables` has the games' alternatives end to end."""

    def __init__(self, games: Sequence[Game], tables: Tables) -> None:
        self._games, self._tables = games, tables
        self._first = tables.first_state[:-1].reshape(len(games), -1)
        self._actions = np.zeros((len(tables.value), tables.slot.max(initial=0) + 1), np.int64)
        owners = np.repeat(np.arange(len(tables.value)), np.diff(tables.first_action))
        self._actions[owners, tables.slot] = np.arange(len(owners))
        self._endings: dict[bytes, tuple[float, bool]] = {}

    def _ending(self, points: Ints) -> tuple[Floats, Array]:
        """Give the cost of stopping at each point, and whether any alternative is still in play there."""
        accepted = points[:, 1:] == ACCEPTED
        keys = row_keys(np.column_stack([points[:, 0], accepted]))
        for row, key in enumerate(keys):
            if key not in self._endings:
                game, selection = self._games[points[row, 0]], frozenset(np.flatnonzero(accepted[row]).tolist())
                self._endings[key] = game.stop_cost(selection), bool(game.candidates(selection))
        found = np.array([self._endings[key] for key in keys]).reshape(-1, 2)
        return found[:, 0], found[:, 1] > 0

    def step(self, before: Ints, alternatives: Ints, slots: Ints) -> tuple[Floats, Ints, Ints, Floats]:
        """Give each move's cost, and for each outcome after which play goes on: its move, its point and its chance."""
        tables, after, moves = self._tables, before.copy(), np.arange(len(before))
        first = self._first[before[:, 0], alternatives]
        states, inspects, accepts = first + before[moves, 1 + alternatives], slots >= 0, slots == ACCEPTS
        actions = self._actions[states[inspects], slots[inspects]]
        costs, counts = np.zeros(len(before)), np.zeros(len(before), np.int64)
        costs[inspects], counts[inspects] = tables.cost[actions], np.diff(tables.first_outcome)[actions]
        after[accepts, 1 + alternatives[accepts]] = ACCEPTED
        stop_costs, goes_on = self._ending(after[accepts])
        costs[accepts], counts[accepts] = tables.value[states[accepts]] + np.where(goes_on, 0.0, stop_costs), goes_on
        costs[slots == STOPS] = self._ending(before[slots == STOPS])[0]

        parents = np.repeat(moves, counts)
        after, probs, drawn = after[parents], np.ones(len(parents)), np.flatnonzero(inspects[parents])
        place = (np.arange(len(parents)) - (counts.cumsum() - counts)[parents])[drawn]
        outcomes = np.repeat(tables.first_outcome[actions], counts[inspects]) + place
        after[drawn, 1 + alternatives[parents[drawn]]] = tables.successor[outcomes] - first[parents[drawn]]
        probs[drawn] = tables.prob[outcomes]
        return costs, parents, after, probs


def walk_jointly(games: Sequence[Game], tables: Tables, decide: Callable[[Ints], Moves], budget: int) -> Walked:
    """Follow every branch in every game, but give up on a game that has more than `budget` decisions."""
    rules, levels = _Rules(games, tables), list[Level]()
    forfeits = np.array([game.forfeit() for game in games])
    points = np.column_stack([np.arange(len(games)), np.zeros((len(games), games[0].n), np.int64)])
    # Each point has its chance, and that chance times the cost so far.
    reach: Array = np.ones(len(games))
    spent: Array = np.zeros(len(games))
    sizes, visits = np.ones(len(games), np.int64), []
    while len(points):
        at, alternatives, slots, chances = decide(points)
        costs, parents, after, probs = rules.step(points[at], alternatives, slots)
        owners, is_illegal = points[at, 0], slots == FORFEITS
        costs[is_illegal] = (forfeits[owners] - spent[at] / reach[at])[is_illegal]
        visits.append((owners, reach[at] * chances * costs, reach[at] * chances * is_illegal))

        numbers: dict[bytes, int] = {}
        targets = np.array([numbers.setdefault(key, len(numbers)) for key in row_keys(after)], np.int64)
        following = np.empty((len(numbers), points.shape[1]), np.int64)
        following[targets] = after
        spent = np.bincount(targets, ((spent[at] + reach[at] * costs) * chances)[parents] * probs)
        reach = np.bincount(targets, (reach[at] * chances)[parents] * probs)
        sizes += np.bincount(following[:, 0], minlength=len(games))
        kept = (sizes[following[:, 0]] <= budget) & (reach > 0)
        ways = kept[targets]
        renumbered = (kept.cumsum() - 1)[targets[ways]]
        levels.append(Level(points, at[parents[ways]], renumbered, (chances[parents] * probs)[ways]))
        points, reach, spent = following[kept], reach[kept], spent[kept]

    owners, shares, illegal = map(np.concatenate, zip(*visits, strict=True))
    by_game = np.split(np.argsort(owners), np.bincount(owners).cumsum()[:-1])
    totals = {
        game: (math.fsum(shares[own].tolist()), math.fsum(illegal[own].tolist())) for game, own in enumerate(by_game)
    }
    return Walked(levels, {game: total for game, total in totals.items() if sizes[game] <= budget})


def draw_episodes(levels: Sequence[Level], games: Ints, rng: np.random.Generator) -> list[tuple[Ints, Ints]]:
    """Draw an episode of each of these games. At each depth, give the episodes that are running and their points."""
    episodes, at, found = np.arange(len(games)), games, []
    for level in levels:
        found.append((episodes, at))
        cumulative = np.append(0.0, level.chances.cumsum())
        ways = np.searchsorted(
            cumulative, cumulative[np.searchsorted(level.sources, at)] + rng.random(len(at)), "right"
        )
        goes_on = np.append(level.sources, -1)[ways - 1] == at
        episodes, at = episodes[goes_on], level.targets[ways[goes_on] - 1]
    return found
