"""Telling what kind of file a path holds, and opening it as that kind."""

import os
from pathlib import Path

from cics_gym.errors import CICSError
from cics_gym.model.files.archive import gunzip
from cics_gym.model.files.delimited import text_grids
from cics_gym.model.files.grid import Grid
from cics_gym.model.files.table_options import TableOptions
from cics_gym.model.files.text_file import MAX_TEXT_BYTES, decode_text
from cics_gym.storage import read_bytes

GZIP_MAGIC, ZIP_MAGIC, OLD_OFFICE_MAGIC = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def open_source(path: str | os.PathLike[str], options: TableOptions) -> str | list[Grid]:
    """Return the text of a JSON file, or each way in which a table may be cut into cells. The file may be gzipped.

    Raises:
        CICSError: The file cannot be read or is past the limits, or an option does not suit its kind.
    """
    content = read_bytes(path, MAX_TEXT_BYTES)
    if content.startswith(GZIP_MAGIC):
        content = gunzip(content)
    if content.startswith(OLD_OFFICE_MAGIC):
        raise CICSError("this is an old .xls workbook or has a password; save the sheet as CSV or as plain .xlsx")
    if content.startswith(ZIP_MAGIC):
        if options.encoding is not None:
            raise CICSError("encoding: a workbook states its own")
        # The import is deferred because openpyxl takes a while to load.
        from cics_gym.model.files.workbook import workbook_grid

        return [workbook_grid(content, options.sheet)]
    if options.sheet is not None:
        raise CICSError("sheet: only a workbook has sheets, and this is a text file")
    text = decode_text(content, options.encoding)
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    if suffix == ".json" or (suffix not in (".csv", ".tsv") and text.lstrip().startswith(("{", "["))):
        if misplaced := [name for name in options.given() if name != "encoding"]:
            raise CICSError(f"{misplaced[0]}: is for a table, and this file is JSON")
        return text
    return text_grids(text)
