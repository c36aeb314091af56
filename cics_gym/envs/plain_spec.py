"""A spec's arguments as the plain data that JSON holds and that our constructors read back."""

import dataclasses
import enum
import numbers
import os
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec

from cics_gym.baselines.committing.committing_policy import CommittingPolicy, SemilocalPolicy
from cics_gym.errors import CICSError, NotStorableError
from cics_gym.record import Record
from cics_gym.theory.local.commitment import Commitment


def plain_spec(spec: EnvSpec) -> EnvSpec:
    """Return a spec that makes the same environment as `spec`, and holds nothing that JSON cannot."""
    arguments = dict(spec.kwargs)
    # `make_vec` keeps its `wrappers` among the arguments, and applies them after the spec's own.
    listed = [_wrapper_spec(each, f"wrappers[{i}]") for i, each in enumerate(arguments.pop("wrappers", ()))]
    wrappers = tuple(_plain_wrapper(each) for each in (*spec.additional_wrappers, *listed))
    return dataclasses.replace(spec, kwargs=_plain_arguments(arguments), additional_wrappers=wrappers)


def _wrapper_spec(wrapper: Any, field: str) -> WrapperSpec:
    keywords: dict[str, Any] = {}
    if isinstance(wrapper, partial) and not wrapper.args:
        wrapper, keywords = wrapper.func, wrapper.keywords
    if not (isinstance(wrapper, type) and issubclass(wrapper, gymnasium.Wrapper)):
        raise NotStorableError(f"{field}: only a wrapper class, or a partial of one with keywords, can be stored")
    return wrapper.wrapper_spec(**keywords)


def _plain_wrapper(wrapper: WrapperSpec) -> WrapperSpec:
    """Make our own wrappers' arguments plain. Other wrappers may not take a list in place of an array."""
    if wrapper.kwargs is None or not wrapper.entry_point.startswith("cics_gym."):
        return wrapper
    return dataclasses.replace(wrapper, kwargs=_plain_arguments(wrapper.kwargs))


def _plain_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _plain(given, name) for name, given in arguments.items()}


def _plain(given: Any, field: str) -> Any:
    if isinstance(given, np.generic | np.ndarray):
        given = given.tolist()
    if given is None or isinstance(given, str | int | float):
        return given
    if isinstance(given, numbers.Real):
        return float(given)
    if isinstance(given, os.PathLike):
        return os.fspath(given)
    if isinstance(given, enum.Enum):
        return _plain(given.value, field)
    if isinstance(given, Record):
        return _plain(_file_form(given, field), field)
    if isinstance(given, Commitment):
        return _only_rule(given, field)
    if isinstance(given, CommittingPolicy) and given.algorithm is None and not isinstance(given, SemilocalPolicy):
        return _plain(given.commitments, field)
    if isinstance(given, Mapping):
        return {key: _plain(item, f"{field}: {key}") for key, item in given.items()}
    if isinstance(given, Collection):
        return [_plain(item, f"{field}[{position}]") for position, item in enumerate(given)]
    raise NotStorableError(f"{field}: this {type(given).__name__} cannot be written as JSON")


def _file_form(record: Record, field: str) -> dict[str, Any]:
    try:
        return record.to_dict()
    except CICSError as error:  # it holds a function
        raise NotStorableError(f"{field}: {str(error).removeprefix(f'{field}: ')}") from None


def _only_rule(commitment: Commitment, field: str) -> dict[str, str]:
    (_, rule), *others = commitment.rules()
    if others:
        raise NotStorableError(f"{field}: a Commitment that flips coins cannot be written as JSON; give its rule")
    return rule
