"""Unpacking gzip files and workbooks. Limits are checked before the memory is spent, to refuse decompression bombs."""

import gzip
import io
import re
import zipfile
import zlib
from typing import IO, Any

from cics_gym.errors import CICSError, LimitError
from cics_gym.reading.files.text_file import MAX_TEXT_BYTES

MAX_UNPACKED_BYTES = 80 * 10**6
# Real sheets shrink about tenfold. Small parts may shrink by any factor.
MAX_COMPRESSION, SMALL_PART_BYTES = 100, 5 * 10**6
# These limit the XML elements in a sheet (where a cell takes two or three), in the shared texts, and in any other part.
MAX_SHEET_ELEMENTS, MAX_TEXT_ELEMENTS, MAX_OTHER_ELEMENTS = 3_000_000, 1_000_000, 200_000
# Entities could expand a part after it was measured. They are declared in a DOCTYPE, in UTF-8 or in UTF-16.
DOCTYPE = re.compile(b"<\0?!\0?D\0?O\0?C")


def gunzip(content: bytes) -> bytes:
    """Return the content of a gzip file, which has the same limit as a plain file."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            unpacked = stream.read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise CICSError("the gzip file is truncated or damaged") from None
    if len(unpacked) > MAX_TEXT_BYTES:
        raise LimitError(f"the file unpacks to more than the limit of {MAX_TEXT_BYTES // 10**6} MB")
    return unpacked


class GuardedArchive(zipfile.ZipFile):
    """A guarded archive checks each part of a workbook as it is opened. Parts that are never opened cost nothing."""

    # The reader sets this to suit the part that it opens next.
    element_limit = MAX_OTHER_ELEMENTS
    _unpacked = 0

    def open(self, name: Any, *_: Any, **__: Any) -> IO[bytes]:
        entry = name if isinstance(name, zipfile.ZipInfo) else self.getinfo(name)
        self._unpacked += entry.file_size
        if self._unpacked > MAX_UNPACKED_BYTES:
            raise LimitError(f"the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB")
        if entry.file_size > max(SMALL_PART_BYTES, MAX_COMPRESSION * entry.compress_size):
            raise LimitError(f"the workbook is compressed by more than the limit of {MAX_COMPRESSION} to 1")
        # Python bounds the output of these two methods only, and workbooks use no other.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise CICSError("the workbook is compressed in a way that Excel does not use")
        with super().open(entry) as stream:
            part = stream.read(entry.file_size)
        if DOCTYPE.search(part):
            raise CICSError("the workbook declares an XML document type, which Excel never does")
        if part.count(b"<") - part.count(b"</") > self.element_limit:
            raise LimitError(
                f"the workbook has more than the limit of {self.element_limit:,} XML elements in {entry.filename}; "
                "save the sheet as CSV"
            )
        return io.BytesIO(part)
