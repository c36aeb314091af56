"""The constraints that can be stored, by their `type` in an instance file."""

from cics_gym.model.constraints.base import Constraint
from cics_gym.model.constraints.facility_location import FacilityLocation
from cics_gym.model.constraints.graphic import Graphic
from cics_gym.model.constraints.linear import Linear
from cics_gym.model.constraints.matching import Matching
from cics_gym.model.constraints.partition import Partition, Uniform
from cics_gym.model.constraints.set_cover import SetCover
from cics_gym.model.constraints.transversal import Transversal
from cics_gym.record import register_type

CONSTRAINTS: dict[str, type[Constraint]] = {
    constraint.type: constraint
    for constraint in (Uniform, Partition, Graphic, Transversal, Linear, Matching, SetCover, FacilityLocation)
}


def register_constraint(constraint: type[Constraint]) -> type[Constraint]:
    """Let instance files name a constraint of your own by its `type`. It can be used as a decorator.

    Args:
        constraint: A frozen dataclass that derives from `Constraint` or `Matroid` and sets `type`.

    Returns:
        The same class.

    Raises:
        CICSError: It is not such a class, or another constraint has its `type`.
    """
    register_type(CONSTRAINTS, constraint, Constraint)
    return constraint
