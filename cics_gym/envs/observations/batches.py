"""Batches of observations, which wrappers may have turned into dicts or tuples of arrays."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cics_gym.kernels.arrays import Array


def mapped(change: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply `change` to the arrays that stand at the same place in each observation."""
    if isinstance(first, Mapping):
        return {key: mapped(change, first[key], *[each[key] for each in others]) for key in first}
    if isinstance(first, tuple):
        return tuple(mapped(change, *parts) for parts in zip(first, *others, strict=True))
    return change(first, *others)


def arrays_in(observation: Any) -> list[Array]:
    if isinstance(observation, Mapping):
        return [array for key in sorted(observation, key=str) for array in arrays_in(observation[key])]
    if isinstance(observation, tuple):
        return [array for part in observation for array in arrays_in(part)]
    return [np.asarray(observation)]


def stacked(observations: Sequence[Any]) -> Any:
    return mapped(lambda *parts: np.stack(parts), *observations)


def picked(batch: Any, which: Any) -> Any:
    """Return a copy of one observation, or of the smaller batch that a slice or a list of positions picks."""
    return mapped(lambda array: np.array(array[which]), batch)


def are_close(one: Any, other: Any) -> bool:
    """Say whether two observations are equal up to the rounding of float32."""
    ours, theirs = arrays_in(one), arrays_in(other)
    if [array.shape for array in ours] != [array.shape for array in theirs]:
        return False
    return all(np.allclose(a, b, rtol=1e-5, atol=1e-6, equal_nan=True) for a, b in zip(ours, theirs, strict=True))
