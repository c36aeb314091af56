"""One training run: a recipe and a seed, in a folder of its own.

The folder holds `best.zip`, the agent with the least validation gap so far; `last.zip`, which adds
what is needed to resume; and `progress.csv`, the learning curve. On recorded cases the best agent
is the one with the greatest saving against `index`.
"""

import dataclasses
import json
import math
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch

from cics_gym import fields
from cics_gym.agents.case_validation import CaseValidator
from cics_gym.agents.checkpoint import read_checkpoint
from cics_gym.agents.learners.protocol import Start
from cics_gym.agents.learners.table import LEARNERS
from cics_gym.agents.recipe import Recipe, load_recipe
from cics_gym.agents.torch_settings import own_settings, seed_generators
from cics_gym.agents.trained import TrainedAgent, load_agent, load_weights
from cics_gym.agents.validation import Validator, overall
from cics_gym.agents.vec_env import SB3VecEnv
from cics_gym.benchmark.reports.curves import CurvePoint, write_curve
from cics_gym.envs.replay.engine import layout_of
from cics_gym.errors import CICSError, LimitError, located, require_extra, warn
from cics_gym.identity import digest
from cics_gym.kernels.tiers import compiling_at_once
from cics_gym.problems.catalogue import CATALOGUE
from cics_gym.problems.instance_sets import known_id
from cics_gym.problems.recorded import Recorded
from cics_gym.storage import locked, read_bytes

# At the default settings, PPO's rollouts of observations this long fill over a gigabyte.
LONG_OBSERVATION = 20_000
FEWER_VALUES = "for a table, --bins 20 or bins=20 merges the values into quantile bins"


class Run:
    def __init__(self, recipe: Recipe, seed: int, folder: Path, tensorboard: bool = False) -> None:
        self._recipe, self._seed, self._folder = recipe, seed, folder
        self._problem = recipe.problem()
        recorded = self._problem if isinstance(self._problem, Recorded) else None
        self._on_cases, layout = recorded is not None, layout_of(self._problem, recipe.shown)
        recipe.bytes_needed(layout)
        if layout.size > LONG_OBSERVATION:
            warn(f"an observation has {layout.size:,} numbers, so training needs much time and memory; {FEWER_VALUES}")
        seed_generators(seed)
        about = {"track": recipe.track, "recipe": json.loads(json.dumps(recipe.to_dict())), "seed": seed}
        if recorded:  # a recipe only names its file, which may change before the run is resumed
            about["cases"] = [each.train.digest for each in recorded.data_sets]
        # A recipe only names an ID of the user's own, whose definition may change before the run is resumed.
        if own := [CATALOGUE[known_id(each.id)] for each in recipe.envs if CATALOGUE[known_id(each.id)].like]:
            about["own_ids"] = digest(repr(own))
        self._agent = TrainedAgent(recipe.network.build(layout), recipe.network, layout, about)
        # Steps are counted per phase, so that a phase which overshoots takes nothing from the next.
        self._done, self._curve = [0, 0], list[CurvePoint]()
        self._least, self._seconds = math.inf, 0.0
        if (folder / "last.zip").exists():
            with located(str(folder / "last.zip")):
                self._resume(*read_checkpoint(read_bytes(folder / "last.zip")))
        write_curve(folder / "progress.csv", self._curve)
        self._validator = CaseValidator(recorded) if recorded else Validator(recipe)
        self._writer = _tensorboard(folder) if tensorboard else None

    @property
    def _optimiser(self) -> torch.optim.Optimizer | None:
        """Give the optimiser if the playing network has one. Any other starts afresh on a resume."""
        return getattr(self._agent.policy, "optimizer", None)

    def _resume(self, config: dict[str, Any], arrays: dict[str, Any]) -> None:
        saved = config.get("training", {})
        if any(saved.get(name) != own for name, own in self._agent.training.items()) or "progress" not in saved:
            others = (
                "another recipe or seed"
                + ", or other cases" * self._on_cases
                + ", or another ID" * ("own_ids" in saved)
            )
            raise CICSError(f"is from {others}; train into another folder, or delete this one")
        load_weights(self._agent.policy, arrays)
        progress = saved["progress"]
        self._done, self._least, self._seconds = progress["done"], progress["least"], progress["seconds"]
        self._curve = [CurvePoint(*point) for point in progress["curve"]]
        if not (optimiser := self._optimiser):
            return
        state: dict[int, dict[str, torch.Tensor]] = {}
        for name, array in arrays.items():
            if name.startswith("optimiser/"):
                _, parameter, moment = name.split("/")
                state.setdefault(int(parameter), {})[moment] = torch.tensor(array)
        optimiser.load_state_dict({**optimiser.state_dict(), "state": state})

    def finish(self, report: Callable[[int], None]) -> None:
        recipe, started = self._recipe, time.monotonic() - self._seconds
        for name, settings in recipe.phases.items():
            learner = LEARNERS[name]
            phase = 0 if learner.is_first else 1
            if self._done[phase] >= settings.steps:
                continue
            # Seeds are far apart, because sub-environment i takes `seed + i`; a resumed run gets new episodes.
            stream, earlier = int(digest(f"{self._seed}/{self._done}")[:12], 16), sum(self._done[:phase])
            seed_generators(stream % 2**32)
            reward = "natural" if learner.is_first else recipe.reward
            env = SB3VecEnv(self._problem, settings.environments, seed=stream, observation=recipe.shown, reward=reward)
            with located(name):
                running = learner.start(
                    Start(self._agent.policy, recipe.network, env, settings, stream, self._done[phase])
                )
            while (done := self._done[phase]) < settings.steps:
                until = min(settings.steps, recipe.next_validation(done))
                with self._watching_for_divergence():
                    self._done[phase] = running.run(done, until, partial(_report_from, earlier, report))
                self._seconds = time.monotonic() - started
                self._checkpoint()
        if self._writer:
            self._writer.close()

    @contextmanager
    def _watching_for_divergence(self) -> Iterator[None]:
        """Report divergence, which shows as weights that are not finite or as torch's error about such numbers."""
        try:
            yield
            diverged = not all(each.isfinite().all() for each in self._agent.policy.parameters())
        except (ValueError, RuntimeError) as error:
            if not (diverged := bool(re.search(r"\b(nan|inf)\b|Expected parameter|linalg\.eigh", str(error)))):
                raise
        if diverged:
            raise CICSError(
                f"{self._folder}: training diverged to NaN after step {sum(self._done):,}, and nothing later was "
                "saved; lower the recipe's learning_rate"
            )

    def _checkpoint(self) -> None:
        agent, steps, found = self._agent, sum(self._done), self._validator.validate(self._agent)
        for task, (gap, _, sampled, _) in found.items():
            seconds = round(self._seconds, 1)
            point = CurvePoint(self._recipe.name, task, self._seed, steps, seconds, gap, sampled, self._on_cases)
            self._curve.append(point)
            if self._writer:
                name, figure = point.figure
                self._writer.add_scalar(f"{name}/{task}", figure, steps)
        whole = overall(list(found.values()))
        figures = {"saving": -whole.gap, "stderr": whole.stderr} if self._on_cases else whole._asdict()
        facts = {**agent.training, "steps": steps} | {f"validation_{name}": x for name, x in figures.items()}
        # `last.zip` is written last, so a kill in between only repeats this stretch.
        if whole.gap < self._least:
            self._least = whole.gap
            dataclasses.replace(agent, training=facts).save(self._folder / "best.zip")
        write_curve(self._folder / "progress.csv", self._curve)
        moments = self._optimiser.state_dict()["state"] if self._optimiser else {}
        arrays = {f"optimiser/{at}/{name}": each.numpy() for at, own in moments.items() for name, each in own.items()}
        progress = {"done": self._done, "least": self._least, "seconds": self._seconds, "curve": self._curve}
        dataclasses.replace(agent, training=facts | {"progress": progress}).save(self._folder / "last.zip", arrays)


def _report_from(earlier: int, report: Callable[[int], None], steps: int) -> None:
    report(earlier + steps)


def _tensorboard(folder: Path) -> Any:
    require_extra("tensorboard", "tensorboard", "--tensorboard")
    from torch.utils.tensorboard import SummaryWriter

    return SummaryWriter(str(folder / "tensorboard"))


def train(
    recipe: Recipe | dict[str, Any] | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    seed: int = 0,
    tensorboard: bool = False,
    report: Callable[[int], None] = lambda _: None,
) -> TrainedAgent:
    """Train an agent by a recipe, or resume a run that was stopped.

    It needs the `train` extra. A recipe names the environments, the network, and how it learns: by imitation, by
    proximal policy optimisation (PPO), by both in turn, by `MaskableDQN`, or by `LocalQ`.
    The manual's page on training lists its fields.

    Args:
        recipe: The name of a shipped recipe, the path of a TOML file, or a dict with the same content.
        folder: It gets `best.zip`, the agent that did best in validation; `last.zip`, from which a run resumes; and
            `progress.csv`, the learning curve.
        seed: Sets the first weights and the episodes, and is below 2³². Your own generators are left as they were.
        tensorboard: Whether to log the curve for TensorBoard too, which needs the `tensorboard` extra.
        report: It is called from time to time with the number of steps done.

    Returns:
        The agent in `best.zip`.

    Raises:
        CICSError: The recipe is not valid, the folder is in use or holds a run of another recipe or seed, or training
            diverged.
        LimitError: Training cannot fit in memory, or ran out of it.
    """
    recipe = Recipe.read(recipe, "recipe") if isinstance(recipe, Recipe | dict) else load_recipe(recipe)
    busy = f"{folder}: another run is training here; wait for it, or use another folder"
    seed = fields.integer(seed, "seed", 0, 2**32 - 1)
    with locked(Path(folder) / "last.zip", busy=busy):
        try:
            with compiling_at_once(), own_settings():
                Run(recipe, seed, Path(folder), tensorboard).finish(report)
        except MemoryError:
            raise LimitError(
                f"training ran out of memory; lower the recipe's environments, or {FEWER_VALUES}"
            ) from None
        return load_agent(Path(folder) / "best.zip")


def train_job(job: tuple[Recipe, Path, int, bool]) -> dict[str, Any]:
    """Run `train` as an executor's job, and return how the best agent was made."""
    recipe, folder, seed, tensorboard = job
    return dict(train(recipe, folder, seed=seed, tensorboard=tensorboard).training)
