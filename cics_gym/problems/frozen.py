"""The frozen validation and test sets: one instance per line, gzipped, with a checksum in a manifest."""

import gzip
import hashlib
import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, overload

from cics_gym.errors import CICSError
from cics_gym.model.instance import Instance
from cics_gym.problems.origins import drawn_from
from cics_gym.reading.files.json_file import read_json
from cics_gym.storage import data_folder, write_atomically

MANIFEST_VERSION = 1
FOLDER = data_folder("envs") / "sets"
MANIFEST = FOLDER / "manifest.json"


class FrozenSet(Sequence[Instance]):
    """A frozen set builds each instance when it is first asked for."""

    def __init__(self, lines: list[bytes], env_id: str) -> None:
        self._lines, self._env_id = lines, env_id
        self._built: dict[bytes, Instance] = {}

    def __len__(self) -> int:
        return len(self._lines)

    def __iter__(self) -> Iterator[Instance]:
        return map(self._build, self._lines)

    @overload
    def __getitem__(self, at: int) -> Instance: ...
    @overload
    def __getitem__(self, at: slice) -> list[Instance]: ...
    def __getitem__(self, at: int | slice) -> Instance | list[Instance]:
        return list(map(self._build, self._lines[at])) if isinstance(at, slice) else self._build(self._lines[at])

    def _build(self, line: bytes) -> Instance:
        if line not in self._built:
            self._built[line] = drawn_from(self._env_id, {}, Instance.from_dict(json.loads(line)))
        return self._built[line]


@cache
def frozen_ids() -> Mapping[str, Any]:
    """Return, for each ID and split, the number of instances and the SHA-256 of the unzipped file."""
    return read_json(MANIFEST)["sets"]


def read_frozen(env_id: str, split: str) -> Sequence[Instance]:
    path = FOLDER / f"{env_id}.{split}.jsonl.gz"
    try:
        content = gzip.decompress(path.read_bytes())
    except (OSError, EOFError, zlib.error) as error:
        raise CICSError(f"{path}: cannot read this frozen set ({error}); reinstall cics-gym") from None
    if hashlib.sha256(content).hexdigest() != frozen_ids()[env_id][split]["sha256"]:
        raise CICSError(f"{path}: does not match its checksum; reinstall cics-gym")
    return FrozenSet(content.splitlines(), env_id)


def freeze(env_id: str, splits: Mapping[str, Sequence[Instance]]) -> None:
    entries = {}
    for split, instances in splits.items():
        content = "".join(json.dumps(each.to_dict(), separators=(",", ":")) + "\n" for each in instances).encode()
        write_atomically(FOLDER / f"{env_id}.{split}.jsonl.gz", gzip.compress(content, mtime=0))
        entries[split] = {"instances": len(instances), "sha256": hashlib.sha256(content).hexdigest()}
    manifest = {"version": MANIFEST_VERSION, "sets": {**frozen_ids(), env_id: entries}}
    write_atomically(MANIFEST, json.dumps(manifest, indent=1) + "\n")
    frozen_ids.cache_clear()
