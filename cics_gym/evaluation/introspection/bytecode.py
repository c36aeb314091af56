"""Static analysis of bytecode, which tells what a user's function reads and changes without running it."""

import dis
import functools
from collections.abc import Iterable
from itertools import pairwise
from types import CodeType
from typing import NamedTuple

MUTATORS = {"append", "appendleft", "extend", "insert", "add", "update", "setdefault", "pop", "popleft", "remove"}
MUTATORS |= {"discard", "clear", "fill", "put", "add_", "copy_", "zero_"}


class Names(NamedTuple):
    mentioned: frozenset[str]  # every name and string
    globals: frozenset[str]
    imports: frozenset[str]
    foreign: frozenset[str]  # the attributes that it reads of anything but `self`
    changed: frozenset[str]  # the attributes that it assigns, or changes in place


@functools.lru_cache(maxsize=4096)
def names_in(code: CodeType) -> Names:
    """Collect the names in the code, and in the functions that are defined inside it."""
    steps = list(dis.get_instructions(code))
    loads = [(before, each) for before, each in pairwise(steps) if each.opname in ("LOAD_ATTR", "LOAD_METHOD")]

    def named_by(*operations: str) -> set[str]:
        return {each.argval for each in steps if each.opname in operations}

    def start(step: dis.Instruction) -> object:
        return step.positions and (step.positions.lineno, step.positions.col_offset)

    # In `self.counts[i] += 1` and `self.log.append(x)`, the attribute starts where the expression that changes it does.
    writes = {start(each) for each in steps if each.opname in ("STORE_SUBSCR", "STORE_SLICE", "STORE_ATTR")}
    writes |= {start(each) for _, each in loads if each.argval in MUTATORS}
    own = (
        {*code.co_names, *[each for each in code.co_consts if isinstance(each, str)]},
        named_by("LOAD_GLOBAL", "LOAD_NAME"),
        named_by("IMPORT_NAME"),
        {each.argval for before, each in loads if before.argval != "self"},
        named_by("STORE_ATTR") | {each.argval for _, each in loads if start(each) in writes},
    )
    nested = [names_in(each) for each in code.co_consts if isinstance(each, CodeType)]
    return Names(*[frozenset().union(*parts) for parts in zip(own, *nested, strict=True)])


def names_in_methods(kind: type, methods: Iterable[str]) -> Names:
    """Join the names in these methods and properties of a class, and in its others that they use."""
    waiting, found = list(methods), [Names(*[frozenset[str]()] * len(Names._fields))]
    for name in waiting:
        for member in [vars(base)[name] for base in kind.__mro__ if name in vars(base)]:
            if isinstance(code := getattr(getattr(member, "fget", member), "__code__", None), CodeType):
                found.append(names_in(code))
                waiting += found[-1].mentioned.difference(waiting, ["__init__"])
    return Names(*[frozenset().union(*parts) for parts in zip(*found, strict=True)])
