"""Gymnasium specs that can be written as JSON whatever form their arguments were given in."""

import dataclasses
from typing import Self

from gymnasium.envs.registration import EnvSpec


class StorableSpec(EnvSpec):
    """A storable spec keeps its arguments as they were given, and turns them into plain data in `to_json`.

    Gymnasium's wrappers deep-copy the spec beneath them, so they keep this class.
    """

    @classmethod
    def of(cls, spec: EnvSpec) -> Self:
        return cls(**{field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init})

    def to_json(self) -> str:
        # The import is deferred because registering the IDs makes specs, and must load nothing heavy.
        from cics_gym.envs.plain_spec import plain_spec

        return EnvSpec.to_json(plain_spec(self))

    def __eq__(self, other: object) -> bool:
        """A dataclass equals only its own class, but `EnvSpec.from_json` returns the base class."""
        if not isinstance(other, EnvSpec):
            return NotImplemented
        return all(getattr(self, field.name) == getattr(other, field.name) for field in dataclasses.fields(self))


class SpecAttribute:
    """Gymnasium assigns an environment's `spec` after construction. This descriptor keeps it as a `StorableSpec`."""

    def __get__(self, env: object, owner: type | None = None) -> EnvSpec | None:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: object, spec: EnvSpec | None) -> None:
        vars(env)["spec"] = StorableSpec.of(spec) if isinstance(spec, EnvSpec) else spec
