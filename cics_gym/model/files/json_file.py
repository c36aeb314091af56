"""Reading a JSON file, with every failure as one of our errors."""

import json
import os
from pathlib import Path
from typing import Any

from cics_gym.errors import CICSError


def read_json(path: str | os.PathLike[str]) -> Any:
    try:
        # Given bytes, the parser detects UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
        return json.loads(Path(path).read_bytes(), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise CICSError(f"cannot read: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise CICSError(f"not JSON: {error.msg} at line {error.lineno}, column {error.colno}") from None
    except UnicodeDecodeError as error:
        raise CICSError(f"byte {error.start} is not valid {error.encoding}; save the file as UTF-8") from None
    except RecursionError:
        raise CICSError("the JSON is nested too deeply") from None
    except CICSError:
        raise
    except ValueError as error:
        raise CICSError(f"not JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, item in pairs:
        if key in content:
            raise CICSError(f"the key {key!r} appears twice in one object")
        content[key] = item
    return content
