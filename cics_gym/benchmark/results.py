"""The results file: JSON Lines with one self-contained row per task, instance, policy and seed."""

import dataclasses
import gzip
import json
import os
import typing
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cics_gym.errors import CICSError, located
from cics_gym.model import fields
from cics_gym.model.record import Record
from cics_gym.storage import write_atomically

FORMAT_VERSION = 1
BASELINE_TRACK, UNSTATED_TRACK = "baseline", "user"
ROW_START = b'{"version": '
# A row's `inputs` are a digest, which these may follow: a model's own digest, and the mark of a sample that grew.
MODEL, GROWN = "@", "+"
# A task, a split, an instance, a policy and a seed.
Place = tuple[str, str, int, str, int]


@dataclass(frozen=True)
class Row(Record):
    """docs/formats.md describes each field."""

    version: int
    task: str
    split: str
    instance: int
    name: str | None
    objective: str
    policy: str
    track: str
    seed: int
    value: float | None
    stderr: float | None
    method: str | None
    illegal: float | None
    opt: float | None
    opt_method: str | None
    opt_lower: float | None
    opt_upper: float | None
    loss: float | None
    gap: float | None
    error: str | None
    episodes: int
    inputs: str
    software: str

    @property
    def place(self) -> Place:
        """A file has one row for each place."""
        return self.task, self.split, self.instance, self.policy, self.seed

    @property
    def digest(self) -> str:
        """Of the instance and the policy. The row holds for as long as this stays the same."""
        return self.inputs.removesuffix(GROWN).partition(MODEL)[0]

    @property
    def model(self) -> str:
        """Rows of one instance that share this come from one model, under whatever name it was loaded."""
        return self.inputs.removesuffix(GROWN).rpartition(MODEL)[2]

    @property
    def was_grown(self) -> bool:
        """Whether its sample grew until its error could be trusted, and did not have a size that was asked for."""
        return self.inputs.endswith(GROWN)

    def line(self) -> str:
        return json.dumps(vars(self), allow_nan=False) + "\n"


def inputs_text(digest: str, model: str, was_grown: bool) -> str:
    return digest + (MODEL + model if model else "") + GROWN * was_grown


_KINDS = {field.name: typing.get_args(field.type) or (field.type,) for field in dataclasses.fields(Row)}


def _read_row(line: bytes) -> Row:
    try:
        content = fields.mapping(json.loads(line))
    except (ValueError, RecursionError):
        raise CICSError("is not a row of results") from None
    if content.get("version") != FORMAT_VERSION:
        raise CICSError(
            f"version: this release reads results of version {FORMAT_VERSION}, got {content.get('version')!r}"
        )
    row: dict[str, Any] = dict(fields.record(content, _KINDS))
    for name, kinds in _KINDS.items():
        if float in kinds and row[name] is not None:
            row[name] = fields.finite(row[name], name)
        elif type(row[name]) not in kinds:
            raise CICSError(f"{name}: expected {kinds[0].__name__}, got {row[name]!r}")
    return Row(**row)


def read_results(path: str | os.PathLike[str]) -> list[Row]:
    """A last line that a kill cut short is left out, and of two rows for one place the later counts."""
    with located(str(path)):
        try:
            content = Path(path).read_bytes()
            content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
        except (OSError, EOFError, zlib.error) as error:
            raise CICSError(f"cannot read: {getattr(error, 'strerror', None) or error}") from None
        *lines, last = content.split(b"\n")
        if last.endswith(b'"}') or not last.startswith(ROW_START[: len(last)]):
            lines.append(last)
        rows = {}
        for number, line in enumerate(lines, 1):
            if line.strip():
                with located(f"line {number}"):
                    row = _read_row(line)
                rows[row.place] = row
        return list(rows.values())


def _encoded(path: Path, rows: Iterable[Row]) -> bytes:
    content = "".join(row.line() for row in rows).encode()
    return gzip.compress(content, mtime=0) if path.suffix == ".gz" else content


def write_results(path: Path, rows: Iterable[Row]) -> None:
    """In a fixed order, so that the file does not depend on how the work was shared out."""
    write_atomically(path, _encoded(path, sorted(rows, key=lambda row: row.place)))


def append_results(path: Path, rows: Iterable[Row]) -> None:
    """A gzip stream that is cut short cannot be read at all, so such a file is only ever written whole."""
    if path.suffix != ".gz":
        with path.open("ab") as stream:
            stream.write(_encoded(path, rows))
