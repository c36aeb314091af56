"""Checkpoint files: a zip of `config.json` and one `.npy` per array. Nothing in one is ever unpickled."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array
from cics_gym.storage import write_atomically

FORMAT, CHECKPOINT_VERSION = "cics-gym agent", 1
CONFIG = "config.json"
MAX_BYTES = 1 << 30


def write_checkpoint(path: str | os.PathLike[str], config: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:

        def add(name: str, data: bytes | str) -> None:
            # A bare ZipInfo has a fixed date, so equal checkpoints are equal files.
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)

        add(CONFIG, json.dumps({"format": FORMAT, "version": CHECKPOINT_VERSION, **config}, indent=1))
        for name, array in arrays.items():
            stream = io.BytesIO()
            np.save(stream, array, allow_pickle=False)
            add(f"{name}.npy", stream.getvalue())
    write_atomically(path, content.getvalue())


def read_checkpoint(content: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the configuration, without its format and version, and the arrays."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
            if CONFIG not in names:
                hint = "; an SB3 model file needs unpickling, so load it yourself" if "policy.pth" in names else ""
                raise CICSError(f"not a cics-gym checkpoint, since it has no {CONFIG}{hint}")
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise CICSError(f"unpacks to more than {MAX_BYTES:,} bytes")
            config = dict(fields.mapping(json.loads(archive.read(CONFIG)), CONFIG))
            if config.pop("format", None) != FORMAT:
                raise CICSError(f"format: expected {FORMAT!r}")
            if (version := config.pop("version", None)) != CHECKPOINT_VERSION:
                raise CICSError(f"version: this release reads version {CHECKPOINT_VERSION}, got {version!r}")
            arrays = [name for name in names if name.endswith(".npy")]
            return config, {name[:-4]: np.load(io.BytesIO(archive.read(name)), allow_pickle=False) for name in arrays}
    except CICSError:
        raise
    except (zipfile.BadZipFile, OSError, zlib.error, EOFError, ValueError, RuntimeError, MemoryError) as error:
        raise CICSError(f"the checkpoint is truncated or damaged ({error})") from None
