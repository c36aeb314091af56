"""Alternatives from a table with one row per observation. docs/formats.md describes the columns."""

import math
import operator
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from cics_gym.errors import CICSError, LimitError, located
from cics_gym.model import fields
from cics_gym.model.distribution import Distribution
from cics_gym.model.files.header import END, Header, find_header, rows_of
from cics_gym.model.files.numerals import read_numerals

MAX_ALTERNATIVES, MAX_LINES = 100_000, 200_000
BOX_TYPES = ("pandora", "partial_inspection", "optional_inspection", "weighing_scale")
SUMMARY_NAMES = ("total", "totals", "grand total", "subtotal", "sum", "average")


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
        cells = [(line, "value", value) for line, value, _ in rows.samples]
        cells += [(line, weighting, weight) for line, _, weight in rows.samples if weight]
        cells += [(line, role, cell) for (role, cell), line in rows.settings.items() if role != "type"]
        for line, role, cell in cells:
            if cell not in places:
                places[cell] = f"line {line}, {role}"
    numbers, alternatives = read_numerals(places, header.delimiter), []
    for rows in groups:
        with located(repr(rows.name)):
            law = _law(rows, numbers, weighting)
            alternatives.append({"name": rows.name, "values": law.values, "probs": law.probs, **_box(rows, numbers)})
    return alternatives


def _grouped(text: str, header: Header, weighting: str) -> list[_Rows]:
    width = max(at for at, cell in enumerate(header.cells) if cell) + 1
    roles = ("name", "value", weighting, "cost", "peek_cost", "type")
    # A column that the table lacks is read from the blank cell after the last.
    pick, padding = operator.itemgetter(*[header.columns.get(role, width) for role in roles]), [""] * (width + 1)
    groups: dict[str, _Rows] = {}
    for line, row in rows_of(f"{text}\n{END}", header.delimiter):
        cells = list(map(str.strip, row))
        if line <= header.line or not any(cells) or cells == header.cells:
            continue
        if any(cells[width:]):
            hint = "; quote a number that has a comma in it" if header.delimiter == "," else ""
            raise CICSError(f"line {line}: has more cells than the header{hint}")
        name, value, weight, *settings = pick(cells + padding)
        if name.startswith("#") and not any((value, weight, *settings)):
            continue
        if not name or not value:
            raise CICSError(f"line {line}: the {'value' if name else 'name'} is empty; every row needs one")
        if (rows := groups.get(name)) is None:
            if len(groups) == MAX_ALTERNATIVES:
                raise LimitError(f"line {line}: there are more alternatives than the limit of {MAX_ALTERNATIVES:,}")
            rows = groups[name] = _Rows(name, line)
        rows.samples.append((line, value, weight))
        for role, cell in zip(roles[3:], settings, strict=True):
            if cell:
                rows.settings.setdefault((role, cell), line)
    if not groups:
        raise CICSError("there are no rows below the header")
    _check_names(list(groups.values()))
    return list(groups.values())


def _check_names(groups: list[_Rows]) -> None:
    seen: dict[str, _Rows] = {}
    for rows in groups:
        key = " ".join(unicodedata.normalize("NFKC", rows.name).casefold().split())
        if (first := seen.setdefault(key, rows)) is not rows:
            raise CICSError(
                f"line {rows.line}: {rows.name!r} may or may not be {first.name!r} of line {first.line}; "
                "spell them alike, or tell them apart by more than case and spaces"
            )
        if key.rstrip(":") in SUMMARY_NAMES and len(rows.samples) == 1:
            raise CICSError(f"line {rows.line}: {rows.name!r} looks like a summary row; delete it, or rename it")


def _law(rows: _Rows, numbers: dict[str, float], weighting: str) -> Distribution:
    weighted = weighting == "probability" or any(weight for _, _, weight in rows.samples)
    mass: dict[float, float] = defaultdict(float)
    for line, value, weight in rows.samples:
        if weighted and not weight:
            raise CICSError(f"line {line}: the {weighting} is empty; give one on each row of an alternative")
        share = fields.non_negative(numbers[weight], f"line {line}, {weighting}") if weighted else 1.0
        mass[fields.value(numbers[value], f"line {line}, value")] += share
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
