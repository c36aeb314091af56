"""What a column holds, as far as its heading and its cells show."""

import re
from collections.abc import Sequence

from cics_gym.model.files.grid import is_missing
from cics_gym.model.tables.header import heading_key
from cics_gym.model.tables.numerals import looks_numeric

SUMMARIES = ("total", "totals", "subtotal", "sum", "average", "mean", "median", "count", "min", "max")
# Under these headings, numbers say which row it is and measure nothing.
DATE_HEADINGS = ("date", "datetime", "time", "timestamp", "year", "quarter", "month", "week", "day", "hour", "period")
INDEX_HEADINGS = ("id", "index", "row", "no", "case", "run", "trial", "seed", "fold", "sample", "round")
# pandas writes an index without a name, and calls it "Unnamed: 0" on reading it back.
UNNAMED = re.compile(r"unnamed\d+")
LAST_WORD = re.compile(r".*[ _.-](id|date)", re.IGNORECASE)
DATE_CELL = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b.*|(19|20)\d\d[-/](0\d|1[0-2])|(0\d|1[0-2])/(19|20)\d\d")
SAMPLED_CELLS = 1000


def kind_of_column(heading: str, cells: Sequence[str]) -> str:
    """Classify a column as "numbers", "mostly text", "text", "date", "index", "unnamed", "summary" or "empty"."""
    present = [cell for cell in cells if not is_missing(cell)]
    if not present:
        return "empty"
    if not heading:
        return "unnamed"
    key = heading_key(heading)
    last_word = ending[1].lower() if (ending := LAST_WORD.fullmatch(heading[-100:])) else None
    sample = present[:: len(present) // SAMPLED_CELLS + 1]
    if key in DATE_HEADINGS or last_word == "date" or all(map(DATE_CELL.fullmatch, sample)):
        return "date"
    numeric = sum(map(looks_numeric, sample))
    # A column of numbers with a bad cell stays one, so that the cell is refused and the column is not lost.
    if 2 * numeric < len(sample):
        return "mostly text" if numeric else "text"
    if heading == "#" or key in INDEX_HEADINGS or last_word == "id" or UNNAMED.fullmatch(key):
        return "index"
    return "summary" if key in SUMMARIES else "numbers"
