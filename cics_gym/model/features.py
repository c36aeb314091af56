"""The numbers that describe an alternative or a constraint to a learning agent."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from cics_gym.pickling import public

T = TypeVar("T")


@public
@dataclass(frozen=True)
class Features(Generic[T]):
    """Features are the named observation columns that describe an alternative or a constraint to an agent.

    A column holds one number, or one for each state or alternative, as the method that returns it says.

    Args:
        money: Columns in the unit of values and costs. Observations divide them by the instance's largest amount.
        plain: Columns without a unit, which must lie from -1 to 1.
    """

    money: Mapping[str, T] = field(default_factory=dict)
    plain: Mapping[str, T] = field(default_factory=dict)


# A column of `Constants` is one number. A column of `Columns` has an entry for each state or alternative.
Constants = Features[float]
Columns = Features[Sequence[float]]


def numbered(name: str, items: Iterable[T]) -> dict[str, T]:
    return {f"{name}[{position}]": item for position, item in enumerate(items)}
