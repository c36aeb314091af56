"""Learning curves: the CSV log that training writes, and that a report reads."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cics_gym.errors import CICSError, located
from cics_gym.model import fields
from cics_gym.storage import write_atomically
from cics_gym.text import for_csv, from_csv

LOG_VERSION = 1


class CurvePoint(NamedTuple):
    name: str
    task: str
    seed: int
    steps: int
    seconds: float
    validation_gap: float
    sampled: int = 0  # validation instances that were too large to evaluate exactly


def write_curve(path: Path, points: Sequence[CurvePoint]) -> None:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["version", *CurvePoint._fields])
    writer.writerows([LOG_VERSION, for_csv(name), for_csv(task), *numbers] for name, task, *numbers in points)
    write_atomically(path, stream.getvalue())


def read_curves(path: str | os.PathLike[str]) -> list[CurvePoint]:
    """From one log, or from every `progress.csv` below a folder."""
    if Path(path).is_dir():
        return [point for log in sorted(Path(path).rglob("progress.csv")) for point in read_curves(log)]
    try:
        rows = list(csv.DictReader(io.StringIO(Path(path).read_text("utf-8-sig")), restkey="extra cells"))
    except (OSError, UnicodeDecodeError, csv.Error) as error:
        raise CICSError(f"{path}: cannot read: {getattr(error, 'strerror', None) or error}") from None
    points = []
    for number, row in enumerate(rows, 2):
        with located(f"{path}: line {number}"):
            if (
                fields.integer(fields.record(row, ("version", *CurvePoint._fields))["version"], "version")
                != LOG_VERSION
            ):
                raise CICSError(f"version: this release reads logs of version {LOG_VERSION}")
            seed, steps, sampled = (fields.integer(row[name], name) for name in ("seed", "steps", "sampled"))
            seconds, gap = (fields.finite(row[name], name) for name in ("seconds", "validation_gap"))
            points.append(CurvePoint(from_csv(row["name"]), from_csv(row["task"]), seed, steps, seconds, gap, sampled))
    return points
