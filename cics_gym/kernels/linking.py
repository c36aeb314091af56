"""One source for both tiers: each runs the same code objects, with the global names bound to its own versions."""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any


class Linker:
    """A linker copies functions to see each global as `translate` gives it, and `builtins` before Python's own."""

    def __init__(self, translate: Callable[[Any], Any], **builtins: Any) -> None:
        self._translate, self._builtins = translate, builtins

    def link(self, function: Any) -> FunctionType:
        scope = function.__globals__
        used = {name: self._translate(scope[name]) for name in function.__code__.co_names if name in scope}
        copy = FunctionType(function.__code__, {"__name__": scope["__name__"], **self._builtins, **used})
        copy.__defaults__ = function.__defaults__
        return copy


@functools.cache
def reached_from(function: Any) -> frozenset[Any]:
    """List the function and all the kernels and steps that it may call, which are marked by having `sources`."""
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    callees = [source for each in named if callable(each) for source in getattr(each, "sources", ())]
    return frozenset([function]).union(*map(reached_from, callees))
