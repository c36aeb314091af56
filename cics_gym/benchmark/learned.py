"""Policies that see only observations and masks: networks, SB3 models and plain functions."""

import dataclasses
import inspect
import operator
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.baselines.walk import ILLEGAL
from cics_gym.envs.layout import OBSERVATIONS, Layout
from cics_gym.envs.observer import Observer
from cics_gym.errors import CICSError
from cics_gym.model.game import Game, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.tables import Array

BATCH = 4096
# Before a function's answers are taken as fixed, it is asked this many times again.
REPEATS = 1000


@runtime_checkable
class Predictor(Protocol):
    """Anything with MaskablePPO's `predict`. It must accept a batch."""

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[Any, Any]: ...


@runtime_checkable
class LaidOut(Protocol):
    """A predictor that says which observation columns it reads."""

    def layout_for(self, n: int) -> Layout: ...

    def action_probabilities(self, observations: Array, masks: Array) -> Array: ...


class ObservingPolicy(Policy):
    """`answer` maps a batch of observations and masks to an action, or a row of probabilities, for each."""

    def __init__(self, analysis: Analysis, observer: Observer, answer: Callable[[Array, Array], Sequence[Any]]) -> None:
        super().__init__(analysis)
        self._observer, self._answer = observer, answer

    def decide(self, state: State, memory: Memory) -> Odds:
        return self.decide_many([(state, memory)])[0]

    def decide_many(self, points: Sequence[tuple[State, Memory]]) -> list[Odds]:
        decisions = []
        for first in range(0, len(points), BATCH):
            observations, masks = self._observer.observe([state for state, _ in points[first : first + BATCH]])
            answers = self._answer(observations, masks.copy())
            decisions += [self._odds(answer, mask) for answer, mask in zip(answers, masks, strict=True)]
        return decisions

    def _odds(self, answer: Any, mask: Array) -> Odds:
        layout, given = self._observer.layout, np.asarray(answer)
        if given.size == 1 and given.dtype.kind in "iu":
            action = operator.index(given.item())
            if not 0 <= action < len(mask):
                raise CICSError(f"policy: returned {action}, but actions run from 0 to {len(mask) - 1}")
            return [(layout.decode(action) if mask[action] else ILLEGAL, 1.0)]
        if (
            given.shape != mask.shape
            or given.dtype.kind not in "iuf"
            or not (given >= 0).all()
            or abs(given.sum() - 1) > 1e-4
        ):
            raise CICSError(f"policy: must return an action, or {len(mask)} probabilities that sum to 1")
        chances = given.astype(np.float64) / given.sum(dtype=np.float64)
        odds = [
            (layout.decode(action), float(chances[action])) for action in np.flatnonzero(mask & (chances > 0)).tolist()
        ]
        return [*odds, (ILLEGAL, forbidden)] if (forbidden := float(chances[~mask].sum())) else odds


class RecheckedPolicy(Policy):
    """A user's function may flip coins of its own, and one answer per state would then give a wrong "exact" value."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self._answers: dict[State, Odds] = {}

    @abstractmethod
    def ask(self, points: Sequence[tuple[State, Memory]]) -> list[Odds]: ...

    def decide(self, state: State, memory: Memory) -> Odds:
        return self.decide_many([(state, memory)])[0]

    def decide_many(self, points: Sequence[tuple[State, Memory]]) -> list[Odds]:
        decisions = self.ask(points)
        if not self.erratic:
            pairs = zip(points, decisions, strict=True)
            self.erratic = any(self._answers.setdefault(state, odds) != odds for (state, _), odds in pairs)
        return decisions

    def ask_again(self) -> None:
        """Go round every state asked so far, at least once and for at least REPEATS questions."""
        self.decide_many([(state, None) for state in self._answers] * -(-REPEATS // len(self._answers)))


class FunctionPolicy(RecheckedPolicy):
    def __init__(self, analysis: Analysis, observer: Observer, function: Callable[[Array, Array], Any]) -> None:
        super().__init__(analysis)
        self._asked = ObservingPolicy(analysis, observer, lambda seen, masks: list(map(function, seen, masks)))

    def ask(self, points: Sequence[tuple[State, Memory]]) -> list[Odds]:
        return self._asked.decide_many(points)


def predictor_policy(analysis: Analysis, model: Predictor, layout: Layout | None, deterministic: bool) -> Policy:
    game = analysis.game
    if isinstance(model, LaidOut):
        layout = model.layout_for(game.n)
    observer = Observer(game, layout=layout) if layout else _infer_observer(game, model)
    parameters = inspect.signature(model.predict).parameters
    masked = "action_masks" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())

    def masking(masks: Array) -> dict[str, Array]:
        return {"action_masks": masks} if masked else {}

    def actions(observations: Array, masks: Array) -> Any:
        return model.predict(observations, deterministic=deterministic, **masking(masks))[0]

    def probabilities(observations: Array, masks: Array) -> Any:
        if isinstance(model, LaidOut):
            return model.action_probabilities(observations, masks)
        tensor, _ = network.obs_to_tensor(observations)
        return network.get_distribution(tensor, **masking(masks)).distribution.probs.detach().cpu().numpy()

    network: Any = getattr(model, "policy", None)
    has_distribution = hasattr(network, "get_distribution")
    policy = ObservingPolicy(analysis, observer, probabilities if has_distribution and not deterministic else actions)
    policy.erratic = not deterministic and not has_distribution
    return policy


def _infer_observer(game: Game, model: Any) -> Observer:
    """Tell from a model's spaces which observation it was trained on, and for how many alternatives."""
    if not hasattr(model, "observation_space"):
        return Observer(game)
    wanted = (getattr(model.observation_space, "shape", None), getattr(model.action_space, "n", None))
    for observation in OBSERVATIONS:
        own = Observer(game, observation).layout
        layout = dataclasses.replace(own, n=max(own.n, (int(wanted[1] or 0) - 1) // (own.slots + 1)))
        if wanted == ((layout.size,), layout.actions):
            return Observer(game, layout=layout)
    raise CICSError(
        f"policy: its observation shape {wanted[0]} and {wanted[1]} actions do not fit this instance; "
        "pass the environment that it was trained on as env="
    )
