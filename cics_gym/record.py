"""Immutable dataclasses whose fields are their file format."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from cics_gym import fields
from cics_gym.errors import CICSError, located

CACHED = ("mdp", "_reading", "_selections")


class Record:
    """A record is a frozen dataclass that validates in `__post_init__` and maps to one JSON object."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _set(self, **cleaned: Any) -> None:
        for name, content in cleaned.items():
            object.__setattr__(self, name, content)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what we cache on a record, which would name internal modules in a pickle."""
        return {name: each for name, each in vars(self).items() if name not in CACHED}

    @classmethod
    def from_fields(cls, raw: Any) -> Self:
        declared = dataclasses.fields(cls)
        required = [field.name for field in declared if field.default is field.default_factory is dataclasses.MISSING]
        optional = [field.name for field in declared if field.name not in required]
        content = dict(fields.record(raw, required, optional))
        if not is_ours(cls):  # a file may give any number as text
            for field in declared:
                if field.type in (float, "float") and field.name in content:
                    content[field.name] = fields.value(content[field.name], field.name)
                elif field.type in (int, "int") and field.name in content:
                    content[field.name] = fields.integer(content[field.name], field.name, least=-(2**63))
        return cls(**content)

    @classmethod
    def read(cls, raw: Any, field: str) -> Self:
        """Read a nested field, which is given as an object of this class or as its JSON form."""
        with located(field):
            return raw if isinstance(raw, cls) else cls.from_fields(raw)

    def to_dict(self) -> dict[str, Any]:
        contents = [(field, getattr(self, field.name)) for field in dataclasses.fields(self)]
        return {field.name: plain(content) for field, content in contents if not (content is field.default is None)}


def is_ours(kind: type) -> bool:
    """Say whether this package defines the class. Our own classes check themselves, and users' get more checks."""
    return kind.__module__.partition(".")[0] == "cics_gym"


def register_type(registry: dict[str, Any], added: Any, base: type) -> None:
    """Enter a class under its `type`. Only the same class, as when its module is reloaded, may replace one."""
    if not (isinstance(added, type) and issubclass(added, base) and "__dataclass_fields__" in vars(added)):
        raise CICSError(f"expected a frozen dataclass that derives from {base.__name__}, got {added!r}")
    name = fields.text(vars(added).get("type"), f"{added.__name__}.type")
    if repr(registry.get(name, added)) != repr(added):
        raise CICSError(f"{added.__name__}.type: {name!r} is taken by {registry[name].__name__}")
    registry[name] = added


def plain(content: Any) -> Any:
    """Return `content` as strict JSON data, in which infinity has to be a text."""
    if isinstance(content, Record):
        return content.to_dict()
    if isinstance(content, Mapping):
        return {key: plain(item) for key, item in content.items()}
    if isinstance(content, tuple | list):
        return [plain(item) for item in content]
    if isinstance(content, float) and math.isinf(content):
        return str(content)
    return content
