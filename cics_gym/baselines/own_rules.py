"""Users' own named policies, which see the instance and what is known about it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cics_gym import fields
from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.errors import CICSError
from cics_gym.model.game import ACCEPTED, State
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis

NamedMove = tuple[int | None, str]
OwnRule = Callable[[Instance, Sequence[str], Sequence[NamedMove]], NamedMove | Mapping[NamedMove, float]]


class RulePolicy(Policy):
    def __init__(self, analysis: Analysis, rule: OwnRule) -> None:
        super().__init__(analysis)
        self.rule = rule

    def decide(self, state: State, memory: Memory) -> Odds:
        pairs = zip(self.analysis.instance.alternatives, state, strict=True)
        known = ["accepted" if local == ACCEPTED else each.state_names[local] for each, local in pairs]
        return self.decide_on(state, known)

    def decide_on(self, state: State, known: Sequence[str]) -> Odds:
        """Ask the rule for its move, telling it `known` about each alternative."""
        instance, legal = self.analysis.instance, {self.game.name(move): move for move in self.game.moves(state)}
        answer: Any = self.rule(instance, known, list(legal))
        chances = list(answer.items()) if isinstance(answer, Mapping) else [(answer, 1.0)]
        for move, _ in chances:
            if not isinstance(move, tuple) or move not in legal:
                raise CICSError(f"policy: chose {move!r}, but the legal moves are {list(legal)}")
        probs = fields.normalised([fields.non_negative(chance, "policy") for _, chance in chances], "policy")
        return [(legal[move], prob) for (move, _), prob in zip(chances, probs, strict=True) if prob]
