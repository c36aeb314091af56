"""Training recipes, read from TOML. docs/training.md describes each field."""

import dataclasses
import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from cics_gym import fields
from cics_gym.agents.learners.protocol import Settings
from cics_gym.agents.learners.table import LEARNERS
from cics_gym.agents.networks import Network
from cics_gym.envs.engine.base import REWARDS
from cics_gym.envs.observations.layout import OBSERVATIONS, Layout, observation_kind
from cics_gym.errors import CICSError, LimitError, located
from cics_gym.model.cases import HELD_OUT
from cics_gym.problems.instance_sets import make_problem
from cics_gym.problems.problem import Problem
from cics_gym.problems.recorded import joined
from cics_gym.record import Record
from cics_gym.storage import data_folder, memory_size, read_bytes
from cics_gym.tracks import least_track

RECIPE_VERSION = 1


@dataclass(frozen=True)
class Environment(Record):
    id: str
    options: Mapping[str, Any] | None = None

    def problem(self) -> Problem:
        options = fields.mapping(self.options or {}, "options")
        # Training needs validation cases, so it holds some out even of cases that are not in a file.
        held_out = {"held_out": HELD_OUT} if "cases" in options else {}
        return make_problem(self.id, **{**held_out, **options})


@dataclass(frozen=True)
class Recipe(Record):
    """A recipe runs one learner, which imitation may precede. Its environments share the episodes.

    In a file, each of the `phases` is a table under its learner's name.
    """

    name: str
    envs: Sequence[Environment]
    version: int = RECIPE_VERSION
    observation: str = "raw"
    scramble: int | None = None
    reward: str = "natural"
    network: Network = Network()  # noqa: RUF009
    validations: int = 8
    validation_instances: int = 100
    first_validation: int | None = None  # if given, validations are evenly spaced on a log scale from this step on
    phases: Mapping[str, Settings] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.version != RECIPE_VERSION:
            raise CICSError(f"version: this release reads recipes of version {RECIPE_VERSION}, got {self.version!r}")
        fields.text(self.name, "name")
        fields.choice(self.observation, "observation", OBSERVATIONS)
        observation_kind(self.observation, self.scramble)
        fields.choice(self.reward, "reward", REWARDS)
        self._set(
            envs=fields.sequence(self.envs, "envs", Environment.read),
            network=Network.read(self.network, "network"),
            phases={name: LEARNERS[name].settings.read(each, name) for name, each in self.phases.items()},
            validations=fields.integer(self.validations, "validations", least=1),
            validation_instances=fields.integer(self.validation_instances, "validation_instances", least=1),
        )
        if self.first_validation is not None:
            self._set(first_validation=fields.integer(self.first_validation, "first_validation", least=1))
        if not self.phases:
            raise CICSError(f"a recipe needs a table for its learner, one of [{'], ['.join(LEARNERS)}]")
        (first, *others), kinds = self.phases, [LEARNERS[name].architectures for name in self.phases]
        for name in others:
            if LEARNERS[name].architectures is not kinds[0]:
                raise CICSError(f"{name}: does not go with [{first}], which trains another kind of network")
        if self.network.kind not in kinds[0]:
            raise CICSError(f"network: kind: [{first}] needs one of {', '.join(kinds[0])}, got {self.network.kind!r}")

    @classmethod
    def from_fields(cls, raw: Any) -> Self:
        own = [field.name for field in dataclasses.fields(cls) if field.name != "phases"]
        content = dict(fields.record(raw, own[:2], [*own[2:], *LEARNERS]))
        tables = {name: content.pop(name, None) for name in LEARNERS}
        return cls(**content, phases={name: table for name, table in tables.items() if table is not None})

    def to_dict(self) -> dict[str, Any]:
        content = super().to_dict()
        phases = content.pop("phases")
        return content | phases

    @property
    def shown(self) -> str:
        return observation_kind(self.observation, self.scramble)

    def problem(self) -> Problem:
        return joined([each.problem() for each in self.envs])

    def bytes_needed(self, layout: Layout) -> int:
        """Refuse a run whose experience cannot fit in memory, and otherwise say how much that takes."""
        name, needed = max(
            ((name, each.bytes_needed(layout)) for name, each in self.phases.items()), key=lambda x: x[1]
        )
        if needed > memory_size():
            raise LimitError(
                f"{name}: would keep {needed / 1e9:.1f} GB of experience, and there is {memory_size() / 1e9:.1f} GB of "
                "memory; lower its steps or environments, or use the recipe local-q"
            )
        return needed

    @property
    def steps(self) -> int:
        return sum(phase.steps for phase in self.phases.values())

    @property
    def steps_played(self) -> int:
        """Each phase goes on to the end of a rollout, so a run may play a few more steps than `steps`."""
        return sum(each.steps + -each.steps % each.rollout_size for each in self.phases.values())

    @property
    def track(self) -> str:
        """Say what help the agent has had. The first phase has the most."""
        return least_track(LEARNERS[next(iter(self.phases))].track, self.observation, self.reward)

    def next_validation(self, done: int) -> int:
        """Give the step of a phase at which the first validation after this many steps is due."""
        if self.first_validation is None:
            stretch = -(-self.steps // self.validations)
            return (done // stretch + 1) * stretch
        due = np.geomspace(self.steps, min(self.first_validation, self.steps), self.validations).round()
        return int(due[due > done].min())

    def with_steps(self, steps: int) -> "Recipe":
        """Return this recipe with each phase scaled to make `steps` in all."""
        return self._with_phase_steps(lambda phase: phase.steps * steps // self.steps)

    def in_whole_rollouts(self) -> "Recipe":
        """Round each phase down, so that a run which is meant to use up a budget does not pass it."""
        return self._with_phase_steps(lambda phase: phase.steps - phase.steps % phase.rollout_size)

    def _with_phase_steps(self, steps_of: Callable[[Settings], int]) -> "Recipe":
        changed = {name: dataclasses.replace(each, steps=max(1, steps_of(each))) for name, each in self.phases.items()}
        return dataclasses.replace(self, phases=changed)


def shipped_recipes() -> dict[str, Path]:
    return {path.stem: path for path in sorted(data_folder("agents").glob("*.toml"))}


def load_recipe(given: str | os.PathLike[str]) -> Recipe:
    """Load a recipe from the path of a TOML file, or by the name of a shipped one."""
    path, shipped = Path(given), shipped_recipes()
    if not path.is_file():
        path = shipped[fields.choice(str(given).removeprefix("agents/").removesuffix(".toml"), "recipe", shipped)]
    with located(str(given)):
        try:
            content = tomllib.loads(read_bytes(path).decode("utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
            raise CICSError(f"not TOML: {error}") from None
        return Recipe.from_fields({"name": path.stem, **content})
