"""What tells one agent from another, in results, in reports, in a resumed run and in transcripts.

An agent is its code and its weights, and never its name. Seeds of one agent share the code, and may differ in weights.

| The agent is | Its code is | Its weights are |
|---|---|---|
| one of ours | `OURS`, since a released name keeps its behaviour | those that we ship |
| imported | its import path without the ID and the seed, and the user's files that it imports | its arrays or parts |
| a checkpoint | its recipe | the file |

A text player may live in a notebook, where it has no file. So transcripts know it by its `parts_of`, which are the code
of its functions and the settings that they read.
"""

import functools
import hashlib
import inspect
import io
import json
import os
import re
import sys
import sysconfig
from collections.abc import Collection, Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

SEED_FIELD, ID_FIELD = "{seed}", "{id}"
# Releases up to 0.3.0 did not record an agent's code.
OURS, UNKNOWN = "cics-gym", ""
# A library's object is read this many levels deep, which finds the name of the model inside a client or a pipeline.
LIBRARY_DEPTH = 2
# A player's parts are read after every call, so only about this many numbers of each array are.
SAMPLED_NUMBERS = 64
# This keeps a long chain of objects from overflowing the stack.
LONGEST_PATH = 40
_PLAIN = (str, bytes, int, float, complex, type(None), np.generic, os.PathLike, re.Pattern)


class Identity(NamedTuple):
    """An identity holds two digests. Rows are averaged only if `code` is the same."""

    code: str = OURS
    weights: str = ""


def digest(content: str | bytes) -> str:
    content = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    return hashlib.sha256(content).hexdigest()[:16]


def without_id_and_seed(path: str, env_id: str, seeds: Collection[int]) -> str:
    """Write a path with the fields for its ID and its seed, so that `load(1)` under the seed 1 is `load({seed})`."""
    around_ids = path.replace(env_id, ID_FIELD)
    if SEED_FIELD in path or len(seeds) != 1:
        return around_ids
    return re.sub(rf"(?<![^\W_]){next(iter(seeds))}(?![^\W_])|(?<=seed){next(iter(seeds))}\b", SEED_FIELD, around_ids)


def code_of_import(general_path: str, source: str) -> str:
    return digest(repr((general_path.replace(" ", ""), source)))


def code_of_recipe(recipe: Any, general_path: str) -> str:
    """Digest a checkpoint's recipe. If each ID has a checkpoint of its own, the ID that it trained on is left out."""
    ignored = ("name", "scramble", *["envs"] * (ID_FIELD in general_path))  # each seed may have a key of its own
    settings = {name: each for name, each in recipe.items() if name not in ignored} if isinstance(recipe, dict) else {}
    return digest(json.dumps(settings, sort_keys=True, default=str))


def label_of(name: str, code: str, codes: Collection[str]) -> str:
    """Name the line of one of the agents that share a name, whose codes are `codes`. Ours keeps the bare name."""
    if code == OURS or len(codes) == 1:
        return name
    if len(codes) == 2 and OURS in codes:
        return f"{name} (yours)"
    return f"{name} (code {code[:6] or 'unknown'})"


def parts_of(player: Any) -> dict[str, str]:
    """Digest each piece of a player's code, and each setting that this code names, under the path that leads to it."""
    reader = _PartReader()
    while True:  # an attribute counts once some code names it, and that code may be found after it
        names = len(reader.names)
        reader.seen.clear()
        parts = dict(reader.parts("player", player, LIBRARY_DEPTH))
        if len(reader.names) == names:
            return {path: digest(content)[:8] for path, content in parts.items()}


class _PartReader:
    def __init__(self) -> None:
        self.names, self.seen = {"__call__", "__init__", "forward", "predict"}, dict[int, Any]()

    def parts(self, path: str, obj: Any, depth: int) -> Iterator[tuple[str, str]]:
        if isinstance(obj, _PLAIN):
            yield path, repr(obj)
        elif id(obj) not in self.seen and not isinstance(obj, io.IOBase) and path.count(".") < LONGEST_PATH:
            self.seen[id(obj)] = obj
            if (content := self._content(path, obj, depth)) is not None:
                yield path, content
            for name, member, own_depth in self._members(obj, depth):
                yield from self.parts(f"{path}.{name}", member, own_depth)

    def _content(self, path: str, obj: Any, depth: int) -> str | None:
        """Describe what is not among the object's members."""
        if isinstance(obj, FunctionType) and _is_users(obj):
            return self._code_text(obj.__code__)
        if isinstance(obj, Mapping):
            obj = [(key, each) for key, each in obj.items() if not _is_name(key)]
        if isinstance(obj, list | tuple | set | frozenset):
            items = [repr(list(self.parts(f"{path}.", each, depth))) for each in obj]
            return repr(sorted(items) if isinstance(obj, set | frozenset) else items)
        if "torch" in sys.modules and isinstance(obj, sys.modules["torch"].nn.Module):
            return repr([_some_numbers(each) for each in obj.parameters() if not each.is_meta])
        if isinstance(obj, np.ndarray) and not obj.dtype.hasobject:
            return _some_numbers(obj)
        return obj.__qualname__ if isinstance(obj, FunctionType | type) else type(obj).__qualname__

    def _code_text(self, code: CodeType) -> str:
        def text_of(constant: Any) -> str:
            if isinstance(constant, CodeType):
                return self._code_text(constant)
            return repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)

        if code.co_name != "__init__":  # what only that names is not used in play
            self.names.update(code.co_names, [each for each in code.co_consts if isinstance(each, str)])
        return repr((code.co_code, code.co_names, list(map(text_of, code.co_consts))))

    def _members(self, obj: Any, depth: int) -> list[tuple[str, Any, int]]:
        """List what the object holds, each with the levels of libraries' objects that may still be read below it."""
        if isinstance(obj, Mapping):
            held = {key: each for key, each in obj.items() if _is_name(key)}
        elif isinstance(obj, functools.partial | MethodType | staticmethod | classmethod | property):
            names = ("func", "args", "keywords", "__func__", "__self__", "fget")
            held = {name.strip("_"): getattr(obj, name) for name in names if hasattr(obj, name)}
        elif isinstance(obj, FunctionType):
            held = _variables_of(obj)
        elif _is_users(obj):
            attributes = _attributes_of(obj)
            held = {name: each for name, each in attributes.items() if name in self.names or "__dict__" in self.names}
        else:
            return _library_members(obj, depth)
        return [(name, each, depth) for name, each in sorted(held.items())]


def _library_members(obj: Any, depth: int) -> list[tuple[str, Any, int]]:
    """List the public attributes of a library's object, and the function that it wraps, if it is a decorator."""
    if isinstance(obj, ModuleType | type) or not depth:
        return []
    held = getattr(obj, "__dict__", {})
    names = [name for name in sorted(held) if not name.startswith("_") or name == "__wrapped__"]
    return [(name, held[name], depth - (not _is_users(held[name]))) for name in names]


def _variables_of(function: FunctionType) -> dict[str, Any]:
    """Give a function's defaults and its closure, and if it is the user's, the globals that it names."""
    if not _is_users(function):
        return {"wrapped": function.__wrapped__} if hasattr(function, "__wrapped__") else _closure_of(function)
    codes = [function.__code__]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    named = {name for code in codes for name in code.co_names if not name.startswith("__")}
    used = {name: function.__globals__[name] for name in named & function.__globals__.keys()}
    defaults = {"defaults": (function.__defaults__, function.__kwdefaults__)}
    return used | vars(function) | _closure_of(function) | defaults


def _closure_of(function: FunctionType) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells if "empty" not in repr(cell)}


def _attributes_of(obj: Any) -> dict[str, Any]:
    """Give the attributes of the user's module, class or object, and those that it inherits from the user's classes."""
    kinds = () if isinstance(obj, ModuleType) else (obj if isinstance(obj, type) else type(obj)).__mro__
    found = {name: each for kind in reversed(kinds) if _is_users(kind) for name, each in vars(kind).items()}
    slots = {name: getattr(obj, name, None) for name, each in found.items() if inspect.ismemberdescriptor(each)}
    return found | slots | dict(getattr(obj, "__dict__", {}))


def _is_users(obj: Any) -> bool:
    """Say whether the object's code is neither Python's, nor an installed library's, nor ours."""
    owner = obj if isinstance(obj, FunctionType | type | ModuleType) else type(obj)
    name = owner.__name__ if isinstance(owner, ModuleType) else str(owner.__module__)
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    is_installed = name != "__main__" and file.startswith(_installation_folders())
    return not is_installed and name.partition(".")[0] not in (*sys.stdlib_module_names, "cics_gym")


@functools.cache
def _installation_folders() -> tuple[str, ...]:
    on_path = [each for each in sys.path if each.endswith("-packages")]
    return (*on_path, sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))


def _is_name(key: Any) -> bool:
    return isinstance(key, str) and key.isidentifier()


def _some_numbers(array: Any) -> str:
    flat = array.reshape(-1)
    return repr((tuple(array.shape), flat[:: max(1, len(flat) // SAMPLED_NUMBERS)].tolist()))
