"""Where episodes come from: a pool of alternatives, compiled once, and frames that say how to combine them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cics_gym.errors import CICSError
from cics_gym.model.alternative import Alternative
from cics_gym.model.constraints import CONSTRAINTS
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.instance import Instance


class Frame(NamedTuple):
    """A constraint, and for each of its places the part of the pool that may fill it."""

    constraint: Constraint
    places: Sequence[range]
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """An episode draws a frame, then an alternative for each place; with `shuffle`, in random order."""

    pool: Sequence[Alternative]
    frames: Sequence[Frame]
    objective: str
    shuffle: bool = False

    @classmethod
    def of(cls, instances: Sequence[Instance]) -> "Source":
        pool: list[Alternative] = []
        frames = []
        for position, instance in enumerate(instances):
            if instance.objective != instances[0].objective:
                raise CICSError(f"instance[{position}]: objective: differs from that of instance[0]")
            opaque = not {instance.constraint.type, instances[0].constraint.type}.issubset(CONSTRAINTS)
            if opaque and instance.constraint != instances[0].constraint:
                raise CICSError(
                    f"instance[{position}]: constraint: an observation cannot describe a function, "
                    "so all instances must share it"
                )
            places = [range(len(pool) + i, len(pool) + i + 1) for i in range(instance.n)]
            frames.append(Frame(instance.constraint, places, instance.name))
            pool += instance.alternatives
        return cls(pool, frames, instances[0].objective)

    @classmethod
    def joined(cls, sources: Sequence["Source"]) -> "Source":
        """Frames are repeated so that each source is drawn about equally often."""
        if len({each.objective for each in sources}) > 1:
            raise CICSError("envs: must all have the same objective")
        pool: list[Alternative] = []
        frames, most = [], max(len(each.frames) for each in sources)
        for each in sources:
            for constraint, places, name in each.frames:
                moved = [range(len(pool) + place.start, len(pool) + place.stop) for place in places]
                frames += [Frame(constraint, moved, name)] * round(most / len(each.frames))
            pool += each.pool
        return cls(pool, frames, sources[0].objective, any(each.shuffle for each in sources))

    @property
    def sign(self) -> float:
        return 1.0 if self.objective == "min" else -1.0

    def instance(self, frame: int, members: Sequence[int]) -> Instance:
        constraint, places, name = self.frames[frame]
        return Instance([self.pool[at] for at in members[: len(places)]], constraint, self.objective, name)
