"""A test of the Markov property, on which an exact value rests: a policy and its wrappers answer by the state alone.

The policy plays real episodes, steered down a new branch each time. Then it is asked about the same states again,
out of order, as a walk would ask. Hidden memory, private coins and misread wrappers all show as a difference.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cics_gym.baselines.committing.joint_commitment import Coins
from cics_gym.baselines.policy import draw
from cics_gym.envs.observations import batches
from cics_gym.envs.observations.observer import Observer
from cics_gym.evaluation.outside.answers import same_chances
from cics_gym.evaluation.outside.observing import Context, ObservingPolicy
from cics_gym.evaluation.outside.rollouts import Decision, Rollouts
from cics_gym.model.game import Move, State

# Two episodes are the fewest that can be asked about out of order, and are enough if they are long.
LEAST_AUDITED_EPISODES, LONG_AUDIT = 3, 100
UNSTEADY = "the policy's answer in a state varies, so it keeps memory or draws at random"


class Rollout(NamedTuple):
    moves: list[tuple[State, Move]]  # as they reached the game
    decisions: list[Decision]  # as the policy saw them
    coins: Coins  # of a CommittedView


class Transcript(NamedTuple):
    episodes: list[Rollout]
    complete: bool  # whether every possible episode is among them


class _BranchTracker:
    """A branch tracker chooses at each fork among the branches that have not yet been followed to all their ends."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self._exhausted: set[tuple[Hashable, ...]] = set()
        self._path: tuple[Hashable, ...] = ()
        self._forks: list[list[tuple[Hashable, ...]]] = []

    @property
    def complete(self) -> bool:
        return () in self._exhausted

    def choose(self, options: list[tuple[Any, float]]) -> Any:
        if len(options) == 1:
            return options[0][0]
        self._forks.append([(*self._path, option) for option, _ in options])
        fresh = [each for each in options if (*self._path, each[0]) not in self._exhausted] or options
        chosen = draw(fresh, self._rng.random() * sum(chance for _, chance in fresh))
        self._path += (chosen,)
        return chosen

    def end_episode(self) -> None:
        self._exhausted.add(self._path)
        for branches in reversed(self._forks):
            if self._exhausted.issuperset(branches):
                self._exhausted.add(branches[0][:-1])
        self._path, self._forks = (), []


def transcribe(rollouts: Rollouts, observer: Observer, steps: int, openings: int | None) -> Transcript:
    """Play until every branch is seen or `steps` are used. A view's coins have `openings` possible outcomes."""
    episodes: list[Rollout] = []
    by_coins: dict[Any, _BranchTracker] = {}

    def choose(options: list[tuple[Any, float]]) -> Any:
        return by_coins.setdefault(rollouts.coins, _BranchTracker()).choose(options)

    rollouts.engine.rewind(0)
    while True:
        rollouts.play(1, choose, decisions := list[Decision](), observer)
        episodes.append(Rollout(rollouts.engine.logs[-1], decisions, rollouts.coins))
        by_coins.setdefault(rollouts.coins, _BranchTracker()).end_episode()
        steps -= len(episodes[-1].moves)
        complete = len(by_coins) == openings and all(each.complete for each in by_coins.values())
        is_long = len(episodes) > 1 and sum(len(each.moves) for each in episodes) >= LONG_AUDIT
        if (is_long or len(episodes) >= LEAST_AUDITED_EPISODES) and (complete or steps <= 0):
            return Transcript(episodes, complete)


def discrepancy(policy: ObservingPolicy, episodes: Sequence[Rollout]) -> str | None:
    """Say how a walk would differ from these real episodes, if it would.

    The policy is asked as often as in the episodes even after a difference, so that a count of steps stays in phase.
    """
    wrappers = ", ".join(dict.fromkeys([*policy.pipeline.presumed, *policy.pipeline.unproven])) or "a wrapper"
    misread = f"what {wrappers} does depends on more than the current observation"
    if any([state for state, _ in each.moves] != [step.state for step in each.decisions] for each in episodes):
        return misread
    contexts, is_steady = [Context(each.coins) for each in episodes], True
    for depth in range(max(len(each.moves) for each in episodes)):
        running = [at for at, each in enumerate(episodes) if depth < len(each.moves)]
        real = [episodes[at].decisions[depth] for at in running]
        for at, step in zip(running, real, strict=True):
            contexts[at] = policy.observe(contexts[at], step.state)
        points = [(step.state, contexts[at]) for at, step in zip(running, real, strict=True)]
        try:
            inputs = policy.inputs_at(points)
            shown = batches.stacked([(step.observation, step.mask) for step in real])
        except Exception:  # a wrapper that is asked out of turn may raise anything
            return misread
        if not batches.are_close((inputs.observations, inputs.masks), shown):
            return misread
        for row, (at, step) in enumerate(zip(running, real, strict=True)):
            expected = policy.odds([(step.action, 1.0)], inputs, row)[0][0]
            if expected != episodes[at].moves[depth][1]:
                return f"{wrappers} changes the actions"
        try:
            answers = policy.ask(points, inputs)
        except Exception:  # and so may a policy
            return UNSTEADY
        is_steady &= all(same_chances(chances, step.chances) for chances, step in zip(answers, real, strict=True))
    return None if is_steady else UNSTEADY
