"""A learning curve that any training loop can write, in the format that `cics-gym report --curves` reads."""

import os
import time
from pathlib import Path
from typing import Any

from cics_gym import fields
from cics_gym.benchmark.reports.curves import CurvePoint, read_curves, write_curve
from cics_gym.benchmark.score import score
from cics_gym.errors import CICSError
from cics_gym.problems.catalogue import task_name
from cics_gym.problems.instance_sets import known_id, make_problem
from cics_gym.storage import locked


class ProgressLog:
    """A progress log records one training run's gap on the validation split as it learns.

    Runs on other IDs and seeds may share the file, even from other processes. A run that starts again replaces its own
    earlier points from that step on. The time that is logged leaves out the scoring.

    Args:
        path: The CSV file, which is made if it is missing.
        env_id: The ID that the agent trains on.
        seed: The run's seed.
        name: What pictures call the agent. By default it is the file's name without its suffix.
        instances: Use only this many validation instances, from the first.
        options: The ID's own, as for `score`.

    Raises:
        CICSError: The ID is unknown, or the file is not a log of this kind.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        env_id: str,
        seed: int = 0,
        *,
        name: str | None = None,
        instances: int | None = None,
        **options: Any,
    ) -> None:
        self._path, self._env_id, self._options = Path(path), known_id(env_id, "env_id"), options
        self._instances = None if instances is None else fields.integer(instances, "instances", least=1)
        make_problem(
            env_id, **(own := {key: each for key, each in options.items() if key not in ("observation", "scramble")})
        )
        name = self._path.stem if name is None else fields.text(name, "name")
        self._run, self._started = (name, task_name(env_id, own), fields.integer(seed, "seed")), time.monotonic()
        self._stored()  # a wrong file is better refused now than after an hour of training

    def _stored(self) -> list[CurvePoint]:
        if self._path.is_dir():
            raise CICSError(f"path: {self._path} is a folder; name a file in it")
        points = read_curves(self._path) if self._path.exists() else []
        if any(point.on_cases for point in points) or (not points and self._has_other_content()):
            raise CICSError(f"path: {self._path} is not a log of validation gaps")
        return points

    def _has_other_content(self) -> bool:
        return self._path.exists() and not b"version,name,task".startswith(self._path.read_bytes()[:17])

    def record(self, steps: int, policy: Any, env: Any = None) -> float:
        """Score the policy on the validation split, and add the result to the log.

        Args:
            steps: The environment steps so far, summed over parallel environments.
            policy: Anything that `evaluate` takes.
            env: As for `evaluate`. Give it if the policy was trained behind wrappers that change its observations.

        Returns:
            The mean gap, as a share.

        Raises:
            CICSError: `score` refuses the policy, or the file cannot be written.
        """
        steps, paused = fields.integer(steps, "steps"), time.monotonic()
        found = score(policy, self._env_id, "validation", self._instances, env, **self._options)
        point = CurvePoint(*self._run, steps, round(paused - self._started, 1), found.value, found.inexact)
        with locked(self._path):
            kept = [each for each in self._stored() if each[:3] != self._run or each.steps < steps]
            write_curve(self._path, [*kept, point])
        self._started += time.monotonic() - paused
        return found.value
