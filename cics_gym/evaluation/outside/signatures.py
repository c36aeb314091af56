"""Reading from a policy's signature how to hand it observations, masks and its recurrent state."""

import inspect
import sys
from collections.abc import Callable
from inspect import Parameter
from typing import Any

from cics_gym.errors import CICSError

MASK_NAMES = ("action_masks", "action_mask", "masks", "mask")
PREDICT_NAMES = ("state", "episode_start", "deterministic")
FUNCTION_FORM = "function(observation, mask)"
MODULE_FORM = "forward(observations) or forward(observations, masks)"
PREDICT_FORM = "predict(observation, state=None, episode_start=None, deterministic=False, action_masks=None)"
ANYTHING = inspect.signature(lambda *args, **kwargs: None)
# From Python 3.14 on, a signature evaluates its annotations, which may use names that only a type checker has.
UNEVALUATED: dict[str, Any] = {}
if sys.version_info >= (3, 14):
    import annotationlib

    UNEVALUATED = {"annotation_format": annotationlib.Format.FORWARDREF}


def of(function: Callable[..., Any]) -> inspect.Signature:
    try:
        return inspect.signature(function, **UNEVALUATED)
    except (TypeError, ValueError):  # compiled code may not say
        return ANYTHING


def of_module(module: Any) -> inspect.Signature:
    """Return the signature of a module's `forward`, looking through tracing, `torch.compile` and `DataParallel`."""
    if schema := getattr(module.forward, "schema", None):
        given = [(each.name, None if each.has_default_value() else Parameter.empty) for each in schema.arguments[1:]]
        return inspect.Signature([Parameter(x, Parameter.POSITIONAL_OR_KEYWORD, default=y) for x, y in given])
    signature, children = of(module.forward), list(module.children())
    return of_module(children[0]) if len(children) == 1 and not _named(signature) else signature


def _named(signature: inspect.Signature) -> list[Parameter]:
    return [each for each in signature.parameters.values() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


def _fits(signature: inspect.Signature, positional: int, *keywords: str) -> bool:
    try:
        signature.bind(*[None] * positional, **dict.fromkeys(keywords))
    except TypeError:
        return False
    return True


def _misfit(signature: inspect.Signature, form: str) -> CICSError:
    return CICSError(f"policy: expected {form}, got the parameters ({', '.join(signature.parameters)})")


def takes_no_arguments(function: Callable[..., Any]) -> bool:
    return _fits(of(function), 0)


def takes_one_argument(function: Callable[..., Any]) -> bool:
    return _fits(of(function), 1)


def has_room_for_state(signature: inspect.Signature) -> bool:
    """Say whether the signature takes more than observations and masks, as a recurrent network's `forward` would."""
    return any(each.name not in MASK_NAMES for each in _named(signature)[1:])


def with_mask(function: Callable[..., Any], signature: inspect.Signature, form: str) -> Callable[[Any, Any], Any]:
    """Make `function`, which has this signature, into one of an observation and a mask."""
    names = [each.name for each in _named(signature)]
    mask_name = next((name for name in MASK_NAMES if name in names), None)
    if mask_name and names[1:2] == [mask_name] and _fits(signature, 2):
        return function
    if mask_name and _fits(signature, 1, mask_name):
        return lambda observation, mask: function(observation, **{mask_name: mask})
    if mask_name and names[0] == mask_name and _fits(signature, 2):
        return lambda observation, mask: function(mask, observation)
    if form == MODULE_FORM and len(names) == 1 and _fits(signature, 1):
        return lambda observation, _: function(observation)
    # A module's optional second argument may as well be its hidden state.
    unclear = form == MODULE_FORM and len(names) > 1 and _fits(signature, 1)
    if mask_name or unclear or not _fits(signature, 2) or set(names[1:2]) & set(PREDICT_NAMES):
        raise _misfit(signature, form)
    return function


class PredictSignature:
    """A predict signature says which of MaskablePPO's arguments a `predict` takes, and what it calls the mask."""

    def __init__(self, predict: Callable[..., Any]) -> None:
        signature = of(predict)
        names = [each.name for each in _named(signature)]
        takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
        self.mask_name = next((name for name in MASK_NAMES if name in names), MASK_NAMES[0] if takes_any else None)
        self._named = [name for name in PREDICT_NAMES if name in names]
        self._takes_any = takes_any
        unfed = [name for name in names[1:] if name != self.mask_name and any(w in name for w in ("mask", "legal"))]
        if unfed or not _fits(signature, 1, *self._named, *filter(None, [self.mask_name])):
            raise _misfit(signature, PREDICT_FORM)

    @property
    def takes_state(self) -> bool:
        return self._takes_any or "state" in self._named

    def keywords(self, masks: Any, state: Any, starts: Any, deterministic: bool) -> dict[str, Any]:
        offered = {"state": state, "episode_start": starts, "deterministic": deterministic}
        # What takes any keyword may pass them on to something stricter, so it gets a state only once it has one.
        unnamed = [] if not self._takes_any else ["deterministic"] if state is None else PREDICT_NAMES
        keywords = {name: offered[name] for name in (*self._named, *unnamed)}
        return keywords | ({self.mask_name: masks} if self.mask_name else {})
