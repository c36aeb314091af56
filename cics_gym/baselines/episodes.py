"""Playing episodes each on its own, for instances so large that two episodes seldom meet in one state.

The hidden draws depend on the seed, the episode and the alternative alone, so policies that are played with one seed
meet the same values.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cics_gym.baselines.policy import ILLEGAL, Policy, draw
from cics_gym.kernels.activity import clock
from cics_gym.model.game import ACCEPT, Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.luck import fall, stirred
from cics_gym.theory.pairing import Inspection, Trails

# Compiled play returns to Python after this many alternatives' episodes, so that Ctrl-C and the clock are noticed.
COMPILED_SLICE = 20_000


def generators(seed: int) -> tuple[np.random.Generator, np.random.Generator]:
    """One for the hidden draws, and one for everything that depends on the policy."""
    return np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])


def play_apart(
    policy: Policy, count: int, seed: int, *, start: State | None = None, deadline: float = math.inf
) -> Trails:
    """Past `deadline` there are fewer episodes, perhaps none."""
    game, (nature, coins) = policy.game, generators(seed)
    start, parts, played = start or game.start, [Trails.blank(0, 0)], 0
    may_compile = start == game.start
    while played < count and clock() < deadline:
        luck = nature.random((min(count - played, max(policy.side_by_side, COMPILED_SLICE // game.n)), game.n))
        if may_compile and (trails := policy.compiled_trails(luck, coins)):
            parts.append(trails)
        else:
            for first in range(0, len(luck), policy.side_by_side):
                rows = luck[first : first + policy.side_by_side].tolist()
                episodes = [_Episode(policy, start, row, coins) for row in rows]
                if not _play_together(policy, episodes, deadline):
                    break
                parts.append(Trails.of(*zip(*[(each.cost, each.illegal, each.log) for each in episodes], strict=True)))
        played += len(luck)
    return Trails.joined(parts)


class _Episode:
    def __init__(self, policy: Policy, start: State, luck: list[float], coins: np.random.Generator) -> None:
        self._policy, self._luck, self._coins = policy, luck, coins
        self.state, self.memory = start, policy.observe(policy.draw_opening(coins), start)
        self.cost, self.illegal, self.log = 0.0, False, list[Inspection]()

    def advance(self, odds: Sequence[tuple[Move, float]]) -> bool:
        """Make one move, and say whether the episode goes on."""
        game, state = self._policy.game, self.state
        move = odds[0][0] if len(odds) == 1 else draw(odds, self._coins.random())
        if move == ILLEGAL:
            self.cost, self.illegal = game.forfeit(), True
            return False
        if move.slot == ACCEPT:
            cost, ((after, _),) = game.step(state, move)
        else:
            cost, after = self._inspect(*move)
        self.cost += cost
        if after is not None:
            self.state, self.memory = after, self._policy.observe(self.memory, after)
        return after is not None

    def _inspect(self, i: int, slot: int) -> tuple[float, State]:
        analysis, state = self._policy.analysis, self.state
        _, cost, successors, probs = analysis.game.mdps[i].action(state[i], slot)
        outcome, left = fall(probs, 0, len(probs), self._luck[i])
        self._luck[i] = stirred(left, self._coins.random())
        self.log.append(inspection(analysis, Move(i, slot), state[i], successors[outcome]))
        return cost, (*state[:i], successors[outcome], *state[i + 1 :])


def _play_together(policy: Policy, running: list[_Episode], deadline: float) -> bool:
    """False if the deadline came first."""
    while running and clock() < deadline:
        decisions = policy.decide_many([(each.state, each.memory) for each in running])
        running = [each for each, odds in zip(running, decisions, strict=True) if each.advance(odds)]
    return not running


def inspection(analysis: Analysis, move: Move, before: int, after: int) -> Inspection:
    tables, (i, slot) = analysis.tables, move
    first = tables.first_state.item(i)
    position = [action.slot for action in analysis.game.mdps[i].actions[before]].index(slot)
    return i, first + before, tables.first_action.item(first + before) + position, first + after


def trails_of(analysis: Analysis, logs: Sequence[Sequence[tuple[State, Move]]]) -> Trails:
    """Episodes that were played elsewhere, each given as its moves."""
    game, costs, inspections = analysis.game, [], []
    for log in logs:
        is_legal = log[-1][1] != ILLEGAL
        costs.append(sum(game.step(state, move).cost for state, move in log) if is_legal else game.forfeit())
        steps = [(state, move, after) for (state, move), (after, _) in pairwise(log) if move.slot != ACCEPT]
        inspections.append(
            [inspection(analysis, m, state[m.alternative], after[m.alternative]) for state, m, after in steps]
        )
    return Trails.of(costs, [log[-1][1] == ILLEGAL for log in logs], inspections)
