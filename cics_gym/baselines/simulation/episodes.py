"""Monte Carlo evaluation: sampling a policy's episodes, for trees that are too large to walk.

Episodes use common random numbers. The hidden draws depend on the seed, the episode and the alternative alone, so
policies that are played with one seed meet the same values.

Where the bound `B` is known at every state, it serves as a control variate. An episode's score is then `B(start)` plus
the sum of its advantages, which has the mean of its cost and none of the variance of what gets revealed.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import takewhile

import numpy as np

from cics_gym.baselines.policy import ILLEGAL, Memory, Odds, Policy, draw
from cics_gym.kernels.activity import clock
from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import ACCEPT, ACCEPTED, Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.sampling.common_random_numbers import inverse_cdf, with_fresh_bits
from cics_gym.theory.sampling.trajectories import StepRow, Trajectories

# Compiled play returns to Python after this many alternatives' episodes, so that Ctrl-C and the clock are noticed.
COMPILED_SLICE = 20_000


def sample_episodes(
    policy: Policy,
    count: int,
    seed: int,
    *,
    scored: bool = False,
    start: State | None = None,
    deadline: float = math.inf,
) -> Trajectories:
    """Play `count` episodes. Past `deadline` there are fewer, perhaps none.

    Episodes are `scored` on instances so small that many meet in one state. All are then played side by side, and
    those that meet share one decision.
    """
    game, start = policy.game, start or policy.game.start
    uniforms, coins = np.random.default_rng([seed, 0]).random((count, game.n)), np.random.default_rng([seed, 1])
    slices, parts = _cut(uniforms, max(policy.side_by_side, COMPILED_SLICE // game.n)), []
    for rows in slices if start == game.start else ():
        if clock() >= deadline or not (compiled := policy.compiled_episodes(rows, coins, scored)):
            break
        parts.append(compiled)
    if not parts:
        batches = [uniforms] if scored else [batch for rows in slices for batch in _cut(rows, policy.side_by_side)]
        played = (_Batch(policy, start, rows, coins, scored).play(deadline) for rows in batches)
        parts = [each for each in takewhile(bool, played) if each]
    return Trajectories.joined(parts)


def _cut(rows: Floats, size: int) -> list[Floats]:
    return [rows[first : first + size] for first in range(0, len(rows), size)]


class _Batch:
    """A batch plays episodes side by side, one for each row of `uniforms`."""

    def __init__(
        self, policy: Policy, start: State, uniforms: Floats, coins: np.random.Generator, scored: bool
    ) -> None:
        self._policy, self._uniforms, self._coins, self._scored = policy, uniforms.tolist(), coins, scored
        count, first_score = len(uniforms), policy.analysis.potential.value(start) if scored else 0.0
        self._costs, self._scores, self._illegal = [0.0] * count, [first_score] * count, [False] * count
        self._steps: list[list[StepRow]] = [[] for _ in range(count)]
        # The key's last part keeps episodes apart that are not to share decisions.
        self._running: dict[tuple[State, Memory, int], list[int]] = defaultdict(list)
        for episode in range(count):
            memory = policy.observe(policy.draw_initial_memory(coins), start)
            self._running[start, memory, 0 if scored else episode].append(episode)

    def play(self, deadline: float) -> Trajectories | None:
        """Play every episode to its end, or return None if the deadline comes first."""
        while self._running and clock() < deadline:
            groups, self._running = self._running, defaultdict(list)
            decisions = self._policy.decide_many([key[:2] for key in groups])
            for (key, episodes), odds in zip(groups.items(), decisions, strict=True):
                if self._scored:
                    self._add_advantages(key[0], odds, episodes)
                for move, movers in self._split(odds, episodes):
                    self._advance(*key, move, movers)
        return None if self._running else Trajectories.of(self._costs, self._scores, self._illegal, self._steps)

    def _add_advantages(self, state: State, odds: Odds, episodes: list[int]) -> None:
        """Add the mean over the policy's choice, which takes away the variance of that choice too."""
        potential, legal = self._policy.analysis.potential, [pair for pair in odds if pair[0] != ILLEGAL]
        advantages = potential.advantages(state, [move for move, _ in legal])
        mean = sum(chance * each for (_, chance), each in zip(legal, advantages, strict=True))
        for e in episodes:
            self._scores[e] += mean
            if len(legal) < len(odds):
                forfeited = self._policy.game.forfeit() - self._costs[e] - potential.value(state)
                self._scores[e] += dict(odds)[ILLEGAL] * forfeited

    def _split(self, odds: Odds, episodes: list[int]) -> list[tuple[Move, list[int]]]:
        """Return each move that is made, with the episodes that make it."""
        if len(odds) == 1:
            return [(odds[0][0], episodes)]
        movers: dict[Move, list[int]] = {move: [] for move, _ in odds}
        for e in episodes:
            movers[draw(odds, self._coins.random())].append(e)
        return [pair for pair in movers.items() if pair[1]]

    def _advance(self, state: State, memory: Memory, group: int, move: Move, movers: list[int]) -> None:
        game = self._policy.game
        if move.slot > ACCEPT:
            cost, arrivals = self._inspect(state, move, movers)
        else:
            cost, ((after, _),) = (0.0, [(None, 1.0)]) if move == ILLEGAL else game.step(state, move)
            arrivals = [(after, movers)]
        for after, episodes in arrivals:
            row = _step_row(state, move, after)
            for e in episodes:
                self._steps[e].append(row)
                self._illegal[e] = move == ILLEGAL
                self._costs[e] = game.forfeit() if self._illegal[e] else self._costs[e] + cost
            if after is not None:
                self._running[after, self._policy.observe(memory, after), group] += episodes

    def _inspect(
        self, state: State, move: Move, movers: list[int]
    ) -> tuple[float, list[tuple[State | None, list[int]]]]:
        """Return the action's cost, and each state that is reached with the episodes that reach it."""
        i, outcomes = move.alternative, defaultdict(list)
        _, cost, successors, probs = self._policy.game.mdps[i].action(state[i], move.slot)
        for e in movers:
            outcome, rest = inverse_cdf(probs, 0, len(probs), self._uniforms[e][i])
            self._uniforms[e][i] = with_fresh_bits(rest, self._coins.random())
            outcomes[outcome].append(e)
        return cost, [((*state[:i], successors[at], *state[i + 1 :]), outcomes[at]) for at in sorted(outcomes)]


def _step_row(state: State, move: Move, after: State | None) -> StepRow:
    i, slot = move
    return (i, slot, 0, 0) if i < 0 else (i, slot, state[i], ACCEPTED if after is None else after[i])


def from_logs(analysis: Analysis, logs: Sequence[Sequence[tuple[State, Move]]], scored: bool) -> Trajectories:
    """Make the record of episodes that were played elsewhere, each given as its states and moves."""
    game, episodes = analysis.game, []
    fee = cache(lambda state, move: game.step(state, move).cost)
    advantage = cache(lambda state, move: analysis.potential.advantages(state, [move])[0])
    for log in logs:
        legal = [pair for pair in log if pair[1] != ILLEGAL]
        is_illegal, cost, score = len(legal) < len(log), sum((fee(*pair) for pair in legal), 0.0), 0.0
        if scored:
            score = sum((advantage(*pair) for pair in legal), analysis.potential.value(game.start))
            score += game.forfeit() - cost - analysis.potential.value(log[-1][0]) if is_illegal else 0.0
        following = [*[state for state, _ in log[1:]], None]
        steps = [_step_row(state, move, after) for (state, move), after in zip(log, following, strict=True)]
        episodes.append((game.forfeit() if is_illegal else cost, score, is_illegal, steps))
    return Trajectories.of(*zip(*episodes, strict=True))
