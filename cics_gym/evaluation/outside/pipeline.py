"""The observation pipeline, which works out what a policy would be shown in any state without stepping the wrappers."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from cics_gym.baselines.committing.joint_commitment import Coins
from cics_gym.envs.committed_view import CommittedView
from cics_gym.envs.layers import is_observation_wrapper, is_transparent, library_name, may_change_play
from cics_gym.envs.observations import batches
from cics_gym.envs.observations.layout import Layout
from cics_gym.envs.observations.observer import Observer
from cics_gym.kernels.arrays import Array, Ints
from cics_gym.model.game import Game, State

# The result of these observation wrappers is known to depend on nothing but their input and their frozen statistics.
PURE_WRAPPERS = (
    *("VecNormalize", "NormalizeObservation", "FlattenObservation", "ReshapeObservation"),
    *("DtypeObservation", "RescaleObservation", "FilterObservation"),
)


class PolicyInputs(NamedTuple):
    """A policy's inputs have one row per state."""

    observations: Any
    masks: Array
    actions: Ints  # the bare environment's action for each one that the policy can pick


Stage = Callable[[PolicyInputs, Sequence[State], Sequence[Coins]], PolicyInputs]


class ObservationPipeline:
    """A pipeline takes states to a policy's inputs through `wrappers`, which are listed outermost first.

    A wrapper that we cannot read is `presumed` to change nothing, and one that runs the user's function is `unproven`.
    Real episodes must bear out either guess before a value rests on it.
    """

    def __init__(self, game: Game, layout: Layout, wrappers: Sequence[Any] = ()) -> None:
        self.observer, self.layout = Observer(game, layout=layout), layout
        self.view: CommittedView | None = None
        self.presumed = [type(each).__name__ for each in reversed(wrappers) if may_change_play(each)]
        self.unproven: list[str] = []
        self._stages = [stage for wrapper in reversed(wrappers) if (stage := self._stage_of(wrapper))]

    def inputs_at(self, states: Sequence[State], coins: Sequence[Coins]) -> PolicyInputs:
        return self.wrapped(*self.observer.observe(states), states, coins)

    def wrapped(
        self, observations: Array, masks: Array, states: Sequence[State] = (), coins: Sequence[Coins] = ()
    ) -> PolicyInputs:
        """Pass bare observations through the wrappers. Only a `CommittedView` needs the states and its coins."""
        inputs = PolicyInputs(observations, masks, np.broadcast_to(np.arange(self.layout.actions), masks.shape))
        for stage in self._stages:
            inputs = stage(inputs, states, coins)
        return inputs

    def _stage_of(self, wrapper: Any) -> Stage | None:
        kind = type(wrapper)
        if is_transparent(wrapper):
            return None
        if kind is CommittedView and self.view is None:
            self.view = wrapper
            return self._committed
        if kind.__module__.startswith("cics_gym.") and hasattr(kind, "with_mask"):
            return lambda inputs, *_: inputs._replace(observations=wrapper.with_mask(inputs.observations, inputs.masks))
        if not is_observation_wrapper(wrapper):
            return None
        if library_name(wrapper) not in PURE_WRAPPERS:
            self.unproven.append(kind.__name__)
        change = _observation_change(wrapper)
        return lambda inputs, *_: inputs._replace(observations=change(inputs.observations, len(inputs.masks)))

    def _committed(self, inputs: PolicyInputs, states: Sequence[State], coins: Sequence[Coins]) -> PolicyInputs:
        assert self.view is not None
        points = zip(inputs.observations, states, coins, strict=True)
        observations, actions = batches.stacked([self.view.present(*point, self.observer.scale) for point in points])
        return PolicyInputs(observations, np.take_along_axis(inputs.masks, actions, axis=1), actions)


def _observation_change(wrapper: Any) -> Callable[[Any, int], Any]:
    """Give what an observation wrapper does to a batch of observations of a given size."""
    if library_name(wrapper) == "VecNormalize":
        return lambda observations, _: wrapper.normalize_obs(observations)
    return functools.partial(_one_by_one if isinstance(wrapper, gymnasium.Env) else _in_full_batches, wrapper)


def _one_by_one(wrapper: Any, observations: Any, size: int) -> Any:
    return batches.stacked([wrapper.observation(batches.picked(observations, row)) for row in range(size)])


def _in_full_batches(wrapper: Any, observations: Any, size: int) -> Any:
    """A vector wrapper takes exactly as many rows as it has environments, so the last batch is padded."""
    width = wrapper.num_envs
    picks = [np.arange(first, first + width) % size for first in range(0, size, width)]
    parts = [batches.picked(wrapper.observations(batches.picked(observations, each)), slice(None)) for each in picks]
    return batches.mapped(lambda *arrays: np.concatenate(arrays)[:size], *parts)
