"""The file of a text player's calls, from which a stopped run resumes. It serves only the player that wrote it.

Each line has the digests of the player's parts. A part that is seen to change during a call is the player's memory,
such as its last reply or a count of tokens, and is not compared.
"""

import functools
import hashlib
import inspect
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cics_gym.errors import CICSError
from cics_gym.identity import parts_of
from cics_gym.storage import locked, read_bytes, writing

FIRST_VERSION, TRANSCRIPT_VERSION = 1, 2


def hashed(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:32]


class Transcripts:
    """`replies` has the stored reply under each key. `memory` names the parts that calls have changed, and grows."""

    def __init__(self, path: str | os.PathLike[str], player: Callable[[str], str], memory: set[str]) -> None:
        self._path, self._player, self._memory, self._parts = path, player, memory, parts_of(player)
        rows = self._read()
        self.replies = {row["key"]: row["reply"] for row in rows}
        self.unchecked = {row["key"] for row in rows if row["version"] == FIRST_VERSION}
        memory.update(name for row in rows for name in row.get("memory", ()))
        if checked := [row["parts"] for row in rows if row["version"] != FIRST_VERSION]:
            changed = sorted({name for parts in checked for name in self._changed_from(parts)})
        else:
            changed = ["its name or a text"] * any(row.get("player") != _first_version_name(player) for row in rows)
        if changed:
            raise CICSError(
                f"transcripts: {path} is of another function, or one with other settings, since {changed[0]} differs; "
                "give each model its own file"
            )

    def _read(self) -> list[dict[str, Any]]:
        rows = []
        for line in read_bytes(self._path).splitlines() if Path(self._path).exists() else ():
            try:
                row = json.loads(line)
            except (ValueError, RecursionError):
                if line.startswith(b'{"version"'[: len(line)]):  # a kill left it half written
                    continue
                row = None
            if not _is_call(row):
                raise CICSError(f"transcripts: {self._path} is not a file of transcripts of version 1 or 2")
            rows.append(row)
        return rows

    def _changed_from(self, parts: dict[str, str]) -> list[str]:
        differing = {name for name, _ in parts.items() ^ self._parts.items()}
        return [name for name in differing if name not in self._memory]

    def ask(self, prompt: str) -> str:
        """Call the player, and note which of its parts that changes."""
        try:
            return self._player(prompt)
        finally:
            self._memory.update(self._changed_from(parts_of(self._player)))

    def append(self, key: str, call: dict[str, Any]) -> None:
        settled = {name: each for name, each in self._parts.items() if name not in self._memory}
        about = {"version": TRANSCRIPT_VERSION, "player": _plain_name(self._player), "key": key}
        line = json.dumps(about | call | {"parts": settled, "memory": sorted(self._memory)})
        with locked(self._path), writing(self._path), open(self._path, "a+b") as stream:
            is_torn = stream.tell() > 0 and (stream.seek(-1, os.SEEK_END), stream.read(1))[1] != b"\n"
            stream.write(b"\n" * is_torn + line.encode() + b"\n")


def _is_call(row: Any) -> bool:
    if not isinstance(row, dict) or not isinstance(row.get("key"), str) or "reply" not in row:
        return False
    has_parts = isinstance(row.get("parts"), dict) and isinstance(row.get("memory"), list)
    return row.get("version") == (TRANSCRIPT_VERSION if has_parts else FIRST_VERSION)


def _plain_name(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "__qualname__", type(function).__name__)


def _first_version_name(function: Any) -> str:
    """Name a player as version 1 did, by its function and the texts that this holds or reads."""
    texts: list[Any] = []
    while isinstance(function, functools.partial):
        function, texts = function.func, [*texts, *function.args, *function.keywords.values()]
    if inspect.isfunction(plain := getattr(function, "__func__", function)):
        reached = inspect.getclosurevars(plain)
        texts += [*(plain.__defaults__ or ()), *reached.nonlocals.values(), *reached.globals.values()]
    texts += getattr(getattr(function, "__self__", function), "__dict__", {}).values()
    return f"{_plain_name(function)}@{hashed(sorted({each for each in texts if isinstance(each, str)}))[:8]}"
