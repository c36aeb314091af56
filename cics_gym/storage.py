"""Finding the shipped data, reading files within a limit, writing them atomically, and locking them."""

import errno
import os
import re
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cics_gym.errors import CICSError, LimitError

MAX_FILE_BYTES = 500 * 10**6
DESCRIPTOR = re.compile(r"/dev/(stdout|stderr)|/(?:dev|proc/self)/fd/(\d+)")
STANDARD = {"stdout": 1, "stderr": 2}
ANY_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def data_folder(name: str) -> Path:
    """Return a top-level data folder, which is inside the package in a wheel and beside it in a checkout."""
    package = Path(__file__).resolve().parent
    packed = package / "_data" / name
    return packed if packed.is_dir() else package.parent / name


def example_files() -> list[Path]:
    return sorted(path for path in data_folder("envs").iterdir() if path.suffix in (".json", ".csv"))


def example_path(name: str) -> Path:
    """Find one of the instance files that come with the package.

    Args:
        name: "peeking-gap", "locally-dominated-action" or "water-filling", which are JSON, or "suppliers" or
            "twin-boxes", which are tables.

    Returns:
        The file's path, which is taken wherever an instance is.

    Raises:
        CICSError: There is no such example.

    Examples:
        >>> import cics_gym as cg
        >>> cg.example_path("suppliers").name
        'suppliers.csv'
    """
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


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn an `OSError` from inside the block into a `CICSError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise CICSError(f"{path}: cannot write: {error.strerror or error}") from None


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Say whether `path` is a pipe, a device or an open descriptor, which can be written but not replaced."""
    return bool(DESCRIPTOR.fullmatch(os.path.abspath(path))) or (
        os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
    )


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` in one step, so that a crash leaves the old file or the new one. Its permissions are kept."""
    data = content.encode() if isinstance(content, str) else content
    with writing(path):
        if is_stream(path):
            _write_stream(path, data)
        else:
            _replace(Path(os.path.realpath(path)), data)


def _write_stream(path: str | os.PathLike[str], data: bytes) -> None:
    # Opening a descriptor's path anew would start at the beginning of a file that the shell has redirected it to.
    named = DESCRIPTOR.fullmatch(os.path.abspath(path))
    sys.stdout.flush()
    with open(os.dup(STANDARD.get(named[1]) or int(named[2])) if named else path, "wb") as stream:
        stream.write(data)


def _replace(target: Path, data: bytes) -> None:
    old = target.stat() if target.exists() else None
    # Replacing needs no permission on the file, and root has every permission, so the mode itself is looked at.
    if old and not (old.st_mode & ANY_WRITE and os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "the file is read-only")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if old else 0o666)) as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if old:
            with suppress(OSError, AttributeError):  # only root may give a file away, and Windows has no owners
                os.chown(draft, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
            with suppress(PermissionError):  # some file systems have no modes
                draft.chmod(stat.S_IMODE(old.st_mode))
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def locked(path: str | os.PathLike[str], busy: str | None = None) -> Iterator[None]:
    """Lock `path` against other processes. If `busy` is given, raise it as an error instead of waiting for the lock.

    The lock is a hidden file beside it. The system releases it when its holder ends, even by a kill.
    """
    import filelock

    target = Path(os.path.realpath(path))
    lock = filelock.FileLock(target.with_name(f".{target.name}.lock"))
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=busy is None, poll_interval=0.01)
        except filelock.Timeout:
            raise CICSError(busy) from None
    try:
        yield
    finally:
        lock.release()


def memory_size() -> float:
    """Give the bytes of memory that the machine or the container has, or infinity where the system does not say."""
    sizes = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            sizes.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(sizes)
