"""Sampled evaluation, for trees too large to walk.

Each episode is scored by `B(start)` plus the sum of its advantages. That has the same mean as its
cost, but none of the variance that comes from what the alternatives happen to reveal.

The hidden draws depend on the seed, the episode and the alternative alone, so policies that are
evaluated with one seed meet the same values.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.episodes import generators
from cics_gym.baselines.policy import ILLEGAL, Memory, Odds, Policy
from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.kernels.compiler import as_int, kernel
from cics_gym.model.game import ACCEPT, Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.luck import fall, stirred


class Episodes(NamedTuple):
    costs: Floats
    scores: Floats  # the costs with less variance
    illegal: Array
    moves: list[tuple[State, Move, Ints]]  # with the episodes that made each


def play(policy: Policy, count: int, seed: int) -> Episodes:
    """Play all episodes side by side. Those at the same point share one decision."""
    game, potential = policy.game, policy.analysis.potential
    nature, coins = generators(seed)
    luck = nature.random((count, game.n))
    played = Episodes(np.zeros(count), np.full(count, potential.value(game.start)), np.zeros(count, np.bool_), [])
    frontier: dict[tuple[State, Memory], list[Ints]] = defaultdict(list)
    for episode in np.arange(count)[:, None]:
        frontier[game.start, policy.observe(policy.draw_opening(coins), game.start)].append(episode)
    while frontier:
        groups = [(point, np.concatenate(parts)) for point, parts in frontier.items()]
        frontier = defaultdict(list)
        for ((state, memory), members), odds in zip(groups, policy.decide_many([p for p, _ in groups]), strict=True):
            legal = [(move, chance) for move, chance in odds if move != ILLEGAL]
            advantages = potential.advantages(state, [move for move, _ in legal])
            played.scores[members] += sum(chance * each for (_, chance), each in zip(legal, advantages, strict=True))
            if len(legal) < len(odds):
                forfeited = game.forfeit() - played.costs[members] - potential.value(state)
                played.scores[members] += dict(odds)[ILLEGAL] * forfeited
            for move, movers in _split(odds, members, coins):
                played.moves.append((state, move, movers))
                if move == ILLEGAL:
                    played.illegal[movers], played.costs[movers] = True, game.forfeit()
                    continue
                cost, successors = game.step(state, move)
                played.costs[movers] += cost
                landed = (
                    [movers] if move.slot == ACCEPT else _reveal(successors, movers, luck[:, move.alternative], coins)
                )
                for (successor, _), arrivals in zip(successors, landed, strict=True):
                    if successor is not None and len(arrivals):
                        frontier[successor, policy.observe(memory, successor)].append(arrivals)
    return played


def score_moves(analysis: Analysis, logs: Sequence[Sequence[tuple[State, Move]]]) -> Episodes:
    """Score episodes that were played elsewhere, each given as its moves."""
    game, potential, count = analysis.game, analysis.potential, len(logs)
    played = Episodes(np.zeros(count), np.full(count, potential.value(game.start)), np.zeros(count, np.bool_), [])
    for depth in range(max(map(len, logs))):
        made = defaultdict(list)
        for episode, log in enumerate(logs):
            if depth < len(log):
                made[log[depth]].append(episode)
        for (state, move), movers in made.items():
            played.moves.append((state, move, np.array(movers)))
            if move == ILLEGAL:
                played.scores[movers] += game.forfeit() - played.costs[movers] - potential.value(state)
                played.illegal[movers], played.costs[movers] = True, game.forfeit()
            else:
                played.scores[movers] += potential.advantages(state, [move])[0]
                played.costs[movers] += game.step(state, move).cost
    return played


def _split(odds: Odds, members: Ints, rng: np.random.Generator) -> list[tuple[Move, Ints]]:
    if len(odds) == 1:
        return [(odds[0][0], members)]
    picks = np.searchsorted(np.cumsum([chance for _, chance in odds[:-1]]), rng.random(len(members)), "right")
    return [(odds[pick][0], members[picks == pick]) for pick in sorted(set(picks.tolist()))]


def _reveal(
    successors: list[tuple[State | None, float]], movers: Ints, luck: Floats, rng: np.random.Generator
) -> list[Ints]:
    """The episodes that get each outcome."""
    probs, outcomes = np.array([prob for _, prob in successors]), np.empty(len(movers), np.int64)
    _fall_each(probs, movers, luck, rng.random(len(movers)), outcomes)
    return [movers[outcomes == outcome] for outcome in range(len(probs))]


@kernel
def _fall_each(probs: Floats, movers: Ints, luck: Floats, fresh: Floats, outcomes: Ints) -> None:
    for at in range(len(movers)):
        outcomes[at], left = fall(probs, as_int(0), len(probs), luck[movers[at]])
        luck[movers[at]] = stirred(left, fresh[at])
