"""The errors that bad input can cause. The command line prints any of them as one line."""

import importlib.util
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NoReturn

from cics_gym.pickling import public


@public
class CICSError(ValueError):
    """The input cannot be used, and the message names the field and the cause.

    It is a `ValueError`, and the base of every error that bad input causes.
    """


@public
class NotApplicableError(CICSError):
    """A policy or a guarantee is not defined for this instance, for the reason that the message gives."""


@public
class LimitError(CICSError):
    """A computation would pass a stated limit of size, time or memory."""


@public
class IllegalActionError(CICSError):
    """An action is not one that the environment can take.

    An action that the mask forbids raises it only under `illegal_action="raise"`. By default that ends the episode.
    """


class UnknownOptionError(CICSError, TypeError):
    """An environment was given a keyword argument that it does not take."""


class NotStorableError(CICSError, TypeError):
    """A spec cannot write an argument as JSON. It is a `TypeError`, since libraries that store specs catch that."""


class MissingExtraError(CICSError, ImportError):
    """A feature needs optional dependencies that are not installed."""


class Unavailable:
    """This stands in for a public name whose extra is missing, so that `help` works and only a use raises."""

    def __init__(self, name: str, reason: str) -> None:
        self.__name__, self.__doc__ = name, f"{name}: {reason}"

    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise MissingExtraError(self.__doc__)

    # These are called when it is used as a base class, and by `isinstance`.
    __mro_entries__ = __instancecheck__ = __subclasscheck__ = __call__

    def __getattr__(self, name: str) -> NoReturn:
        raise (AttributeError if name.startswith("_") else MissingExtraError)(self.__doc__)

    def __repr__(self) -> str:
        return f"<{self.__doc__}>"


@public
class CICSWarning(UserWarning):
    """The input was read, but only on an assumption that the message states."""


_PLACE = ContextVar("place", default="")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix `place` to our errors and warnings from inside the block, so that nested fields read as a path."""
    outer = _PLACE.set(f"{_PLACE.get()}{place}: ")
    try:
        yield
    except CICSError as error:
        raise type(error)(f"{place}: {error}") from None
    finally:
        _PLACE.reset(outer)


def warn(message: str) -> None:
    warnings.warn(_PLACE.get() + message, CICSWarning, stacklevel=2)


def require_extra(extra: str, module: str, feature: str) -> None:
    """Say which extra to install if `module` is missing."""
    if importlib.util.find_spec(module) is None:
        raise MissingExtraError(
            f"{feature} needs the '{extra}' extra: run pip install \".[{extra}]\" in a clone of cics-gym"
        )
