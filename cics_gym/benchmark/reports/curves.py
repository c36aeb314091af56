"""Learning curves: the CSV log that training writes, and that a report reads."""

import csv
import io
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from cics_gym import fields
from cics_gym.errors import CICSError, located
from cics_gym.identity import without_id_and_seed
from cics_gym.storage import write_atomically
from cics_gym.text import for_csv, from_csv

LOG_VERSION = 1
# A log of training on recorded cases has the saving against `index` in place of the last two.
LOG_COLUMNS = ("version", "name", "task", "seed", "steps", "seconds", "validation_gap", "sampled")
CASE_LOG_COLUMNS = (*LOG_COLUMNS[:-2], "validation_saving")


class CurvePoint(NamedTuple):
    name: str
    task: str
    seed: int
    steps: int
    seconds: float
    validation_gap: float
    sampled: int = 0  # validation instances that were too large to evaluate exactly
    on_cases: bool = False  # if so, `validation_gap` holds minus the saving, so that less is still better

    @property
    def figure(self) -> tuple[str, float]:
        """Return the name and the value of what was measured."""
        return ("validation_saving", -self.validation_gap) if self.on_cases else ("validation_gap", self.validation_gap)


def write_curve(path: Path, points: Sequence[CurvePoint]) -> None:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    columns = CASE_LOG_COLUMNS if any(point.on_cases for point in points) else LOG_COLUMNS
    writer.writerow(columns)
    for point in points:
        about = [LOG_VERSION, for_csv(point.name), for_csv(point.task), point.seed, point.steps, point.seconds]
        writer.writerow([*about, point.figure[1], point.sampled][: len(columns)])
    write_atomically(path, stream.getvalue())


def read_curves(path: str | os.PathLike[str]) -> list[CurvePoint]:
    """Read one log, or every `progress.csv` below a folder."""
    if Path(path).is_dir():
        return joined_curves([path])
    try:
        rows = list(csv.DictReader(io.StringIO(Path(path).read_text("utf-8-sig")), restkey="extra cells"))
    except (OSError, UnicodeDecodeError, csv.Error) as error:
        raise CICSError(f"{path}: cannot read: {getattr(error, 'strerror', None) or error}") from None
    points = []
    for number, row in enumerate(rows, 2):
        with located(f"{path}: line {number}"):
            points.append(_read_point(row))
    return points


def joined_curves(paths: Iterable[str | os.PathLike[str]]) -> list[CurvePoint]:
    """Read logs and folders of them. Where two logs have one name, task and seed, that name's runs get their paths."""
    found = [sorted(path.rglob("progress.csv")) if path.is_dir() else [path] for path in map(Path, paths)]
    logs = {log: read_curves(log) for log in {log.resolve(): log for own in found for log in own}.values()}
    runs = Counter(run for points in logs.values() for run in {point[:3] for point in points})
    shared = {name for (name, _, _), count in runs.items() if count > 1}

    def labelled(point: CurvePoint, log: Path) -> CurvePoint:
        place = without_id_and_seed(log.as_posix().removesuffix("/progress.csv"), point.task, [point.seed])
        return point._replace(name=f"{point.name} ({place})") if point.name in shared else point

    return [labelled(point, log) for log, points in logs.items() for point in points]


def _read_point(row: dict[str, str]) -> CurvePoint:
    on_cases = "validation_saving" in row
    fields.record(row, CASE_LOG_COLUMNS if on_cases else LOG_COLUMNS)
    if fields.integer(row["version"], "version") != LOG_VERSION:
        raise CICSError(f"version: this release reads logs of version {LOG_VERSION}")
    seed, steps = (fields.integer(row[name], name) for name in ("seed", "steps"))
    about = (from_csv(row["name"]), from_csv(row["task"]), seed, steps, fields.finite(row["seconds"], "seconds"))
    if on_cases:
        return CurvePoint(*about, -fields.finite(row["validation_saving"], "validation_saving"), on_cases=True)
    gap = fields.finite(row["validation_gap"], "validation_gap")
    return CurvePoint(*about, gap, fields.integer(row["sampled"], "sampled"))
