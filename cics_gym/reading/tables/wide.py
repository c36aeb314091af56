"""Choosing the alternatives among the columns of a wide table."""

import itertools
import re
from collections.abc import Sequence

from cics_gym.errors import CICSError, LimitError, warn
from cics_gym.reading.files.grid import UNCALCULATED, Grid
from cics_gym.reading.files.hints import as_typed, counted, quoted_list
from cics_gym.reading.files.table_options import TableOptions
from cics_gym.reading.tables.body import Body, read_body, uncalculated_formula
from cics_gym.reading.tables.column_kinds import SUMMARIES, kind_of_column
from cics_gym.reading.tables.details import Detail, details_among, likeliest_cost
from cics_gym.reading.tables.durations import CLOCK
from cics_gym.reading.tables.header import Header, header_by_shape, header_with, loosely, tidy_name, words_of
from cics_gym.reading.tables.numerals import looks_numeric

MAX_WIDE_CELLS = 2_000_000
# Fewer rows than this count up by one too easily by chance.
LEAST_COUNTING_ROWS = 6
AMOUNTS = ("numbers", "booleans", "durations")
SHARE = re.compile(r"[01]|0?[.,]\d+|1[.,]0*|\d{1,3}([.,]\d*)? ?%|[\d.]+e-\d+")
FLAG_WORDS = {"is", "has", "flag", "valid", "holiday", "weekend", "truncated", "converged", "cached", "timed", "hard"}
NOT_OBSERVATIONS = (*SUMMARIES, "grand total", "cost")
# These kinds of column are left out with a warning, since they could be alternatives.
AMBIGUOUS_KINDS = {
    "mostly text": "has some numbers but more text",
    "summary": "looks like a summary of the other columns",
    "quantity": "seems to describe the row",
    "detail": "seems to be a cost or another detail, and no alternative",
    "flag": "has true and false beside other amounts",
    "time": "has durations beside plain numbers",
}


def choose_columns(grids: Sequence[Grid], options: TableOptions) -> tuple[Body, dict[str, int], list[str]]:
    """Find the alternatives of a wide table.

    Args:
        grids: The ways in which the table may be cut into cells.
        options: They may have the headings that were picked. Without any, each column of numbers is an alternative.

    Returns:
        The table's body, each alternative's position by its name, and a description of each column left out.

    Raises:
        CICSError: There is no header or no such column, or the table is past the limit.
    """
    picked = options.picked
    header = header_with(grids, picked) or header_by_shape(grids)
    has_words = not all(looks_numeric(cell) for cell in header.cells if cell)
    body = read_body(header, lambda _, cells: has_words and cells == header.cells)
    if len(body.rows) * (len(picked) or header.width) > MAX_WIDE_CELLS:
        raise LimitError(f"the wide table has more than the limit of {MAX_WIDE_CELLS:,} cells; pick fewer columns")
    chosen, left_out = _as_picked(header, picked) if picked else _by_kind(body, options)
    if not picked and not header.grid.has_known_header:
        _check_is_header(header, [header.cells[at] for at in chosen])
    positions: dict[str, int] = {}
    for at in chosen:
        if header.cells[at] == UNCALCULATED:
            raise uncalculated_formula(header.line, at)
        if positions.setdefault(tidy_name(header.cells[at]), at) != at:
            raise CICSError(f"header: two columns are called {header.cells[at]!r}; rename one")
    _check_row_labels(body, chosen)
    if options.missing is not None and (
        blank := sum(not any(row) for row in zip(*map(body.column, chosen), strict=True))
    ):
        warn(f"took {counted(blank, 'row')} with no value at all for failures of all; delete any note or title")
    return body, positions, left_out


def _check_is_header(header: Header, names: Sequence[str]) -> None:
    """Check that the names are not the first observations of a table that has no header."""
    if not all(map(looks_numeric, names)):
        return
    if not all(name.isdecimal() for name in names):
        raise CICSError(
            f"found no header, only {header.listing}; add a row of headings, "
            f"or if these name the alternatives, pick them, as in {as_typed(columns=names[:2])}"
        )
    warn(f"took the numbers in {header.grid.row_word} {header.line} for the names of the alternatives")


def _as_picked(header: Header, picked: Sequence[str]) -> tuple[list[int], list[str]]:
    chosen = list(map(header.needed, picked))
    return chosen, [repr(cell) for at, cell in enumerate(header.cells) if cell and at not in chosen]


def column_kinds(headings: Sequence[str], columns: Sequence[Sequence[str]]) -> list[str]:
    """Classify each column, with "numbers" for the alternatives.

    True and false are scores beside numbers from 0 to 1, and durations are values only where no plain number is.
    """
    kinds = list(map(kind_of_column, headings, columns))
    for at in details_among(headings, [at for at, kind in enumerate(kinds) if kind in AMOUNTS]):
        kinds[at] = "detail"
    plain = [column for column, kind in zip(columns, kinds, strict=True) if kind == "numbers"]
    are_scores = "booleans" in kinds and all(SHARE.fullmatch(x) for each in plain for x in each if looks_numeric(x))
    has_units = any(
        kind == "durations" and not CLOCK.fullmatch(max(own)) for kind, own in zip(kinds, columns, strict=True)
    )
    has_others = bool(plain) or "booleans" in kinds
    for at, kind in enumerate(kinds):
        if kind == "booleans":
            is_flag = not FLAG_WORDS.isdisjoint(words_of(headings[at])) or (plain and len(set(columns[at])) == 1)
            kinds[at] = "numbers" if are_scores and not is_flag else "flag"
        elif kind == "durations":
            may_be_time_of_day = (has_others or has_units) and CLOCK.fullmatch(max(columns[at]))
            kinds[at] = "text" if may_be_time_of_day else "time" if has_others else "numbers"
    return kinds


def cost_columns(body: Body, positions: dict[str, int]) -> list[int]:
    """Find the column of recorded costs that is paired with each alternative."""
    headings = body.header.cells[: body.header.width]
    numeric = [at for at, heading in enumerate(headings) if kind_of_column(heading, body.column(at)) in AMOUNTS]
    details = {detail: at for at, detail in details_among(headings, numeric).items()}
    # All are paid in one unit only if they have the same kind of column.
    shared = set.intersection(*[{kind for owner, kind in details if owner == at} for at in positions.values()])
    if (kind := likeliest_cost(shared)) is None:
        example = f"{next(iter(positions))}_cost"
        raise CICSError(f"header: each alternative needs one column of its costs, all named alike, such as {example!r}")
    return [details[Detail(at, kind)] for at in positions.values()]


def _by_kind(body: Body, options: TableOptions) -> tuple[list[int], list[str]]:
    header = body.header
    chosen, left_out = [], []
    how_to_pick = f"pick the columns, as in {as_typed(columns=['A', 'B'])}"
    # Only a sheet can have cells beyond its header.
    width = header.width if header.grid.delimiter else max(header.width, *map(len, body.rows))
    headings = (header.cells + [""] * width)[:width]
    kinds = column_kinds(headings, [body.column(at) for at in range(width)])
    grouping = {header.needed(heading) for heading in options.mapped_for_cases.get("group", ())}
    for at, (heading, kind) in enumerate(zip(headings, kinds, strict=True)):
        if at in grouping:
            continue
        if kind == "numbers":
            chosen.append(at)
        elif heading:
            left_out.append(f"{heading!r} ({kind})")
        elif kind != "empty":
            left_out.append(f"column {at + 1} ({kind})")
        if kind in AMBIGUOUS_KINDS and not (kind == "detail" and options.cost_factor is not None):
            warn(f"left out {heading!r}, which {AMBIGUOUS_KINDS[kind]}; to have it read, {how_to_pick}")
    if not chosen:
        raise CICSError(f"header: found no column of numbers among {header.listing}; {how_to_pick}")
    if len(chosen) == 1 < kinds.count("flag") + kinds.count("time"):
        raise CICSError(f"header: it is unclear which of {header.listing} are alternatives; {how_to_pick}")
    flags = [headings[at] for at in chosen if kind_of_column(headings[at], body.column(at)[:100]) == "booleans"]
    if flags and any(looks_numeric(x) and x not in ("0", "1", "0.0", "1.0") for at in chosen for x in body.column(at)):
        warn(f"took the true and false of {quoted_list(flags)} for scores of 1 and 0; if not, {how_to_pick}")
    if _counts_up(body.column(chosen[0])):
        warn(f"took {header.cells[chosen[0]]!r} for an alternative, though it counts up by 1; if not, {how_to_pick}")
    return chosen, left_out


def _counts_up(cells: Sequence[str]) -> bool:
    if len(cells) < LEAST_COUNTING_ROWS or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    return all(int(after) == int(before) + 1 for before, after in itertools.pairwise(cells))


def _check_row_labels(body: Body, chosen: Sequence[int]) -> None:
    """Refuse a row of totals. Its label is in a column that is not read, so it would pass for one more observation."""
    first = next(at for at in itertools.count() if any(at < len(row) and row[at] for row in body.rows))
    if first in chosen:
        return
    labels = [loosely(row[first]).rstrip(":") if first < len(row) else "" for row in body.rows]
    for label in NOT_OBSERVATIONS:
        if labels.count(label) == 1:
            at = labels.index(label)
            raise CICSError(
                f"{body.header.grid.row_word} {body.lines[at]}: {body.rows[at][first]!r} looks like a summary row; "
                "delete it, or rename it"
            )
