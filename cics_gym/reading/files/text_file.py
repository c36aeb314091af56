"""Decoding a file's bytes to text, with detection of the character encoding."""

import codecs
import re

from cics_gym.errors import CICSError, warn
from cics_gym.reading.files.hints import as_typed

MAX_TEXT_BYTES = 20 * 10**6
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Latin-1 fills in the five bytes that Windows-1252 leaves unassigned, so that they still tell names apart.
WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
# "surrogateescape" leaves each byte that is not UTF-8 at 0xDC00 above its value.
STRAY_BYTES = {0xDC00 + byte: WINDOWS[byte] for byte in range(128, 256)}
NON_ASCII_LINE = re.compile(r"[\x80-\xff][^\r\n]*")
# Letters, and the second bytes of East Asian characters, all come from "@" on.
WORD_BYTES = re.compile(rb"[@-\xff]+")
# A few names cannot tell one Latin code page from another, so only other scripts are detected.
OTHER_SCRIPTS = (
    "gb18030",
    "big5hkscs",
    "cp932",
    "euc_jis_2004",
    "cp949",
    "cp1251",
    "koi8_r",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
)
SAMPLED_BYTES, LEAST_EVIDENCE = 200_000, 8
# The detector's scores are low for any list of names, so confidence is its lead over the next reading.
CONFIDENT_LEAD = 1.5


def decode_text(content: bytes, encoding: str | None = None) -> str:
    """Return the text of a file, without a byte-order mark.

    Unless the user gave an `encoding`, it is worked out, with a warning if it is not Unicode.

    Raises:
        CICSError: The bytes are not text in that encoding, or there is no text.
    """
    marked = next((name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if known := encoding or marked or _unmarked_utf16(content):
        text = _decoded_as(content, known)
    else:
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text = _decoded_by_guess(content)
    # Old Windows tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise CICSError("this is not a text file")
    if not text or text.isspace():
        raise CICSError("the file is empty")
    return text


def _decoded_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        raise CICSError(f"byte {error.start} is not valid {encoding.upper()}; save the file as UTF-8") from None
    except (LookupError, ValueError):
        raise CICSError(f"encoding: {encoding!r} is unknown; give one such as utf-8, cp1252, gbk or cp932") from None


def _decoded_by_guess(content: bytes) -> str:
    advice = f"if names look wrong, save it as UTF-8 or give {as_typed(encoding='NAME')}"
    valid = content.decode(errors="ignore")
    strays = len(content) - len(valid.encode())
    accents = len(valid) - len(valid.encode("ascii", "ignore"))
    # Some pairs of bytes in other encodings are valid UTF-8 by chance, but not most of them.
    if accents >= strays:
        warn(f"not UTF-8 throughout, so {strays:,} of its bytes were read as Windows-1252; {advice}")
        return content.decode(errors="surrogateescape").translate(STRAY_BYTES)
    if detected := _detected(content):
        warn(f"not UTF-8, so it was read as {detected}; {advice}")
        return content.decode(detected)
    warn(f"not UTF-8, so it was read as Windows-1252; {advice}")
    # Each line is decoded by itself, so that a name stays one name in a file that was joined from two encodings.
    return NON_ASCII_LINE.sub(_decoded_line, content.decode("latin-1"))


def _detected(content: bytes) -> str | None:
    """Return the encoding of a script other than Latin, if the detector is confident of one."""
    words = [word for word in dict.fromkeys(WORD_BYTES.findall(content[:SAMPLED_BYTES])) if not word.isascii()]
    high = sum(byte >= 0x80 for word in words for byte in word)
    # Accents are the lesser part of a Latin word, and other scripts set the high bit in every other byte at least.
    if high < LEAST_EVIDENCE or 2 * high < sum(map(len, words)):
        return None

    import chardet

    sample = b" ".join(words)
    readings: dict[str, tuple[float, str]] = {}
    for guess in chardet.detect_all(sample, ignore_threshold=True, include_encodings=[*OTHER_SCRIPTS, "cp1252"]):
        if guess["encoding"] and _is_valid(content, guess["encoding"]):
            readings.setdefault(sample.decode(guess["encoding"], "replace"), (guess["confidence"], guess["encoding"]))
    (best, encoding), (second, _), *_ = [*sorted(readings.values(), reverse=True), (0.0, ""), (0.0, "")]
    if best <= CONFIDENT_LEAD * second or codecs.lookup(encoding).name == "cp1252":
        return None
    return encoding


def _is_valid(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _decoded_line(line: re.Match[str]) -> str:
    try:
        return line[0].encode("latin-1").decode()
    except UnicodeDecodeError:
        return line[0].translate(WINDOWS)


def _unmarked_utf16(content: bytes) -> str | None:
    """Detect UTF-16 without a byte-order mark, by the zero that digits and punctuation leave in every other byte."""
    even, odd = (content[start:1000:2].count(0) for start in (0, 1))
    if max(even, odd) <= len(content[:1000]) // 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
