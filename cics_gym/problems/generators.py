"""Random alternatives. A generator's fields are the keyword arguments of its environments.

Values lie between 0 and 10. Costs are set so that OPT uses every kind of action at 8 alternatives.
One generator's alternatives all have the same shape, and so the same observation columns.
"""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.model.alternative import Alternative
from cics_gym.model.families.additive import AdditiveBox, Part
from cics_gym.model.families.general import GeneralMDP
from cics_gym.model.families.optional_inspection import OptionalInspectionBox
from cics_gym.model.families.pandora import PandoraBox
from cics_gym.model.families.partial_inspection import PartialInspectionBox
from cics_gym.model.families.staged import NoisyTest, StagedBox
from cics_gym.model.families.weighing_scale import WeighingScale
from cics_gym.pickling import public
from cics_gym.problems.draws import Draws

MAX_COUNT = 1000


@public
@dataclass(frozen=True)
class Generator(ABC):
    """A generator draws the random alternatives of an environment.

    To add one, derive a frozen dataclass, give `__call__`, and pass an object of it to `register_generator`. Its fields
    become options of `gym.make`. Those annotated `int` must be from 1 to 1,000, and those annotated `float` must not be
    negative. Give every alternative the same shape, so that all share their observation columns.

    Args:
        support: The number of values in each distribution.
        cost_scale: A factor on every cost, which `__call__` is to apply.

    Attributes:
        pool_size: How many alternatives an environment draws in advance by default, to make its instances from.
    """

    # Larger alternatives take longer to compile, so fewer of them are pooled.
    pool_size: ClassVar[int] = 2048
    support: int = 3
    cost_scale: float = 1.0

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            given = getattr(self, field.name)
            if field.type in (int, "int"):
                object.__setattr__(self, field.name, fields.integer(given, field.name, 1, MAX_COUNT))
            elif field.type in (float, "float"):
                object.__setattr__(self, field.name, fields.non_negative(given, field.name))

    @abstractmethod
    def __call__(self, draws: Draws) -> Alternative:
        """Draw one alternative.

        Args:
            draws: The only source of randomness to use, so that a seed gives the same alternatives everywhere.

        Returns:
            The alternative.
        """

    def _law(self, draws: Draws, top: float = 10.0) -> tuple[list[float], list[float]]:
        return draws.values(self.support, top), draws.probs(self.support)

    def _cost(self, draws: Draws, low: float, high: float) -> float:
        return draws.uniform(low, high) * self.cost_scale


@dataclass(frozen=True)
class Pandora(Generator):
    def __call__(self, draws: Draws) -> Alternative:
        return PandoraBox(*self._law(draws), self._cost(draws, 0.1, 1.0))


@dataclass(frozen=True)
class PartialInspection(Generator):
    def __call__(self, draws: Draws) -> Alternative:
        opening = draws.uniform(0.3, 1.5)
        peeking = self._cost(draws, 0.05 * opening, 0.5 * opening)
        return PartialInspectionBox(*self._law(draws), opening * self.cost_scale, peeking)


@dataclass(frozen=True)
class OptionalInspection(Generator):
    def __call__(self, draws: Draws) -> Alternative:
        return OptionalInspectionBox(*self._law(draws), self._cost(draws, 0.1, 0.8))


@dataclass(frozen=True)
class Weighing(Generator):
    pool_size = 1024
    support: int = 4

    def __call__(self, draws: Draws) -> Alternative:
        return WeighingScale(*self._law(draws), self._cost(draws, 0.05, 0.5))


@dataclass(frozen=True)
class Additive(Generator):
    pool_size = 1024
    support: int = 2
    parts: int = 3

    def __call__(self, draws: Draws) -> Alternative:
        top, dearest = 10 / self.parts, 0.75 / self.parts
        parts = [Part(*self._law(draws, top), self._cost(draws, dearest / 10, dearest)) for _ in range(self.parts)]
        return AdditiveBox(parts)


@dataclass(frozen=True)
class Staged(Generator):
    """Each test gives one of two signals, and signal 1 is likelier for higher values."""

    pool_size = 1024
    tests: int = 2

    def __call__(self, draws: Draws) -> Alternative:
        tests = []
        for _ in range(self.tests):
            low, high = draws.uniform(0.02, 0.25), draws.uniform(0.75, 0.98)
            chances = [low + (high - low) * j / max(1, self.support - 1) for j in range(self.support)]
            likelihood = [[round(1 - round(chance, 3), 3), round(chance, 3)] for chance in chances]
            tests.append(NoisyTest(self._cost(draws, 0.02, 0.2), likelihood))
        return StagedBox(*self._law(draws), self._cost(draws, 0.5, 2.0), tests)


@dataclass(frozen=True)
class Chain(Generator):
    """A chain is a random walk of `stages` paid steps. Each moves the value up or down, and the last reveals it."""

    pool_size = 1024
    support: int = 4
    stages: int = 3

    def __call__(self, draws: Draws) -> Alternative:
        states = _terminals(draws, self.support)
        for stage in range(self.stages):
            for ups in range(stage + 1):
                if stage + 1 < self.stages:
                    targets = [f"s{stage + 1}.{ups}", f"s{stage + 1}.{ups + 1}"]
                else:
                    # The last stage's states share the values out, each with its neighbour.
                    first = ups * (self.support - 1) // self.stages
                    last = max(first + 1, (ups + 1) * (self.support - 1) // self.stages)
                    targets = [f"v{j}" for j in range(first, min(last + 1, self.support))]
                step = _action(draws, self._cost(draws, 0.03, 0.9 / self.stages + 0.03), targets)
                states[f"s{stage}.{ups}"] = {"actions": {"advance": step}}
        return GeneralMDP("s0.0", states)


@dataclass(frozen=True)
class RandomMDP(Generator):
    """The MDP has `stages` layers: the start, then two states each. An action leads to the next layer or a value."""

    pool_size = 1024
    stages: int = 2
    actions: int = 2

    def __call__(self, draws: Draws) -> Alternative:
        states = _terminals(draws, self.support)
        values = list(states)
        for stage in range(self.stages):
            onward = [f"s{stage + 1}.0", f"s{stage + 1}.1"] if stage + 1 < self.stages else []
            for side in range(2 if stage else 1):
                actions = {
                    f"a{j}": _action(draws, self._cost(draws, 0.05, 0.8), onward + values, least=0.01)
                    for j in range(self.actions)
                }
                states[f"s{stage}.{side}"] = {"actions": actions}
        return GeneralMDP("s0.0", states)


def _terminals(draws: Draws, count: int) -> dict[str, Any]:
    return {f"v{j}": {"value": value} for j, value in enumerate(draws.values(count))}


def _action(draws: Draws, cost: float, targets: list[str], least: float = 0.1) -> dict[str, Any]:
    return {"cost": cost, "next": dict(zip(targets, draws.probs(len(targets), least), strict=True))}


GENERATORS: dict[str, Generator] = {
    "pandora": Pandora(),
    "partial_inspection": PartialInspection(),
    "optional_inspection": OptionalInspection(),
    "additive": Additive(),
    "weighing_scale": Weighing(),
    "staged": Staged(),
    "chain": Chain(),
    "mdp": RandomMDP(),
}


def register_generator(name: str, generator: Generator) -> None:
    """Make `family=name` an option of the IDs that draw families, such as "CICS-PB-v0".

    Args:
        name: What the option `family` calls it.
        generator: An object of a subclass of `Generator`. Its fields become options too, with its values as defaults.

    Raises:
        CICSError: It is not such an object, or a generator of another class has the name.
    """
    if not isinstance(generator, Generator):
        raise CICSError(f"generator: expected an object of a subclass of Generator, got {generator!r}")
    if repr(type(GENERATORS.get(fields.text(name, "name"), generator))) != repr(type(generator)):
        raise CICSError(f"name: {name!r} is taken by another generator")
    GENERATORS[name] = generator
