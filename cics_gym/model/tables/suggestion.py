"""The error for a table that lacks a column, with the options that would probably read it."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from cics_gym.errors import CICSError
from cics_gym.model import fields
from cics_gym.model.files.hints import as_typed, whole_command
from cics_gym.model.files.table_options import TableOptions
from cics_gym.model.tables.column_kinds import SAMPLED_CELLS, kind_of_column
from cics_gym.model.tables.header import Header
from cics_gym.model.tables.numerals import looks_numeric

# These words often head a column of each role. The likeliest comes first.
LIKELY_WORDS = {
    "name": ("name", "alternative", "model", "supplier", "vendor", "bidder", "seller", "shop", "store", "method"),
    "value": ("value", "price", "bid", "quote", "score", "accuracy", "error", "loss", "amount", "rate", "result"),
}


def missing_column(header: Header, problem: str, found: Mapping[str, int], options: TableOptions) -> CICSError:
    """Return the error for a table that lacks a column, where `problem` says what is missing.

    `found` has the columns whose roles are known already. The suggestion keeps the user's `options` where it can.
    """
    headings = [cell for cell in header.cells if cell]
    if 2 * sum(map(looks_numeric, headings)) > len(headings) and not header.grid.has_known_header:
        return CICSError(
            f"found no header, only {header.listing}; add a row of headings, "
            f"or if these name the alternatives, add {as_typed(wide=True)}"
        )
    message = f"header: {problem}; the columns are {header.listing}"
    if (guess := _likely_options(header, dict(found), options)) is None:
        return CICSError(message)
    own_cost = ", with your own cost of one inspection" if options.cost is None and "cost" in guess else ""
    return CICSError(f"{message}. Try{own_cost}: {whole_command(**guess)}")


def _likely_options(header: Header, found: dict[str, int], options: TableOptions) -> dict[str, Any] | None:
    rows = [row for _, row in itertools.islice(header.grid.below(header.line), SAMPLED_CELLS) if any(row)]
    cells = [[row[at] if at < len(row) else "" for row in rows] for at in range(header.width)]
    kinds = {at: kind_of_column(header.cells[at], column) for at, column in enumerate(cells)}
    for role, heading in options.mapped.items():
        if role not in found and (near := fields.nearest(heading, header.cells)):
            found[role] = header.cells.index(near)
    free = [at for at in kinds if at not in found.values()]
    numeric = [at for at in free if kinds[at] == "numbers"]
    texts = [at for at in free if kinds[at] in ("text", "mostly text")]
    numbered_names = [at for at in free if kinds[at] == "index" and _has_word(header.cells[at], "name")]
    # The name of an alternative recurs, where a row's own label does not.
    recurring = [at for at in texts + numbered_names if 1 < len(set(cells[at])) < len(rows)]
    names = recurring or texts
    guess = {name: option for name, option in options.given().items() if name != "columns"}

    has_value = "value" in found or any(_has_word(header.cells[at], "value") for at in numeric)
    has_name = "name" in found or any(_has_word(header.cells[at], "name") for at in recurring)
    has_a_row_per_date = any(kinds[at] == "date" and len(set(cells[at])) == len(rows) for at in free)
    has_groups = any(all(cells[at]) for at in recurring) and not has_a_row_per_date
    is_long = has_name or has_groups or (names and has_value)
    if len(numeric) > 1 and not is_long:
        guess.pop("mean_cost", None)
        return {"wide": True, "cost": 1, **guess}
    for role, candidates in (("name", names), ("value", numeric)):
        if role not in found:
            if not candidates:
                return None
            found[role] = _likeliest(header, candidates, role)
    if "cost" not in found and options.cost is None:
        called_cost = [at for at in numeric if at != found["value"] and "cost" in _words(header.cells[at])]
        if called_cost:
            found["cost"] = called_cost[0]
        else:
            guess["cost"] = 1
    if "cost" in found and _varies_within(cells[found["name"]], cells[found["cost"]]):
        guess.setdefault("mean_cost", 1)
    roles = sorted(found, key=lambda role: role not in LIKELY_WORDS)
    return {"columns": {role: header.cells[found[role]] for role in roles} | options.mapped_for_cases, **guess}


def _words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200])
    return re.findall(r"[^\W_]+", spaced.lower())


def _has_word(heading: str, role: str) -> bool:
    return not set(_words(heading)).isdisjoint(LIKELY_WORDS[role])


def _likeliest(header: Header, candidates: Sequence[int], role: str) -> int:
    for word in LIKELY_WORDS[role]:
        for at in candidates:
            if word in _words(header.cells[at]):
                return at
    return candidates[0]


def _varies_within(names: Sequence[str], costs: Sequence[str]) -> bool:
    pairs = {(name, cost) for name, cost in zip(names, costs, strict=True) if cost}
    return len(pairs) > len({name for name, _ in pairs})
