"""Reading JSON, with every failure as one of our errors."""

import json
import os
import reprlib
from typing import Any

import numpy as np

from cics_gym.errors import CICSError, LimitError
from cics_gym.reading.files.text_file import MAX_TEXT_BYTES, decode_text
from cics_gym.storage import read_bytes

MAX_NESTING, MAX_ENTRIES = 64, 2_000_000
NOT_STRUCTURE = bytes(set(range(256)).difference(b'[]{},"'))


def read_json(path: str | os.PathLike[str]) -> Any:
    return parse_json(decode_text(read_bytes(path, MAX_TEXT_BYTES)))


def parse_json(text: str) -> Any:
    check_extent(text)
    return parse_json_line(text, 1)


def parse_json_line(text: str, line: int) -> Any:
    """Parse a value that starts on this line of a file whose extent has been checked."""
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        place = f"line {line + error.lineno - 1}, column {error.colno}"
        raise CICSError(f"not JSON: {error.msg} at {place}{_hint(error)}") from None
    except CICSError:
        raise
    except ValueError:
        raise CICSError("a number has too many digits") from None


def check_extent(text: str) -> None:
    """Apply the limits on size without parsing, which is what would take the time and memory."""
    if len(text) > MAX_TEXT_BYTES:
        raise LimitError(f"the file is larger than the limit of {MAX_TEXT_BYTES // 10**6} MB")
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    tokens = np.frombuffer(unescaped.translate(None, NOT_STRUCTURE), np.uint8)
    tokens = tokens[~np.logical_xor.accumulate(tokens == ord('"'))]
    if np.count_nonzero(tokens == ord(",")) >= MAX_ENTRIES:
        raise LimitError(f"the JSON has more entries than the limit of {MAX_ENTRIES:,}")
    opening, closing = ((tokens == ord(one)) | (tokens == ord(other)) for one, other in ("[{", "]}"))
    if np.cumsum(opening.view(np.int8) - closing.view(np.int8), dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise LimitError(f"the JSON is nested deeper than the limit of {MAX_NESTING}")


def _finite(literal: str) -> float:
    """Read a float, but refuse one such as 1e999. It would silently become infinity, which is a value of its own."""
    if abs(number := float(literal)) == np.inf:
        raise CICSError(f'the number {reprlib.repr(literal)} is too large; write "inf" for infinity')
    return number


def _hint(error: json.JSONDecodeError) -> str:
    before, at = error.doc[: error.pos].rstrip()[-1:], error.doc[error.pos : error.pos + 1]
    if before == "," and at in ("]", "}"):
        return "; remove the comma before it"
    if at in ("'", "“", "”", "‘"):
        return '; use plain " quotes'
    return "; JSON has no comments" if at in ("/", "#") else ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, item in pairs:
        if key in content:
            raise CICSError(f"the key {reprlib.repr(key)} appears twice in one object")
        content[key] = item
    return content


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_float=_finite)
