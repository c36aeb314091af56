"""Where the shipped data lives, and how files are written."""

import os
import uuid
from pathlib import Path

from cics_gym.errors import CICSError, LimitError

MAX_FILE_BYTES = 500 * 10**6


def data_folder(name: str) -> Path:
    """A top-level data folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    packed = package / "_data" / name
    return packed if packed.is_dir() else package.parent / name


def example_files() -> list[Path]:
    return sorted(path for path in data_folder("envs").iterdir() if path.suffix in (".json", ".csv"))


def example_path(name: str) -> Path:
    """The shipped instance file with this name, such as "peeking-gap"."""
    known = {path.stem: path for path in example_files()}
    if name not in known:
        raise CICSError(f"example: {name!r} is unknown; expected one of {', '.join(known)}")
    return known[name]


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with open(path, "rb") as stream:
            # A pipe or a device has no size, so it is read up to the limit.
            size = os.fstat(stream.fileno()).st_size
            if size <= limit and len(content := stream.read() if size else stream.read(limit + 1)) <= limit:
                return content
    except (OSError, ValueError) as error:
        raise CICSError(f"cannot read: {getattr(error, 'strerror', None) or error}") from None
    raise LimitError(f"the file is larger than the limit of {limit // 10**6} MB")


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` in one step, so that a crash leaves the old file or the new one."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise CICSError(f"{path}: cannot write: {error.strerror}") from None
