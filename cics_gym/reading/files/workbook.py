"""Rows of cells from an Excel workbook. No formula is evaluated: a cell is the value that was stored for it.

`openpyxl.load_workbook` opens every sheet, pads sparse rows to their full width, and cannot tell a formula without
a stored value from a blank. So its steps are called one by one, and its sheet parser is used directly.
"""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

from cics_gym import fields
from cics_gym.errors import CICSError, LimitError
from cics_gym.reading.files.archive import MAX_OTHER_ELEMENTS, MAX_SHEET_ELEMENTS, MAX_TEXT_ELEMENTS, GuardedArchive
from cics_gym.reading.files.grid import (
    MAX_COLUMNS,
    SEARCHED_ROWS,
    UNCALCULATED,
    Grid,
    NumberedRow,
    cell_of,
    check_grid_size,
)
from cics_gym.reading.files.hints import as_typed, quoted_list
from cics_gym.reading.files.text_file import MAX_TEXT_BYTES

EXCEL_COLUMNS = 16_384
# Programs that write formulas without calculating them set this, and store 0 or nothing as each result.
NEVER_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")


def workbook_grid(content: bytes, sheet: str | None) -> Grid:
    """Return one sheet of an .xlsx or .xlsm file as a grid. `sheet` must name it if several visible sheets have cells.

    Raises:
        CICSError: The workbook is damaged or past the limits, or the sheet is unknown or empty.
    """
    try:
        with warnings.catch_warnings():
            # openpyxl's warnings are about styles and extensions, which would be lost only on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            workbook = _Workbook(content)
            title = workbook.only_sheet() if sheet is None else fields.choice(sheet, "sheet", workbook.parts)
            rows = list(workbook.rows(title))
    except CICSError:
        raise
    except Exception as error:  # a damaged part raises whatever its parser meets first
        raise CICSError(
            f"cannot read this as an .xlsx workbook ({type(error).__name__}); save the sheet as CSV"
        ) from None
    if not rows:
        raise CICSError(f"sheet: {title!r} is empty")
    return Grid(rows[:SEARCHED_ROWS], lambda header: (row for row in rows if row[0] > header), sheet=title)


class _Workbook:
    def __init__(self, content: bytes) -> None:
        self._reader = reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        self._archive = reader.archive = GuardedArchive(io.BytesIO(content))
        reader.read_manifest()
        self._archive.element_limit = MAX_TEXT_ELEMENTS
        reader.read_strings()
        self._archive.element_limit = MAX_OTHER_ELEMENTS
        reader.read_workbook()
        apply_stylesheet(self._archive, reader.wb)  # only its format tells a date from a number
        self._is_uncalculated = bool(NEVER_CALCULATED.search(self._archive.read(reader.parser.workbook_part_name)))
        sheets = [(sheet, link) for sheet, link in reader.parser.find_sheets() if link.Type.endswith("worksheet")]
        self.parts = {sheet.name: link.target for sheet, link in sheets}
        self._visible = [sheet.name for sheet, _ in sheets if sheet.state == "visible"]
        self._archive.element_limit = MAX_SHEET_ELEMENTS

    def only_sheet(self) -> str:
        if len(self._visible) == 1:
            return self._visible[0]
        filled = (title for title in self._visible if next(self.rows(title), None))
        if (first := next(filled, None)) is None:
            raise CICSError("the workbook has no visible sheet with cells")
        if next(filled, None) is not None:
            raise CICSError(f"sheet: there are {quoted_list(self._visible)}; choose one, as in {as_typed(sheet=first)}")
        return first

    def rows(self, title: str) -> Iterator[NumberedRow]:
        """Yield the rows that hold something, each up to its last filled cell."""
        book = self._reader.wb
        parser = _SheetParser(
            self._archive.open(self.parts[title]),
            self._reader.shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        parser.zero_is_a_placeholder = self._is_uncalculated
        rows = spanned = characters = 0
        for number, stored in parser.parse():
            filled = {cell["column"]: cell_of(cell["value"]) for cell in stored if cell["value"] is not None}
            if not any(filled.values()):
                continue
            if (width := max(filled)) > MAX_COLUMNS:
                raise LimitError(f"row {number}: has a cell beyond the limit of {MAX_COLUMNS:,} columns")
            rows, spanned = rows + 1, spanned + width
            check_grid_size(rows, spanned)
            # One long text can be shared by every cell.
            if (characters := characters + sum(map(len, filled.values()))) > MAX_TEXT_BYTES:
                raise LimitError(f"the sheet has more text than the limit of {MAX_TEXT_BYTES // 10**6} MB")
            yield number, [filled.get(column, "") for column in range(1, width + 1)]


class _SheetParser(WorkSheetParser):
    zero_is_a_placeholder = False

    def parse_row(self, row: Any) -> Any:
        if len(row) > EXCEL_COLUMNS:
            raise LimitError(f"a row has cells beyond the limit of {MAX_COLUMNS:,} columns")
        return super().parse_row(row)

    def parse_cell(self, element: Any) -> Any:
        cell = super().parse_cell(element)
        if element.find(FORMULA_TAG) is not None:
            is_empty_text = element.get("t") == "str" and element.find(VALUE_TAG) is not None
            is_placeholder = self.zero_is_a_placeholder and not cell["value"]
            if is_placeholder or (cell["value"] is None and not is_empty_text):
                cell["value"] = UNCALCULATED
        return cell
