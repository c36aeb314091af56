"""Borrowing a user's environment, wrappers and all, to play one instance in it.

Every layer stays the object that it is, because the user's functions may refer to it. Only its attributes are
swapped for copies, and the originals come back afterwards, so statistics and running episodes are untouched.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

from gymnasium.vector import AutoresetMode

from cics_gym.baselines.policy import ILLEGAL
from cics_gym.envs.engine.core import Engine
from cics_gym.envs.engine.dynamics import AUTORESET
from cics_gym.envs.layers import RECORDERS, SPECTATORS, all_layers, inner_layers, is_bare_env, is_vector, library_name
from cics_gym.envs.observations.layout import Layout
from cics_gym.envs.observations.observer import Observer
from cics_gym.kernels.arrays import Array
from cics_gym.model.game import ACCEPT, Move, State
from cics_gym.problems.problem import Listed
from cics_gym.theory.analysis import Analysis

AnyEngine = TypeVar("AnyEngine", bound=Engine)
# Given what may follow a move, each with its chance, the state to go to.
Steering = Callable[[list[tuple[Any, float]]], State]


class RecordingEngine(Engine):
    """Plays one instance, and logs the moves that reach it in the first episode of its first few rows."""

    def __init__(self, analysis: Analysis, problem: Listed, layout: Layout, count: int, reward: str) -> None:
        super().__init__(problem, count, layout.observation, reward, "terminate", layout)
        self._analysis = analysis
        self.logs: list[list[tuple[State, Move]]] = []
        self.running: set[int] = set()
        self.was_copied = False
        self._steering: tuple[Steering, Observer] | None = None

    def analysis(self, e: int) -> Analysis:
        return self._analysis

    def record(self, rows: int, steering: tuple[Steering, Observer] | None = None) -> None:
        """Start new logs. With `steering`, it and not luck decides what the first row's moves reveal."""
        self.logs, self.running, self._steering = [[] for _ in range(rows)], set(range(rows)), steering

    def reset(self, which: Array | None = None) -> None:
        for e in list(self.running):
            if self.logs[e] and (which is None or which[e]):
                self.running.remove(e)  # abandoned by a wrapper, which leaves its log without an ending
        super().reset(which)

    def step(self, autoreset: int = 0) -> None:
        batch = self.batch
        before = {e: (self.state(e), batch.masks[e].copy()) for e in self.running}
        super().step(AUTORESET)  # the other rows only keep the vector moving
        for e, (state, mask) in before.items():
            action = int(batch.actions[e])
            move = self.layout.decode(action) if mask[action] else ILLEGAL
            self.logs[e].append((state, move))
            if batch.done[e]:
                self.running.remove(e)
            elif self._steering and move.slot != ACCEPT:
                self._steer(state, move, *self._steering)

    def _steer(self, state: State, move: Move, choose: Steering, observer: Observer) -> None:
        successor, i = choose(self._analysis.game.step(state, move).successors), move.alternative
        if successor != self.state(0):
            self.batch.seats["state"][0, i] = self.fixed.tables.first_state[i] + successor[i]
            self.batch.observations[:1], self.batch.masks[:1] = observer.observe([successor])

    def __deepcopy__(self, memo: dict[int, Any]) -> Engine:
        self.was_copied = True
        return super().__deepcopy__(memo)

    def __reduce__(self) -> tuple[Any, ...]:
        self.was_copied = True
        return super().__reduce__()


def borrowed(env: Any, analysis: Analysis, layout: Layout) -> AbstractContextManager[RecordingEngine]:
    """Inside, `env` plays only this instance."""
    problem = Listed([analysis.instance])
    return with_engines(env, lambda own: RecordingEngine(analysis, problem, layout, len(own.batch.done), own.reward))


@contextmanager
def with_engines(env: Any, stand_in: Callable[[Engine], AnyEngine]) -> Iterator[AnyEngine]:
    """Inside, `env` has a stand-in for each engine and frozen statistics. Yields its first sub-environment's engine."""
    layers = all_layers(env)
    originals = [vars(layer) for layer in layers]
    kept = {id(layer): layer for layer in layers}
    engines = []
    try:
        for layer, attributes in zip(layers, originals, strict=True):
            ours = is_bare_env(layer)
            layer.__dict__ = {name: _copy_if_possible(each, kept) for name, each in attributes.items()}
            if ours:
                layer.engine = stand_in(attributes["engine"])
                layer.render_mode = None
                if not is_vector(layer):
                    layer.observation_space, layer.action_space = layer.engine.spaces()
                engines.append(layer.engine)
            _quieten(layer)
        yield engines[0]
    finally:
        for layer, attributes in zip(layers, originals, strict=True):
            layer.__dict__ = attributes


def _copy_if_possible(attribute: Any, kept: dict[int, Any]) -> Any:
    try:
        return copy.deepcopy(attribute, dict(kept))
    except Exception:  # an open file or a lock, which then has to be shared
        return attribute


def _quieten(layer: Any) -> None:
    """Freeze running statistics, and go round the wrappers that would write logs or videos of our episodes."""
    name, own = library_name(layer), vars(layer)
    if name in (*RECORDERS, *SPECTATORS):
        (inner,) = inner_layers(layer)
        for method in ("reset", "step", "step_async", "step_wait"):
            if hasattr(type(layer), method):
                own[method] = _forwarding(inner, method)
    if "_update_running_mean" in own:
        own["_update_running_mean"] = False
    if "training" in own and "norm_obs" in own:
        own["training"] = False
    if name == "SyncVectorEnv":  # its other rows must restart by themselves
        own["autoreset_mode"] = AutoresetMode.NEXT_STEP


def _forwarding(inner: Any, method: str) -> Callable[..., Any]:
    return lambda *args, **kwargs: getattr(inner, method)(*args, **kwargs)
