"""The constraint as a learner may know it: read back from an observation's columns, or else handed over."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from cics_gym.envs.observations.layout import ACCEPTED_COLUMN, ROOM_COLUMN, Layout
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.constraints.facility_location import FacilityLocation
from cics_gym.model.constraints.graphic import Graphic
from cics_gym.model.constraints.linear import Linear
from cics_gym.model.constraints.matching import Matching
from cics_gym.model.constraints.partition import Partition, Uniform
from cics_gym.model.constraints.set_cover import SetCover
from cics_gym.model.constraints.transversal import Transversal
from cics_gym.record import is_ours


class Briefing(NamedTuple):
    """A briefing is all that a learner on the track "known-constraint" is told about an environment."""

    layout: Layout
    reward: str = "scaled"
    constraint: Constraint | None = None  # only if observations do not show it
    unit: float = 1.0  # what they usually divide that constraint's money by


def _capacity(blocks: Array) -> int:
    room = blocks[:, ROOM_COLUMN].max()
    return round(blocks[:, ACCEPTED_COLUMN].sum() + (1 / room if room else 0))


def _partition(blocks: Array, columns: Array) -> Constraint:
    groups = [np.flatnonzero(columns[:, 0] == each).tolist() for each in np.unique(columns)]
    return Partition(groups, [_capacity(blocks[members]) for members in groups])


def _labels(columns: Array) -> list[list[int]]:
    return [np.flatnonzero(row).tolist() for row in columns]


def _edges(columns: Array) -> list[tuple[int, int]]:
    return [(ends[0], ends[-1]) for ends in _labels(columns)]


def _vectors(columns: Array) -> list[list[float]]:
    """Undo the rounding to single precision, which would make dependent vectors independent."""
    return [[float(Fraction(entry).limit_denominator(2_000)) for entry in row] for row in columns.tolist()]


# Each kind has the start of its columns' names, and is made from the blocks and those columns.
_READERS: dict[str, tuple[str, Callable[[Array, Array], Constraint]]] = {
    "uniform": ("", lambda blocks, _: Uniform(_capacity(blocks))),
    "partition": ("group", _partition),
    "graphic": ("vertex", lambda _, columns: Graphic(_edges(columns))),
    "matching": ("vertex", lambda _, columns: Matching(_edges(columns))),
    "transversal": ("slot", lambda _, columns: Transversal(_labels(columns))),
    "linear": ("vector", lambda _, columns: Linear(_vectors(columns))),
    "set_cover": ("element", lambda _, columns: SetCover(_labels(columns))),
    "facility_location": ("distance", lambda _, columns: FacilityLocation(columns.tolist())),
}


def is_shown(constraint: Constraint) -> bool:
    return constraint.type in _READERS and is_ours(type(constraint))


def constraint_in(blocks: Array, layout: Layout) -> Constraint:
    """Read the constraint from the blocks of one instance's alternatives. Its money is in the observation's unit."""
    names = [column.name for column in layout.constraint]
    columns, kinds = blocks[:, blocks.shape[1] - len(names) :], layout.constraints
    kind = kinds[0] if len(kinds) == 1 else next(each for each in kinds if columns[0, names.index(f"is_{each}")])
    if kind not in _READERS:
        raise CICSError(f"observation: does not show a constraint of the kind {kind!r}; score the agent with evaluate")
    start, read = _READERS[kind]
    return read(blocks, columns[:, [name.startswith(start) for name in names]])
