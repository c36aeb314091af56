"""Policies for the independent instance that is fitted to the training cases, played on real ones."""

from collections.abc import Sequence

import numpy as np

from cics_gym.baselines.own_rules import RulePolicy
from cics_gym.baselines.policy import Odds, Policy, draw
from cics_gym.baselines.recorded.marginals import marginals_of
from cics_gym.baselines.recorded.rule import CaseRule, Seen
from cics_gym.errors import LimitError
from cics_gym.kernels.arrays import Array, Ints
from cics_gym.model.cases import Cases
from cics_gym.model.game import ACCEPT, ACCEPTED, STOP, Move, State
from cics_gym.text import number_text
from cics_gym.theory.analysis import Analysis


class IndependentModel:
    def __init__(self, train: Cases) -> None:
        self.analysis, self._sign = Analysis(train.instance), train.sign
        # Each box has its values in rising order, and the state that has each.
        self._boxes: list[tuple[Array, Ints]] = []
        for mdp in self.analysis.game.mdps:
            states = 1 + np.argsort(mdp.values[1:])
            self._boxes.append((np.array(mdp.values)[states], states))

    def states(self, seen: Seen) -> Ints:
        """Return each box's state, accepted or not. A value that training never saw gets the state of the nearest."""
        columns = [
            states[np.searchsorted((values[:-1] + values[1:]) / 2, self._sign * column)]
            for (values, states), column in zip(self._boxes, seen.values.T, strict=True)
        ]
        return np.where(seen.opened, np.transpose(columns), 0)


def independent_model(train: Cases) -> IndependentModel:
    return train.fitted(IndependentModel, IndependentModel)


def promised_value(train: Cases) -> float | None:
    """Return the independent model's value of `index` with the cases' own sign, or None if it cannot be exact."""
    try:
        analysis = independent_model(train).analysis
        promise = analysis.potential.estimate(analysis.game.start, 0)
    except LimitError:
        return None
    return promise.signed(train.sign).value if promise.exact else None


class WeitzmanRule(CaseRule):
    """Weitzman's rule is the index policy, optimal in the independent model. It compares values exactly as recorded."""

    def __init__(self, train: Cases) -> None:
        super().__init__(train)
        self._indices = marginals_of(train).indices

    def act(self, seen: Seen, rng: np.random.Generator) -> Ints:
        return self.by_least(np.where(seen.opened, seen.values, self._indices), seen)


class UniformRule(CaseRule):
    def act(self, seen: Seen, rng: np.random.Generator) -> Ints:
        masks = seen.legal(self.may_stop)
        return (masks * (1 + rng.random(masks.shape))).argmax(axis=1)


class InstanceRule(CaseRule):
    """An instance rule plays any other policy for the independent instance, and knows only that instance's states.

    Classical boxes leave no local choice, so a policy has no coins or other memory to carry from move to move.
    """

    def __init__(self, train: Cases, policy: Policy) -> None:
        super().__init__(train)
        self._model, self._policy = independent_model(train), policy
        self._decided: dict[State, Odds] = {}

    def act(self, seen: Seen, rng: np.random.Generator) -> Ints:
        policy, local = self._policy, self._model.states(seen)
        states: list[State] = list(map(tuple, np.where(seen.accepted, ACCEPTED, local).tolist()))
        new = [state for state in dict.fromkeys(states) if state not in self._decided]
        points = [(state, policy.observe(policy.draw_initial_memory(rng), state)) for state in new]
        self._decided.update(zip(new, policy.decide_many(points), strict=True))
        moves = [draw(self._decided[state], coin) for state, coin in zip(states, rng.random(len(states)), strict=True)]
        return self._actions(moves, seen)

    def _actions(self, moves: Sequence[Move], seen: Seen) -> Ints:
        masks = seen.legal(self.may_stop)
        actions = masks.argmin(axis=1)  # for a learned policy's illegal move, any illegal action will do
        for row, move in enumerate(moves):
            if move == STOP:
                actions[row] = masks.shape[1] - 1
            elif move.alternative >= 0:
                actions[row] = 2 * move.alternative + (move.slot == ACCEPT)
        return actions


class RegisteredRule(InstanceRule):
    """A registered rule is a user's own. It reads states by their names, so it is told every value as recorded."""

    _policy: RulePolicy

    def act(self, seen: Seen, rng: np.random.Generator) -> Ints:
        policy, moves = self._policy, []
        states = np.where(seen.accepted, ACCEPTED, self._model.states(seen)).tolist()
        for state, values in zip(states, (policy.game.sign * seen.values + 0.0).tolist(), strict=True):
            known = [
                "accepted" if local == ACCEPTED else f"opened {number_text(value)}" if local else "closed"
                for local, value in zip(state, values, strict=True)
            ]
            moves.append(draw(policy.decide_on(tuple(state), known), rng.random()))
        return self._actions(moves, seen)
