"""Commitments: local decisions that are fixed before play."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from cics_gym.errors import CICSError, LimitError, located
from cics_gym.model import fields
from cics_gym.model.alternative import Alternative
from cics_gym.model.distribution import Distribution
from cics_gym.theory.local_game import Choice, LocalGame
from cics_gym.theory.water_filling import FREE

MAX_MIXTURE = 4_096

# From a state's name to an action's name, or to a probability for each of several.
Rule = Mapping[str, str | Mapping[str, float]]


@dataclass(frozen=True, init=False)
class Commitment:
    """One action for every state of an alternative, possibly picked by coins flipped before play.

    `rule` maps state names (see `alternative.state_names`) to an action, or to a probability for
    each action. States with a single action, and states that the rule never reaches, may be left out.
    """

    alternative: Alternative
    choices: tuple[Choice, ...]
    weights: tuple[float, ...]

    def __init__(self, alternative: Alternative, rule: Rule) -> None:
        local = LocalGame(alternative, 1.0)
        odds = _read_rule(local, rule)

        def options(state: int) -> list[int]:
            if state not in odds:
                raise CICSError(f"rule: has no action for the state {alternative.state_names[state]!r}")
            return list(odds[state])

        choices = list(islice(local.choices(options), MAX_MIXTURE + 1))
        if len(choices) > MAX_MIXTURE:
            raise LimitError(f"rule: its coins can fall in more than {MAX_MIXTURE:,} ways")
        weights = [math.prod(odds[s][at] for s, at in enumerate(each) if at != FREE) for each in choices]
        self._assign(alternative, dict(zip(choices, weights, strict=True)))

    def _assign(self, alternative: Alternative, weights: Mapping[Choice, float]) -> None:
        used = {choice: weight for choice, weight in weights.items() if weight > 0}
        vars(self).update(alternative=alternative, choices=tuple(used), weights=tuple(used.values()))

    @classmethod
    def of_choices(cls, local: LocalGame, weights: Mapping[Choice, float]) -> "Commitment":
        commitment = cls.__new__(cls)
        commitment._assign(local.alternative, weights)
        return commitment

    @classmethod
    def of_choice(cls, local: LocalGame, choice: Choice) -> "Commitment":
        return cls.of_choices(local, {choice: 1.0})

    def surrogate_in(self, local: LocalGame) -> Distribution:
        laws = [local.surrogate(choice) for choice in self.choices]
        return laws[0] if len(laws) == 1 else Distribution.mixture(list(zip(self.weights, laws, strict=True)))

    def rules(self) -> list[tuple[float, dict[str, str]]]:
        """Each way that the coins can fall: its probability, and the action in each state with a choice."""
        mdp, names = self.alternative.mdp, self.alternative.state_names

        def rule(choice: Choice) -> dict[str, str]:
            decided = [(s, at) for s, at in enumerate(choice) if at != FREE and len(mdp.actions[s]) > 1]
            return {names[s]: mdp.action_names[mdp.actions[s][at].slot] for s, at in decided}

        return [(weight, rule(choice)) for weight, choice in zip(self.weights, self.choices, strict=True)]

    def __str__(self) -> str:
        def summary(rule: dict[str, str]) -> str:
            first, *later = rule.values()
            others = list(dict.fromkeys(later))
            return f"{first}, then {' / '.join(others)}" if others else first

        texts = [(weight, summary(rule) if rule else "no choice") for weight, rule in self.rules()]
        return texts[0][1] if len(texts) == 1 else "; ".join(f"{p:.1%} {text}" for p, text in texts)


def all_commitments(alternative: Alternative) -> Iterator[Commitment]:
    """Every deterministic commitment, one at a time. There may be very many."""
    local = LocalGame(alternative, 1.0)
    return (Commitment.of_choice(local, choice) for choice in local.choices())


def _read_rule(local: LocalGame, rule: Rule) -> dict[int, dict[int, float]]:
    """Per state, the probability of each action's position."""
    mdp = local.mdp
    number = {name: state for state, name in enumerate(local.alternative.state_names)}
    odds = {state: {0: 1.0} for state, actions in enumerate(mdp.actions) if len(actions) == 1}
    for name, given in fields.mapping(rule, "rule").items():
        state = number[fields.choice(name, "rule", number)]
        offered = [mdp.action_names[action.slot] for action in mdp.actions[state]]
        with located(f"rule[{name!r}]"):
            if not offered:
                raise CICSError("this state is terminal and has no actions")
            chances = {
                offered.index(fields.choice(action, "action", offered)): fields.non_negative(prob, action)
                for action, prob in fields.mapping({given: 1} if isinstance(given, str) else given).items()
            }
            probs = fields.normalised(chances.values(), "actions")
        odds[state] = {position: prob for position, prob in zip(chances, probs, strict=True) if prob > 0}
    return odds
