"""Alternatives from a table with one row per observation. docs/formats.md describes the columns."""

import itertools
import math
import operator
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from cics_gym.errors import CICSError, LimitError, located, warn
from cics_gym.model import fields
from cics_gym.model.distribution import Distribution
from cics_gym.model.files.header import END, Header, find_header, roles_of, rows_of
from cics_gym.model.files.numerals import read_numerals

MAX_ALTERNATIVES, MAX_LINES = 100_000, 200_000
BOX_TYPES = ("pandora", "partial_inspection", "optional_inspection", "weighing_scale")
SUMMARIES = ("total", "totals", "subtotal", "sum", "average", "mean", "median", "count", "min", "max")
LOOK_ALIKES = str.maketrans("‘’“”–—", "''\"\"--", "\u200b\u200c\u200d\u2060\ufeff\xad")
SPLIT_NUMBER = re.compile(r"-?[1-9]\d{0,2},\d{3}(\.\d+)?")


@dataclass
class _Rows:
    """One alternative's cells, still as text."""

    name: str
    line: int
    samples: list[tuple[int, str, str]] = field(default_factory=list)  # line, value, weight
    settings: dict[tuple[str, str], int] = field(default_factory=dict)  # (role, text) to its first line


def parse_table(text: str) -> list[dict[str, Any]]:
    """The alternatives as an instance file would give them, in order of first appearance."""
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise LimitError(f"the table has more than the limit of {MAX_LINES:,} lines; count repeats in a weight column")
    header = find_header(text)
    weighting = "probability" if "probability" in header.columns else "weight"
    groups = _grouped(text, header, weighting)
    places: dict[str, str] = {}
    for rows in groups:
        for line, role, cell in itertools.chain(
            ((line, "value", value) for line, value, _ in rows.samples),
            ((line, weighting, weight) for line, _, weight in rows.samples if weight),
            ((line, role, cell) for (role, cell), line in rows.settings.items() if role != "type"),
        ):
            if cell not in places:
                places[cell] = f"line {line}, {role}"
    numbers, alternatives = read_numerals(places, header.delimiter, header.money), []
    for rows in groups:
        with located(repr(rows.name)):
            law = _law(rows, numbers, weighting)
            alternatives.append({"name": rows.name, "values": law.values, "probs": law.probs, **_box(rows, numbers)})
    return alternatives


def _records(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold observations, padded with blanks to one cell more than the header."""
    width, roles = header.width, roles_of(header.cells)
    at, shortest, suspect = header.columns["value"], width, (0, 0)
    for line, row in rows_of(f"{text}\n{END}", header.delimiter):
        cells = list(map(str.strip, row))
        if line <= header.line or not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if len(cells) > at and cells[at][-1:] not in "0123456789" and {"name", "value"} <= set(roles_of(cells)):
            if roles_of(cells)[:width] != roles[:width] or any(cells[width:]):
                raise CICSError(f"line {line}: is a second header, with other columns; make it one table")
            continue
        if any(cells[width:]):
            hint = "; quote a number that has a comma in it" if header.delimiter == "," else ""
            raise CICSError(f"line {line}: has more cells than the header{hint}")
        if "\n" in (whole := "".join(row)) and whole.partition("\n")[2].count(header.delimiter) >= width - 1:
            raise CICSError(f"line {line}: a quoted cell has swallowed a whole row; is there a stray quote above?")
        shortest = min(shortest, len(cells))
        if len(cells) > suspect[0] and header.delimiter == "," and SPLIT_NUMBER.fullmatch(",".join(row[at : at + 2])):
            suspect = len(cells), line
        yield line, cells + [""] * (width + 1 - len(cells))
    if suspect[0] > shortest:
        warn(f"line {suspect[1]}: is longer than other rows; if its value has a thousands comma, put it in quotes")


def _grouped(text: str, header: Header, weighting: str) -> list[_Rows]:
    roles = ("name", "value", weighting, "cost", "peek_cost", "type")
    # A column that the table lacks is read from the blank cell after the last.
    pick = operator.itemgetter(*[header.columns.get(role, header.width) for role in roles])
    groups: dict[str, _Rows] = {}
    for line, cells in _records(text, header):
        name, value, weight, cost, peek_cost, kind = pick(cells)
        if not name or not value:
            raise CICSError(f"line {line}: the {'value' if name else 'name'} is empty; every row needs one")
        if name not in groups:
            name = unicodedata.normalize("NFC", " ".join(name.split()))
        if (rows := groups.get(name)) is None:
            if len(groups) == MAX_ALTERNATIVES:
                raise LimitError(f"line {line}: there are more alternatives than the limit of {MAX_ALTERNATIVES:,}")
            rows = groups[name] = _Rows(name, line)
        rows.samples.append((line, value, weight))
        if cost:
            rows.settings.setdefault(("cost", cost), line)
        if peek_cost:
            rows.settings.setdefault(("peek_cost", peek_cost), line)
        if kind:
            rows.settings.setdefault(("type", kind), line)
    if not groups:
        raise CICSError("there are no rows below the header")
    _check_names(list(groups.values()))
    return list(groups.values())


def _check_names(groups: list[_Rows]) -> None:
    seen: dict[str, _Rows] = {}
    for rows in groups:
        key = unicodedata.normalize("NFKC", rows.name).translate(LOOK_ALIKES).casefold()
        if (first := seen.setdefault(key, rows)) is not rows:
            raise CICSError(
                f"line {rows.line}: {rows.name!r} may or may not be {first.name!r} of line {first.line}; "
                "spell them alike, or tell them clearly apart"
            )
    for key, rows in seen.items():
        group, _, word = key.rstrip(":").rpartition(" ")
        if (
            word in SUMMARIES
            and (group in ("", "grand") or group in seen)
            and ("total" in word or len(rows.samples) == 1)
        ):
            raise CICSError(f"line {rows.line}: {rows.name!r} looks like a summary row; delete it, or rename it")


def _law(rows: _Rows, numbers: dict[str, float], weighting: str) -> Distribution:
    weighted = weighting == "probability" or any(weight for _, _, weight in rows.samples)
    mass: dict[float, float] = defaultdict(float)
    for line, value, weight in rows.samples:
        if weighted and not weight:
            raise CICSError(f"line {line}: the {weighting} is empty; give one on each row of an alternative")
        number, share = numbers[value], numbers[weight] if weighted else 1.0
        if not (fields.is_ordinary(number) and fields.is_ordinary(share, least=0)):
            fields.non_negative(share, f"line {line}, {weighting}")
            fields.value(number, f"line {line}, value")
        mass[number + 0.0] += share
    if weighting == "probability":
        fields.normalised(mass.values(), weighting)
    if not math.fsum(mass.values()):
        raise CICSError("every weight is 0")
    return Distribution.of_weights(mass, mass.values())


def _box(rows: _Rows, numbers: dict[str, float]) -> dict[str, Any]:
    """Its type and costs, which need to be on only one of its rows."""
    found: dict[str, tuple[float | str, int]] = {}
    for (role, cell), line in rows.settings.items():
        place = f"line {line}, {role}"
        if role == "type":
            read: float | str = fields.choice("_".join(cell.lower().replace("-", " ").split()), place, BOX_TYPES)
        else:
            read = fields.non_negative(numbers[cell], place)
        first, first_line = found.setdefault(role, (read, line))
        if first != read:
            raise CICSError(f"{place}: is {read}, but {first} on line {first_line}; an alternative has only one")
    box = {role: read for role, (read, _) in found.items()}
    if "cost" not in box:
        raise CICSError(f"line {rows.line}: has no cost on any row; write 0 if it is free")
    peeks = "peek_cost" in box
    if (box.setdefault("type", BOX_TYPES[peeks]) == "partial_inspection") != peeks:
        raise CICSError(f"line {rows.line}: the type {box['type']} {'takes no' if peeks else 'needs a'} peek_cost")
    if peeks:
        box["open_cost"] = box.pop("cost")
    return box
