"""The results file: JSON Lines with one self-contained row per task, instance, policy and seed."""

import contextlib
import dataclasses
import json
import os
import typing
import zlib
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.baselines.registry import POLICIES, Author
from cics_gym.errors import CICSError, located
from cics_gym.identity import OURS, UNKNOWN, Identity
from cics_gym.pickling import public
from cics_gym.record import Record
from cics_gym.storage import read_bytes

# A row is written in a later version only if it needs the fields that came with it.
PLAIN_RESULTS_VERSION, RESULTS_VERSION, SUITE_RESULTS_VERSION = 1, 2, 3
LATER_FIELDS = ("opt_stderr", "loss_stderr")
# Only a row of recorded cases has these.
CASE_FIELDS = ("promised", "hindsight", "savings")
BASELINE_TRACK, UNSTATED_TRACK = "baseline", "user"
ROW_START, ROW_END = b'{"version": ', b'"}'
GZIP_START, GZIP_WINDOW, READ_BYTES = b"\x1f\x8b", 31, 4096
# A row's `inputs` are a digest. The agent's weights, its code and the mark of a sample that grew may follow, so marked.
WEIGHTS, CODE, GROWN = "@", "#", "+"
# A place is a task, a split, an instance, a policy and a seed.
Place = tuple[str, str, int, str, int]


@public
@dataclass(frozen=True)
class Row(Record):
    """A row of a benchmark's results is about one policy, with one seed, on one instance.

    OPT is the best expected result of any policy. A row of recorded cases covers a whole split, and has no OPT. A field
    that does not apply is None.

    Attributes:
        version: The version of the row's format, from 1 to 3.
        task: The environment ID or the file, with its options.
        split: "train", "validation" or "test".
        instance: The instance's number in that split, or 0 for recorded cases.
        name: The instance's name.
        objective: "min" or "max".
        policy: The policy's name.
        track: "baseline", or for an agent "model-free", "model-assisted", "imitation", or "user" if it was not stated.
        seed: The seed of the policy's coins, or of an agent's training run.
        value: The policy's expected cost or utility.
        stderr: The standard error of `value`.
        method: How `value` was obtained, as in an `Estimate`.
        illegal: The chance that an episode ends with an illegal action.
        opt: OPT, or the better end of its bracket, or the `surrogate_bound` if `opt_method` is "bound".
        opt_method: How `opt` was obtained.
        opt_lower: The lower end of OPT's bracket.
        opt_upper: The upper end of OPT's bracket.
        loss: How much worse `value` is than `opt`.
        gap: `loss` over the absolute value of `opt`, or None where that is 0.
        error: Why there is no value.
        episodes: The size of the sample, if there was one.
        inputs: Digests that tell a resumed run whether the row still holds, and a report whose row it is.
        software: The versions of the packages used.
        opt_stderr: The standard error of `opt`, where it is the sampled bound.
        loss_stderr: The standard error of `loss`, where it is against that bound.
        promised: For recorded cases, what the policy "index" expects if the training values are independent.
        hindsight: For recorded cases, the result of one who knows each outcome and opens only what is accepted.
        savings: For recorded cases, by a baseline's name, the share saved against it and the standard error of that.
        steps: On a suite, the environment steps that the agent trained for.
    """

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
    opt_stderr: float | None = None
    loss_stderr: float | None = None
    promised: float | None = None
    hindsight: float | None = None
    savings: dict[str, list[float]] | None = None
    steps: int | None = None

    @property
    def is_of_cases(self) -> bool:
        return self.hindsight is not None

    @property
    def place(self) -> Place:
        """Return the row's key. A file has one row for each place."""
        return self.task, self.split, self.instance, self.policy, self.seed

    @property
    def digest(self) -> str:
        """Return the digest of the instance and the policy. The row holds for as long as this stays the same."""
        return self.inputs.removesuffix(GROWN).partition(CODE)[0].partition(WEIGHTS)[0]

    @property
    def model(self) -> str:
        """Return a digest that rows of one instance share if they come from one model, under whatever name."""
        return self.inputs.removesuffix(GROWN).partition(CODE)[0].rpartition(WEIGHTS)[2]

    @property
    def code(self) -> str:
        """Return a digest of the agent's code: "cics-gym" for our own policies, or nothing if it was not recorded."""
        if CODE in self.inputs:
            return self.inputs.removesuffix(GROWN).partition(CODE)[2]
        is_shipped = WEIGHTS not in self.inputs and is_shipped_agent(self.policy)
        return OURS if is_shipped or self.track == BASELINE_TRACK else UNKNOWN

    @property
    def was_grown(self) -> bool:
        """Say whether the sample grew until its error could be trusted, and did not have a size that was asked for."""
        return self.inputs.endswith(GROWN)

    def stating(self, track: str, steps: int | None) -> "Row":
        """Give the same row with what is said about the agent's training, which bears on no figure."""
        version = self.version if steps is None else SUITE_RESULTS_VERSION
        return dataclasses.replace(self, version=version, track=track, steps=self.steps if steps is None else steps)

    def line(self) -> str:
        content = {name: getattr(self, name) for name in _fields_of(self.version, self.is_of_cases)}
        content["software"] = content.pop("software")  # text comes last, so that ROW_END shows a row to be whole
        return json.dumps(content, allow_nan=False) + "\n"


def inputs_text(digest: str, identity: Identity, was_grown: bool) -> str:
    weights = WEIGHTS + identity.weights if identity.weights else ""
    return digest + weights + (CODE + identity.code) * (identity != Identity()) + GROWN * was_grown


def with_identity(row: Row, identity: Identity) -> Row:
    return dataclasses.replace(row, inputs=inputs_text(row.digest, identity, row.was_grown))


def is_shipped_agent(name: str) -> bool:
    return name in POLICIES and POLICIES[name].author == Author.SHIPPED_AGENT


_KINDS = {field.name: typing.get_args(field.type) or (field.type,) for field in dataclasses.fields(Row)}


def _fields_of(version: int, is_of_cases: bool) -> list[str]:
    absent = [*LATER_FIELDS, *CASE_FIELDS] if version == PLAIN_RESULTS_VERSION else [*CASE_FIELDS] * (not is_of_cases)
    return [name for name in _KINDS if name not in absent and (name != "steps" or version == SUITE_RESULTS_VERSION)]


def _read_savings(raw: Any) -> dict[str, list[float]]:
    given = fields.mapping(raw, "savings")
    savings = {name: list(fields.sequence(pair, f"savings: {name}", fields.finite)) for name, pair in given.items()}
    if any(len(pair) != 2 for pair in savings.values()):
        raise CICSError("savings: expected a share and its standard error for each policy")
    return savings


def _read_row(line: bytes) -> Row:
    try:
        content = fields.mapping(json.loads(line))
    except (ValueError, RecursionError):
        raise CICSError("is not a row of results") from None
    if content.get("version") not in (PLAIN_RESULTS_VERSION, RESULTS_VERSION, SUITE_RESULTS_VERSION):
        raise CICSError(
            f"version: this release reads results up to version {SUITE_RESULTS_VERSION}, got {content.get('version')!r}"
        )
    row: dict[str, Any] = dict.fromkeys((*LATER_FIELDS, *CASE_FIELDS, "steps"))
    row |= fields.record(content, _fields_of(content["version"], "hindsight" in content))
    for name, kinds in _KINDS.items():
        if name == "savings" and row[name] is not None:
            row[name] = _read_savings(row[name])
        elif float in kinds and row[name] is not None:
            row[name] = fields.finite(row[name], name)
        elif type(row[name]) not in kinds:
            raise CICSError(f"{name}: expected {kinds[0].__name__}, got {row[name]!r}")
    return Row(**row)


def read_results(path: str | os.PathLike[str]) -> list[Row]:
    """Read a results file that `cics-gym benchmark` wrote.

    A row that a kill or a power cut left half written is left out. Of two rows for the same task, split, instance,
    policy and seed, the later counts.

    Args:
        path: A file of JSON Lines, which may be gzipped.

    Returns:
        Its rows.

    Raises:
        CICSError: The file cannot be read, a line is not a row of results, or its version is later than this release's.
    """
    with located(str(path)):
        content = read_bytes(path)
        lines = (_unzipped(content) if content.startswith(GZIP_START) else content).split(b"\n")
        rows = {}
        for number, line in enumerate(lines, 1):
            if line.strip() and not _is_torn(line, is_last=number == len(lines)):
                with located(f"line {number}"):
                    row = _read_row(line.rstrip(b"\0"))
                rows[row.place] = row
        return list(rows.values())


def _is_torn(line: bytes, is_last: bool) -> bool:
    """Say whether a line is only part of a row. A power cut leaves NULs where blocks were not yet written."""
    start, gap, rest = line.partition(b"\0")
    rest = rest.strip(b"\0")
    if not start.startswith(ROW_START[: len(start)]) or (rest and not rest.endswith(ROW_END)):
        return False
    return bool(rest) or ((is_last or bool(gap)) and not start.endswith(ROW_END))


def _unzipped(content: bytes) -> bytes:
    """Decompress a file. A run appends members to a whole first one, so only a later, last member may be incomplete."""
    members, position, end = list[bytes](), 0, len(content.rstrip(b"\0"))
    while position < end:
        if (member := _gzip_member(content, position)) is None:
            # NULs may stand for the rest of a member, so it is only cut short if it is sound without them.
            if members and _is_unfinished(content[position:end]):
                break
            raise CICSError("cannot read: the gzip file is damaged or cut short")
        text, position = member
        members.append(text)
    return b"".join(members)


def _gzip_member(content: bytes, position: int) -> tuple[bytes, int] | None:
    """Return the content of the gzip member that starts here and where it ends, or None if it is not whole."""
    member, parts = zlib.decompressobj(GZIP_WINDOW), []
    with contextlib.suppress(zlib.error):
        while not member.eof and (piece := content[position : position + READ_BYTES]):
            parts.append(member.decompress(piece))
            position += len(piece) - len(member.unused_data)
    return (b"".join(parts), position) if member.eof else None


def _is_unfinished(member: bytes) -> bool:
    try:
        zlib.decompressobj(GZIP_WINDOW).decompress(member)
    except zlib.error:
        return False
    return True
