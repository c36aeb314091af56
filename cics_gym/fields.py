"""Readers for single fields. Constructors and files share them, so both give the same errors."""

import difflib
import itertools
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

from cics_gym.errors import CICSError, warn

T = TypeVar("T")
Label = int | str

PROBABILITY_TOLERANCE = 1e-9
# Probabilities that were rounded to three decimals miss a total of 1 by less than this.
ROUNDING_TOLERANCE = 0.005
# Sums over many alternatives, and costs divided by small probabilities, must stay finite.
MAX_MAGNITUDE = 1e100


def _number(raw: Any, field: str) -> float:
    if type(raw) is float:
        number = raw
    elif isinstance(raw, bool) or not isinstance(raw, numbers.Real | str):
        raise CICSError(f"{field}: expected a number, got {reprlib.repr(raw)}")
    else:
        try:
            if isinstance(raw, str) and "/" in raw:
                numerator, denominator = raw.split("/")
                number = float(numerator) / float(denominator)
            else:
                number = float(raw)
        except (ValueError, ZeroDivisionError, OverflowError):
            raise CICSError(f"{field}: cannot read {reprlib.repr(raw)} as a number") from None
    if math.isnan(number):
        raise CICSError(f"{field}: NaN is not a number")
    if MAX_MAGNITUDE < abs(number) < math.inf:
        raise CICSError(f"{field}: {number:g} is beyond the limit of {MAX_MAGNITUDE:g}")
    return number + 0.0  # turns -0.0 into 0.0


def value(raw: Any, field: str) -> float:
    """Read a finite number or +inf."""
    number = _number(raw, field)
    if number == -math.inf:
        raise CICSError(f"{field}: -inf is not allowed")
    return number


def finite(raw: Any, field: str) -> float:
    number = _number(raw, field)
    if math.isinf(number):
        raise CICSError(f"{field}: must be finite, got {number}")
    return number


def non_negative(raw: Any, field: str) -> float:
    number = finite(raw, field)
    if number < 0:
        raise CICSError(f"{field}: must not be negative, got {number:g}")
    return number


def integer(raw: Any, field: str, least: int = 0, most: float = math.inf) -> int:
    if isinstance(raw, bool) or not isinstance(raw, numbers.Integral):
        number = finite(raw, field)
        if not number.is_integer():
            raise CICSError(f"{field}: expected a whole number, got {number:g}")
        raw = number
    if raw < least:
        raise CICSError(f"{field}: must be at least {least}, got {int(raw)}")
    if raw > most:
        raise CICSError(f"{field}: must be at most {most:,}, got {int(raw):,}")
    return int(raw)


def text(raw: Any, field: str) -> str:
    if not isinstance(raw, str):
        raise CICSError(f"{field}: expected text, got {reprlib.repr(raw)}")
    return raw


def label(raw: Any, field: str) -> Label:
    """Read the name of a vertex, a slot or an element."""
    if isinstance(raw, bool) or not isinstance(raw, numbers.Integral | str):
        raise CICSError(f"{field}: expected a whole number or text, got {reprlib.repr(raw)}")
    return raw if isinstance(raw, str) else int(raw)


def sequence(raw: Any, field: str, read: Callable[[Any, str], T], *, empty: bool = False) -> tuple[T, ...]:
    if isinstance(raw, str | bytes | Mapping) or not isinstance(raw, Iterable):
        raise CICSError(f"{field}: expected a list, got {reprlib.repr(raw)}")
    items = tuple([read(item, f"{field}[{position}]") for position, item in enumerate(raw)])
    if not items and not empty:
        raise CICSError(f"{field}: must not be empty")
    return items


def rows(raw: Any, field: str, read: Callable[[Any, str], T]) -> tuple[tuple[T, ...], ...]:
    """Read a list of lists, which may differ in length or be empty."""
    return sequence(raw, field, lambda row, place: sequence(row, place, read, empty=True))


def matrix(raw: Any, field: str, read: Callable[[Any, str], T]) -> tuple[tuple[T, ...], ...]:
    table = sequence(raw, field, lambda row, place: sequence(row, place, read))
    for position, row in enumerate(table):
        if len(row) != len(table[0]):
            raise CICSError(f"{field}[{position}]: has {len(row)} entries, but {field}[0] has {len(table[0])}")
    return table


def normalised(probs: Iterable[float], field: str) -> tuple[float, ...]:
    """Return probabilities that sum to 1. If they miss it only as rounded ones do, scale them and warn."""
    given = tuple(probs)
    total = math.fsum(given)
    if abs(total - 1) <= PROBABILITY_TOLERANCE:
        return given
    if abs(total - 1) > ROUNDING_TOLERANCE:
        hint = '; fractions such as "1/3" are exact' if abs(total - 1) < 0.05 else ""
        raise CICSError(f"{field}: probabilities sum to {total:.12g}, not 1{hint}")
    warn(f"{field}: probabilities sum to {total:.12g}, and were scaled to sum to 1")
    return tuple([prob / total for prob in given])


def is_ordinary(number: float, least: float = -MAX_MAGNITUDE) -> bool:
    """Apply the quick test that nearly every number passes. `value` or `non_negative` judges one that fails."""
    return least <= number <= MAX_MAGNITUDE


def _ordinary(raw: Any, least: float) -> tuple[float, ...]:
    """Return `raw` as floats if it is a list of ordinary numbers, and otherwise an empty tuple."""
    if type(raw) in (list, tuple) and all(type(x) in (float, int) and is_ordinary(x, least) for x in raw):
        return tuple([x + 0.0 for x in raw])
    return ()


def values_and_probs(values: Any, probs: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    values = _ordinary(values, -MAX_MAGNITUDE) or sequence(values, "values", value)
    probs = _ordinary(probs, 0.0) or sequence(probs, "probs", non_negative)
    if len(probs) != len(values):
        raise CICSError(f"probs: has {len(probs)} entries, but values has {len(values)}")
    return values, normalised(probs, "probs")


def mapping(raw: Any, field: str = "") -> Mapping[str, Any]:
    place = f"{field}: " if field else ""
    if not isinstance(raw, Mapping):
        raise CICSError(f"{place}expected an object, got {reprlib.repr(raw)}")
    for key in raw:
        if not isinstance(key, str):
            raise CICSError(f"{place}names must be text, got {reprlib.repr(key)}")
    return raw


def record(raw: Any, required: Collection[str], optional: Collection[str] = ()) -> Mapping[str, Any]:
    """Read an object that has every required field and no unknown one."""
    known = [*required, *optional]
    for key in mapping(raw):
        if key not in known:
            raise CICSError(f"unknown field {reprlib.repr(key)}; {suggestion(key, known)}")
    for key in required:
        if key not in raw:
            raise CICSError(f"missing field {key!r}")
    return raw


def choice(raw: Any, field: str, options: Collection[str]) -> str:
    if not isinstance(raw, str) or raw not in options:
        raise CICSError(f"{field}: {reprlib.repr(raw)} is unknown; {suggestion(str(raw), options)}")
    return raw


def suggestion(given: str, options: Collection[str]) -> str:
    """Suggest the nearest of `options`, or list them if none is near."""
    near = nearest(given, options)
    return expected_one_of(options) if near is None else f"did you mean {near!r}?"


def expected_one_of(options: Collection[str]) -> str:
    return "expected one of " + ", ".join(map(repr, itertools.islice(options, 40))) + ", ..." * (len(options) > 40)


def nearest(given: str, options: Collection[str]) -> str | None:
    """Return the option that `given` seems to misspell, if any. Long lists and texts are cut, to keep errors quick."""
    spellings = {option[:100].lower(): option for option in itertools.islice(options, 1000)}
    near = difflib.get_close_matches(given[:100].strip().lower(), spellings, n=1, cutoff=0.7)
    return spellings[near[0]] if near else None
