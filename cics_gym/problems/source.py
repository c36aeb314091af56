"""Where episodes come from: a pool of alternatives, compiled once, and templates that say how to combine them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cics_gym.errors import CICSError
from cics_gym.model.alternative import Alternative
from cics_gym.model.constraints import CONSTRAINTS
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.instance import Instance


class Template(NamedTuple):
    """A template is a constraint, and for each of its positions the part of the pool that may fill it."""

    constraint: Constraint
    positions: Sequence[range]
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """An episode draws a template, then an alternative for each position; with `shuffle`, in random order."""

    pool: Sequence[Alternative]
    templates: Sequence[Template]
    objective: str
    shuffle: bool = False

    @classmethod
    def of(cls, instances: Sequence[Instance]) -> "Source":
        pool: list[Alternative] = []
        templates = []
        for position, instance in enumerate(instances):
            if instance.objective != instances[0].objective:
                raise CICSError(f"instance[{position}]: objective: differs from that of instance[0]")
            opaque = not {instance.constraint.type, instances[0].constraint.type}.issubset(CONSTRAINTS)
            if opaque and instance.constraint != instances[0].constraint:
                raise CICSError(
                    f"instance[{position}]: constraint: an observation cannot describe a function, "
                    "so all instances must share it"
                )
            positions = [range(len(pool) + i, len(pool) + i + 1) for i in range(instance.n)]
            templates.append(Template(instance.constraint, positions, instance.name))
            pool += instance.alternatives
        return cls(pool, templates, instances[0].objective)

    @classmethod
    def joined(cls, sources: Sequence["Source"]) -> "Source":
        """Join the sources, repeating templates so that each source is drawn about equally often."""
        if len({each.objective for each in sources}) > 1:
            raise CICSError("envs: must all have the same objective")
        pool: list[Alternative] = []
        templates, most = [], max(len(each.templates) for each in sources)
        for each in sources:
            for constraint, positions, name in each.templates:
                moved = [range(len(pool) + position.start, len(pool) + position.stop) for position in positions]
                templates += [Template(constraint, moved, name)] * round(most / len(each.templates))
            pool += each.pool
        return cls(pool, templates, sources[0].objective, any(each.shuffle for each in sources))

    @property
    def sign(self) -> float:
        return 1.0 if self.objective == "min" else -1.0

    def instance(self, template: int, members: Sequence[int]) -> Instance:
        constraint, positions, name = self.templates[template]
        return Instance([self.pool[at] for at in members[: len(positions)]], constraint, self.objective, name)
