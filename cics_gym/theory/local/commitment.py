"""Commitments: local decisions that are fixed before play."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from cics_gym import fields
from cics_gym.errors import CICSError, LimitError, located
from cics_gym.model.alternative import Alternative
from cics_gym.model.distribution import Distribution
from cics_gym.pickling import public
from cics_gym.theory.estimate import share_text
from cics_gym.theory.local.local_game import Choice, LocalGame
from cics_gym.theory.local.water_filling import FREE

MAX_MIXTURE = 4_096

# A rule maps a state's name to an action's name, or to a probability for each of several.
Rule = Mapping[str, str | Mapping[str, float]]


@public
@dataclass(frozen=True, init=False)
class Commitment:
    """A commitment fixes one action for every state of an alternative, possibly by coins flipped before play.

    What is left is a Markov chain, where the only choice is whether to go on. `CommittingPolicy` plays commitments, and
    `local_factor` says how much one can lose. `str` gives a summary.

    Args:
        alternative: The alternative to commit.
        rule: From a state's name, as in `alternative.state_names`, to an action's name or to a dict with a probability
            for each of several. States with a single action, and those that the rule never reaches, may be left out.

    Raises:
        CICSError: A state or an action is unknown, or the rule reaches a choice that it does not make.
        LimitError: Its coins can fall in more than 4,096 ways.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.OptionalInspectionBox([0, 10], [0.5, 0.5], cost=1)
        >>> print(cg.Commitment(box, {"closed": {"open": 0.25, "grab": 0.75}}))
        25.0% open; 75.0% grab
    """

    alternative: Alternative
    choices: tuple[Choice, ...]
    weights: tuple[float, ...]

    def __init__(self, alternative: Alternative, rule: Rule) -> None:
        local = LocalGame(alternative, 1.0)
        action_probs = _read_rule(local, rule)

        def options(state: int) -> list[int]:
            if state not in action_probs:
                raise CICSError(f"rule: has no action for the state {alternative.state_names[state]!r}")
            return list(action_probs[state])

        choices = list(islice(local.choices(options), MAX_MIXTURE + 1))
        if len(choices) > MAX_MIXTURE:
            raise LimitError(f"rule: its coins can fall in more than {MAX_MIXTURE:,} ways")
        weights = [math.prod(action_probs[s][at] for s, at in enumerate(each) if at != FREE) for each in choices]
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
        """List the deterministic rules that the commitment mixes.

        Returns:
            For each way that the coins can fall, its probability and a dict with the action in each state that is
                reached and has a choice.
        """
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
        return texts[0][1] if len(texts) == 1 else "; ".join(f"{share_text(p)} {text}" for p, text in texts)


def all_commitments(alternative: Alternative) -> Iterator[Commitment]:
    """Go through every way to fix an alternative's actions without coins.

    Args:
        alternative: The alternative to commit.

    Returns:
        An iterator that makes each `Commitment` when it is asked for, since there may be very many.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.OptionalInspectionBox([0, 10], [0.5, 0.5], cost=1)
        >>> sorted(str(each) for each in cg.all_commitments(box))
        ['grab', 'open']
    """
    local = LocalGame(alternative, 1.0)
    return (Commitment.of_choice(local, choice) for choice in local.choices())


def _read_rule(local: LocalGame, rule: Rule) -> dict[int, dict[int, float]]:
    """Return, for each state, the probability of each action's position."""
    mdp = local.mdp
    number = {name: state for state, name in enumerate(local.alternative.state_names)}
    action_probs = {state: {0: 1.0} for state, actions in enumerate(mdp.actions) if len(actions) == 1}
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
        action_probs[state] = {position: prob for position, prob in zip(chances, probs, strict=True) if prob > 0}
    return action_probs
