"""From a file's bytes to its text."""

import codecs
import os
import re

from cics_gym.errors import CICSError, warn
from cics_gym.storage import read_bytes

MAX_TEXT_BYTES = 20 * 10**6
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Windows-1252 over Latin-1, so that its five unassigned bytes still tell names apart.
WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
NON_ASCII_LINE = re.compile(r"[\x80-\xff][^\r\n]*")


def read_text(path: str | os.PathLike[str]) -> str:
    content = read_bytes(path, MAX_TEXT_BYTES)
    if content.startswith(WORKBOOKS):
        raise CICSError("this is a workbook or an archive; save the sheet as CSV")
    encoding = next((name for mark, name in MARKS if content.startswith(mark)), None) or _unmarked_utf16(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise CICSError(f"byte {error.start} is not valid {encoding.upper()}; save the file as UTF-8") from None
        warn("not UTF-8, so it was read as Windows-1252; if names look wrong, save it as UTF-8")
        # Line by line, so that a name stays one name in a file that was joined from two encodings.
        text = NON_ASCII_LINE.sub(_decoded_line, content.decode("latin-1"))
    # Old Windows tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise CICSError("this is not a text file")
    if not text or text.isspace():
        raise CICSError("the file is empty")
    return text


def _decoded_line(line: re.Match[str]) -> str:
    try:
        return line[0].encode("latin-1").decode()
    except UnicodeDecodeError:
        return line[0].translate(WINDOWS)


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and punctuation leave a zero in every other byte."""
    even, odd = (content[start:1000:2].count(0) for start in (0, 1))
    if max(even, odd) <= len(content[:1000]) // 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
