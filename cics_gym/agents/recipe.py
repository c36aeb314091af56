"""Training recipes, read from TOML. docs/training.md describes each field."""

import dataclasses
import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cics_gym.agents.networks import Q_KINDS, Network
from cics_gym.envs.engine.base import REWARDS
from cics_gym.envs.observations.layout import OBSERVATIONS
from cics_gym.errors import CICSError, located
from cics_gym.model import fields
from cics_gym.model.cases import HELD_OUT
from cics_gym.model.record import Record
from cics_gym.problems.instance_sets import make_problem
from cics_gym.problems.problem import Problem
from cics_gym.storage import data_folder, read_bytes

RECIPE_VERSION = 1
TEACHERS = ("opt", "lookahead", "replan")


@dataclass(frozen=True)
class _Settings(Record):
    """A phase's settings are checked by type: whole numbers are at least 1, and other numbers at least 0."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.type is int:
                self._set(**{field.name: fields.integer(getattr(self, field.name), field.name, 1)})
            elif field.type is float:
                self._set(**{field.name: fields.non_negative(getattr(self, field.name), field.name)})


@dataclass(frozen=True)
class Imitation(_Settings):
    steps: int = 100_000
    environments: int = 256
    batch_size: int = 256
    reuse: int = 8
    learning_rate: float = 2e-3
    temperature: float = 0.003
    teacher: str | None = None  # by default OPT, or `fitted` on recorded cases

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.teacher is not None:
            fields.choice(self.teacher, "teacher", TEACHERS)


@dataclass(frozen=True)
class PPO(_Settings):
    steps: int = 300_000
    environments: int = 512
    rollout_steps: int = 16
    batch_size: int = 1024
    epochs: int = 3
    learning_rate: float = 1e-3
    entropy: float = 0.01
    first_entropy: float | None = None  # if given, the bonus falls geometrically from this to `entropy`
    gae_lambda: float | None = None  # by default MaskablePPO's

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("first_entropy", "gae_lambda"):
            if (given := getattr(self, name)) is not None:
                self._set(**{name: fields.non_negative(given, name)})
        if self.first_entropy is not None and not self.first_entropy >= self.entropy > 0:
            raise CICSError("first_entropy: must be at least `entropy`, which must then be above 0")
        if self.gae_lambda is not None and self.gae_lambda > 1:
            raise CICSError(f"gae_lambda: must be at most 1, got {self.gae_lambda}")
        if self.batch_size < 2 or self.environments * self.rollout_steps % self.batch_size == 1:
            raise CICSError("batch_size: would leave a minibatch of one sample, whose advantage cannot be normalised")

    def entropy_after(self, steps: int) -> float:
        """Return the weight of the entropy bonus at this point of the phase."""
        if self.first_entropy is None:
            return self.entropy
        return self.first_entropy * (self.entropy / self.first_entropy) ** min(1.0, steps / self.steps)


@dataclass(frozen=True)
class QLearning(_Settings):
    steps: int = 1_999_872
    environments: int = 512
    batch_size: int = 512
    reuse: int = 3
    optimizer: str = "soap"
    learning_rate: float = 7e-3
    weight_decay: float = 0.0
    advantage_learning: float = 0.85
    first_temperature: float = 1.2
    temperature: float = 0.25
    epsilon: float = 0.02
    target_rate: float = 0.14
    average_rate: float = 0.005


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
    """A recipe runs imitation, PPO, both in that order, or DQN alone. Its environments share the episodes."""

    name: str
    envs: Sequence[Environment]
    version: int = RECIPE_VERSION
    observation: str = "raw"
    reward: str = "natural"
    network: Network = Network()  # noqa: RUF009
    imitation: Imitation | None = None
    ppo: PPO | None = None
    validations: int = 8
    validation_instances: int = 100
    dqn: QLearning | None = None

    def __post_init__(self) -> None:
        if self.version != RECIPE_VERSION:
            raise CICSError(f"version: this release reads recipes of version {RECIPE_VERSION}, got {self.version!r}")
        fields.text(self.name, "name")
        fields.choice(self.observation, "observation", OBSERVATIONS)
        fields.choice(self.reward, "reward", REWARDS)
        self._set(
            envs=fields.sequence(self.envs, "envs", Environment.read),
            network=Network.read(self.network, "network"),
            imitation=None if self.imitation is None else Imitation.read(self.imitation, "imitation"),
            ppo=None if self.ppo is None else PPO.read(self.ppo, "ppo"),
            dqn=None if self.dqn is None else QLearning.read(self.dqn, "dqn"),
            validations=fields.integer(self.validations, "validations", least=1),
            validation_instances=fields.integer(self.validation_instances, "validation_instances", least=1),
        )
        if not self.steps:
            raise CICSError("a recipe needs an [imitation] table, a [ppo] table, both of those, or a [dqn] table")
        if self.dqn and (self.imitation or self.ppo):
            raise CICSError("dqn: does not go with [imitation] or [ppo], which train another kind of network")
        if self.network.gives_q_values != bool(self.dqn):
            raise CICSError(f"network: kind: [dqn] needs one of {', '.join(Q_KINDS)}, and nothing else can train those")

    @property
    def phases(self) -> tuple[Imitation | None, PPO | QLearning | None]:
        return self.imitation, self.ppo or self.dqn

    @property
    def steps(self) -> int:
        return sum(phase.steps for phase in self.phases if phase)

    @property
    def steps_played(self) -> int:
        """Each phase goes on to the end of a rollout, so a run may play a few more steps than `steps`."""
        return sum(each.steps + -each.steps % _rollout_size(each) for each in self.phases if each)

    @property
    def track(self) -> str:
        """Say what help the agent has had from the model. Results of different tracks are not comparable."""
        if self.imitation:
            return "imitation"
        return "model-free" if (self.observation, self.reward) == ("raw", "natural") else "model-assisted"

    def with_steps(self, steps: int) -> "Recipe":
        """Return this recipe with each phase scaled to make `steps` in all."""
        return self._with_phase_steps(lambda phase: phase.steps * steps // self.steps)

    def in_whole_rollouts(self) -> "Recipe":
        """Round each phase down, so that a run which is meant to use up a budget does not pass it."""
        return self._with_phase_steps(lambda phase: phase.steps - phase.steps % _rollout_size(phase))

    def _with_phase_steps(self, steps_of: Callable[[Any], int]) -> "Recipe":
        phases = {name: phase for name in ("imitation", "ppo", "dqn") if (phase := getattr(self, name))}
        changed = {name: dataclasses.replace(phase, steps=max(1, steps_of(phase))) for name, phase in phases.items()}
        return dataclasses.replace(self, **changed)


def _rollout_size(phase: Any) -> int:
    return phase.environments * getattr(phase, "rollout_steps", 1)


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
