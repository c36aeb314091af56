"""Reading what a policy returns as the chance of each action."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array

RETURNS = ("actions", "probabilities", "logits")
# Batches of different sizes round a network's sums differently.
SAME_CHANCE = 1e-5
Chances = list[tuple[int, float]]


def as_array(answer: Any) -> Array:
    """Convert an answer to an array. A tensor or a torch distribution is read without importing torch."""
    answer = getattr(answer, "probs", answer)
    if hasattr(answer, "detach"):
        answer = answer.detach().cpu()
        answer = (answer.double() if answer.is_floating_point() else answer).numpy()
    try:
        return np.asarray(answer)
    except (ValueError, TypeError, RuntimeError):  # a ragged tuple, or tensors inside a list
        return np.array(None)


def are_probabilities(row: Array) -> bool:
    return bool((row >= 0).all() and abs(row.sum() - 1) <= 1e-4)


def read_answer(answer: Any, mask: Array, returns: str, deterministic: bool) -> Chances:
    """Return the chance of each action. `returns` says how to read a number per action; a lone action always works."""
    given = as_array(answer)
    if given.size == 1 and given.dtype.kind in "iu":
        if not 0 <= given.item() < len(mask):
            raise CICSError(f"policy: returned {given.item()}, but actions run from 0 to {len(mask) - 1}")
        return [(given.item(), 1.0)]
    if given.shape == mask.shape and given.dtype.kind in "iuf":
        if returns == "probabilities" and are_probabilities(given):
            return _positive(given.astype(np.float64))
        if returns == "logits":
            return _from_logits(np.where(mask, given, -np.inf).astype(np.float64), deterministic)
    other = {"probabilities": f", or {len(mask)} probabilities that sum to 1", "logits": f", or {len(mask)} logits"}
    shape = f"{given.dtype} of shape {given.shape}" if given.dtype.kind in "iufb" else type(answer).__name__
    hint = "; for logits, use cics_gym.adapt(policy, returns='logits')" if given.shape == mask.shape else ""
    raise CICSError(f"policy: must return an action{other.get(returns, '')}, got {shape}{hint}")


@functools.cache
def surely(action: int) -> Chances:
    """Equal answers share one list, since millions of small lists would keep the garbage collector busy."""
    return [(action, 1.0)]


def sure_actions(rows: Array, masks: Array, returns: str, deterministic: bool) -> list[int] | None:
    """Read a whole batch at once, if it plainly gives one action in each row."""
    if rows.shape == masks.shape and rows.dtype.kind == "f" and returns == "logits" and deterministic:
        legal = np.where(masks, rows, -np.inf)
        return legal.argmax(axis=1).tolist() if np.isfinite(legal.max(axis=1)).all() else None
    are_actions = rows.ndim == 1 and rows.dtype.kind in "iu" and 0 <= rows.min() <= rows.max() < masks.shape[1]
    return rows.tolist() if are_actions else None


def _from_logits(logits: Array, deterministic: bool) -> Chances:
    if not np.isfinite(logits.max()):
        raise CICSError(f"policy: the greatest logit of a legal action is {logits.max()}")
    return [(int(logits.argmax()), 1.0)] if deterministic else _positive(np.exp(logits - logits.max()))


def _positive(weights: Array) -> Chances:
    actions = np.flatnonzero(weights)
    return list(zip(actions.tolist(), (weights[actions] / weights.sum()).tolist(), strict=True))


def same_chances(one: Sequence[tuple[Any, float]], other: Sequence[tuple[Any, float]]) -> bool:
    if one == other:
        return True
    first, second = dict(one), dict(other)
    return all(math.isclose(first.get(x, 0), second.get(x, 0), abs_tol=SAME_CHANCE) for x in {*first, *second})
