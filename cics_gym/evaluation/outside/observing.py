"""A policy of observations and masks, asked about any state of an instance in any order."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cics_gym.baselines.committing.joint_commitment import Coins
from cics_gym.baselines.policy import ILLEGAL, Odds, Policy
from cics_gym.envs.observations import batches
from cics_gym.evaluation.outside.answers import Chances
from cics_gym.evaluation.outside.callers import Caller, Question
from cics_gym.evaluation.outside.pipeline import ObservationPipeline, PolicyInputs
from cics_gym.model.game import State
from cics_gym.theory.analysis import Analysis

# A batch has at most this many observations, and this many numbers in all.
BATCH, BATCH_NUMBERS = 4096, 4_000_000


@dataclass(eq=False)
class RecurrentStep:
    """A step holds the recurrent state before and after a decision. No two are equal, so their branches never merge."""

    before: Any
    after: Any = None


class Context(NamedTuple):
    """A context is what an observing policy carries along one branch."""

    coins: Coins  # of a CommittedView
    recurrent: RecurrentStep | None = None


class ObservingPolicy(Policy):
    """An observing policy asks `caller`. Set `recurrent` if that returns a state, which only asking it can show."""

    def __init__(self, analysis: Analysis, pipeline: ObservationPipeline, caller: Caller) -> None:
        super().__init__(analysis)
        self.pipeline, self.caller, self.recurrent = pipeline, caller, False
        self.side_by_side = max(1, min(BATCH, BATCH_NUMBERS // pipeline.layout.size))
        self._committed = pipeline.view.policy_on(analysis) if pipeline.view else None

    def initial_memories(self, limit: int) -> list[tuple[Context, float]] | None:
        if self._committed is None:
            return [(Context(()), 1.0)]
        openings = self._committed.initial_memories(limit)
        return None if openings is None else [(Context(memory.coins), chance) for memory, chance in openings]

    def draw_initial_memory(self, rng: np.random.Generator) -> Context:
        return Context(self._committed.draw_initial_memory(rng).coins if self._committed else ())

    def observe(self, memory: Context, state: State) -> Context:
        if not self.recurrent:
            return memory
        return Context(memory.coins, RecurrentStep(memory.recurrent.after if memory.recurrent else None))

    def decide(self, state: State, memory: Context) -> Odds:
        return self.decide_many([(state, memory)])[0]

    def decide_many(self, points: Sequence[tuple[State, Context]]) -> list[Odds]:
        decisions = []
        for first in range(0, len(points), self.side_by_side):
            inputs = self.inputs_at(points[first : first + self.side_by_side])
            answers = self.ask(points[first : first + self.side_by_side], inputs)
            decisions += [self.odds(chances, inputs, row) for row, chances in enumerate(answers)]
        return decisions

    def inputs_at(self, points: Sequence[tuple[State, Context]]) -> PolicyInputs:
        return self.pipeline.inputs_at([state for state, _ in points], [context.coins for _, context in points])

    def ask(self, points: Sequence[tuple[State, Context]], inputs: PolicyInputs) -> list[Chances]:
        states = [state for state, _ in points]
        starts = np.array([state == self.game.start for state in states])
        if self.caller.batched and not self.recurrent:
            return self.caller.ask(Question(inputs.observations, inputs.masks, states, starts))[0]
        answers = []
        for row, (_, (_, step)) in enumerate(points):
            one = slice(row, row + 1)
            # Sibling branches share the state before, and a policy may update it in place.
            before = copy.deepcopy(step.before) if step else None
            observations = batches.picked(inputs.observations, one)
            question = Question(observations, inputs.masks[one], states[one], starts[one], before)
            (chances,), after = self.caller.ask(question)
            if step:
                step.after = copy.deepcopy(after)
            answers.append(chances)
        return answers

    def odds(self, chances: Chances, inputs: PolicyInputs, row: int) -> Odds:
        mask, actions, decode = inputs.masks[row], inputs.actions[row], self.pipeline.layout.decode
        odds = [(decode(int(actions[action])), chance) for action, chance in chances if mask[action]]
        forbidden = sum(chance for action, chance in chances if not mask[action])
        return [*odds, (ILLEGAL, forbidden)] if forbidden else odds
