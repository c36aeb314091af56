"""What a policy would be shown in any state, worked out from the wrappers without stepping them."""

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

# Observation wrappers whose result is known to depend on nothing but their input and their frozen statistics.
PURE_WRAPPERS = (
    *("VecNormalize", "NormalizeObservation", "FlattenObservation", "ReshapeObservation"),
    *("DtypeObservation", "RescaleObservation", "FilterObservation"),
)


class Sight(NamedTuple):
    """One row per state."""

    observations: Any
    masks: Array
    actions: Ints  # the bare environment's action for each one that the policy can pick


Stage = Callable[[Sight, Sequence[State], Sequence[Coins]], Sight]


class Lens:
    """`wrappers` are listed outermost first.

    A wrapper that we cannot read is `presumed` to change nothing, and one that runs the user's function is
    `unproven`. Real episodes must bear out either guess before a value rests on it.
    """

    def __init__(self, game: Game, layout: Layout, wrappers: Sequence[Any] = ()) -> None:
        self.observer, self.layout = Observer(game, layout=layout), layout
        self.view: CommittedView | None = None
        self.presumed = [type(each).__name__ for each in reversed(wrappers) if may_change_play(each)]
        self.unproven: list[str] = []
        self._stages = [stage for wrapper in reversed(wrappers) if (stage := self._stage_of(wrapper))]

    def look(self, states: Sequence[State], coins: Sequence[Coins]) -> Sight:
        observations, masks = self.observer.observe(states)
        sight = Sight(observations, masks, np.broadcast_to(np.arange(self.layout.actions), masks.shape))
        for stage in self._stages:
            sight = stage(sight, states, coins)
        return sight

    def _stage_of(self, wrapper: Any) -> Stage | None:
        kind = type(wrapper)
        if is_transparent(wrapper):
            return None
        if kind is CommittedView and self.view is None:
            self.view = wrapper
            return self._committed
        if kind.__module__.startswith("cics_gym.") and hasattr(kind, "with_mask"):
            return lambda sight, *_: sight._replace(observations=wrapper.with_mask(sight.observations, sight.masks))
        if not is_observation_wrapper(wrapper):
            return None
        if library_name(wrapper) not in PURE_WRAPPERS:
            self.unproven.append(kind.__name__)
        change = _observation_change(wrapper)
        return lambda sight, *_: sight._replace(observations=change(sight.observations, len(sight.masks)))

    def _committed(self, sight: Sight, states: Sequence[State], coins: Sequence[Coins]) -> Sight:
        assert self.view is not None
        points = zip(sight.observations, states, coins, strict=True)
        observations, actions = batches.stacked([self.view.present(*point, self.observer.scale) for point in points])
        return Sight(observations, np.take_along_axis(sight.masks, actions, axis=1), actions)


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
