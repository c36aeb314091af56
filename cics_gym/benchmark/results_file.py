"""A results file that several runs may write at once, and that a kill at any moment leaves readable."""

import gzip
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO

from cics_gym.benchmark.results import Place, Row, read_results
from cics_gym.storage import is_stream, locked, write_atomically, writing


def _encoded(path: Path, rows: Iterable[Row]) -> bytes:
    content = "".join(row.line() for row in rows).encode()
    return gzip.compress(content, mtime=0) if path.suffix == ".gz" else content


def write_results(path: Path, rows: Iterable[Row]) -> None:
    """Write the rows in a fixed order, so that the file does not depend on how the work was shared out."""
    write_atomically(path, _encoded(path, sorted(rows, key=lambda row: row.place)))


def _ends_a_line(stream: IO[bytes]) -> bool:
    stream.seek(-1, os.SEEK_END)
    return stream.read(1) == b"\n"


class ResultsFile:
    """A results file is changed under a lock, as it stands at that moment. A pipe is written once, at the end."""

    def __init__(self, path: Path) -> None:
        self._path, self._is_stream = path, is_stream(path)

    def change(self, edit: Callable[[dict[Place, Row]], object], *, last: bool = False) -> dict[Place, Row]:
        """Let `edit` alter the file's rows in place, and return them. This also drops a torn last line."""
        rows: dict[Place, Row] = {}
        if self._is_stream:
            edit(rows)
            if last:
                write_results(self._path, rows.values())
            return rows
        with locked(self._path):
            if self._path.exists():
                rows = {row.place: row for row in read_results(self._path)}
            edit(rows)
            write_results(self._path, rows.values())
        return rows

    def append(self, rows: Sequence[Row]) -> None:
        """Append rows. In a gzip file each call adds a member of its own, so a kill can only cut the last one short."""
        if self._is_stream:
            return
        content = _encoded(self._path, rows)
        with locked(self._path), writing(self._path), self._path.open("a+b", buffering=0) as stream:
            size = stream.seek(0, os.SEEK_END)
            if not size or self._path.suffix == ".gz" or _ends_a_line(stream):
                try:
                    while content:
                        content = content[stream.write(content) :]
                except BaseException:  # half a row would be in the way of the next
                    stream.truncate(size)
                    raise
                return
        self.change(lambda stored: stored.update({row.place: row for row in rows}))  # another run left a torn line
