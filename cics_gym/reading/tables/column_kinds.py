"""What a column holds, as far as its heading and its cells show."""

import re
from collections.abc import Sequence

from cics_gym.reading.files.grid import DeclaredText, lacks_value
from cics_gym.reading.tables.durations import seconds_in
from cics_gym.reading.tables.header import heading_key
from cics_gym.reading.tables.numerals import BOOLEANS, looks_numeric

SUMMARIES = ("total", "totals", "subtotal", "sum", "average", "mean", "median", "count", "min", "max")
# Under these headings, numbers say which row it is and measure nothing.
DATE_HEADINGS = ("date", "datetime", "time", "timestamp", "year", "quarter", "month", "week", "day", "hour", "period")
INDEX_HEADINGS = ("id", "index", "row", "no", "case", "run", "trial", "seed", "fold", "sample", "round")
QUANTITIES = ("quantity", "qty", "estimatedquantity", "estqty", "units", "size", "nsamples", "nfeatures", "difficulty")
# pandas writes an index without a name, and calls it "Unnamed: 0" on reading it back.
UNNAMED = re.compile(r"unnamed\d+")
LAST_WORD = re.compile(r".*[ _.-](id|date)", re.IGNORECASE)
DATE_CELL = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b.*|(19|20)\d\d[-/](0\d|1[0-2])|(0\d|1[0-2])/(19|20)\d\d")
SAMPLED_CELLS = 1000
# These stand for a failure among numbers, and are as common in a column of notes.
EVERYDAY_WORDS = ("none", "?", "error")


def kind_of_column(heading: str, cells: Sequence[str]) -> str:
    """Classify a column.

    The kinds are "numbers", "booleans", "durations", "mostly text", "text", "date", "index", "quantity", "summary",
    "unnamed" and "empty".
    """
    present = [cell for cell in cells if not lacks_value(cell) or cell.lower() in EVERYDAY_WORDS]
    if not present:
        return "empty"
    if not heading:
        return "unnamed"
    key = heading_key(heading)
    last_word = ending[1].lower() if (ending := LAST_WORD.fullmatch(heading[-100:])) else None
    sample = present[:: len(present) // SAMPLED_CELLS + 1]
    if key in DATE_HEADINGS or last_word == "date" or all(map(DATE_CELL.fullmatch, sample)):
        return "date"
    booleans = sum(cell.lower() in BOOLEANS for cell in sample)
    if type(sample[0]) is DeclaredText and booleans < len(sample):
        return "text"
    numeric = booleans + sum(map(looks_numeric, sample))
    if 2 * sum(seconds_in(cell) is not None for cell in sample) > len(sample):
        return "durations"
    # A column of numbers with a bad cell stays one, so that the cell is refused and the column is not lost.
    if 2 * numeric < len(sample):
        return "mostly text" if numeric else "text"
    if heading == "#" or key in INDEX_HEADINGS or last_word == "id" or UNNAMED.fullmatch(key):
        return "index"
    if key in QUANTITIES or key.endswith("estimate"):
        return "quantity"
    return "summary" if key in SUMMARIES else "booleans" if 2 * booleans > numeric else "numbers"
