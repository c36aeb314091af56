"""Numbers as spreadsheets write them. One file has one decimal mark, which its own cells usually show."""

import math
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from cics_gym.errors import CICSError

CURRENCY = re.compile(r"[$€£¥₹]|\b(?:USD|EUR|GBP|CHF)\b")
SIGNS = {"USD": "$", "EUR": "€", "GBP": "£"}
# 1,234 is a thousand and more in London, and one and a bit in Berlin.
TWO_READINGS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
NUMERAL = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)([eE][+-]?\d{1,4})?(%?)")
SIMPLE = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d{1,30}(\.\d{1,30})?")
FRACTION = re.compile(r"([+-]?\d{1,15}) ?/ ?(0*[1-9]\d{0,14})")
PLAIN = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:(?:[{other}' ]\d{{3}})+|(?:[{other}]\d\d)+[{other}]\d{{3}}))(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
PLAIN_CHARACTERS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
MARK_NAMES = {".": "point", ",": "comma"}
MAX_LENGTH = 100
BOOLEANS = {"true": 1.0, "false": 0.0}


class Numeral(NamedTuple):
    sign: str
    digits: str
    exponent: str
    percent: str


def read_numerals(places: Mapping[str, str], delimiter: str, headings: Iterable[str]) -> dict[str, float]:
    """Return each text's number. `places` says where each text first occurs, and a heading may name the currency."""
    numbers, numerals, currencies = dict[str, float](), dict[str, Numeral](), dict[str, str]()
    pointed = False
    for text, place in places.items():
        # One numeral with a point is enough to show the mark, so most cells of a long file take this short cut.
        if (simple := SIMPLE.fullmatch(text)) and (pointed or not simple[1]):
            numbers[text] = float(text)
            continue
        pointed = pointed or bool(simple)
        if currency := CURRENCY.search(text):
            currencies.setdefault(SIGNS.get(currency[0], currency[0]), place)
        bare = _bare(text[: MAX_LENGTH + 1])
        if len(text) <= MAX_LENGTH and (match := NUMERAL.fullmatch(bare)):
            numerals[text] = Numeral(*match.groups(""))
        elif text.lower() in BOOLEANS:
            numbers[text] = BOOLEANS[text.lower()]
        elif _is_infinity(bare):
            numbers[text] = math.inf
        elif currency and bare == "-":  # an accountant's zero
            numbers[text] = 0.0
        elif match := FRACTION.fullmatch(bare):
            numbers[text] = int(match[1]) / int(match[2])
        else:
            raise _unreadable(text, place)
    named = {SIGNS.get(sign, sign): "the header" for heading in headings for sign in CURRENCY.findall(heading.upper())}
    if len(signs := [*(named | currencies).items()]) > 1:
        raise CICSError("two currencies: " + " and ".join(f"{sign} at {at}" for sign, at in signs[:2]))
    cells = ((numeral, text, places[text]) for text, numeral in numerals.items())
    mark = _decimal_mark(cells, delimiter, next(iter(currencies), ""))
    for text, (sign, digits, exponent, percent) in numerals.items():
        if not PLAIN[mark].fullmatch(digits):
            raise _unreadable(text, places[text])
        whole, _, decimals = digits.partition(mark)
        power = int(exponent[1:] or 0) - 2 * bool(percent)
        numbers[text] = float(f"{sign}{''.join(filter(str.isdigit, whole))}.{decimals}0e{power}")
        if math.isinf(numbers[text]):
            raise CICSError(f"{places[text]}: {text!r} is too large")
    return numbers


def looks_numeric(text: str) -> bool:
    """Say whether the text is a number under either decimal mark."""
    if SIMPLE.fullmatch(text):
        return True
    if len(text) > MAX_LENGTH:
        return False
    bare = _bare(text)
    if numeral := NUMERAL.fullmatch(bare):
        return any(form.fullmatch(numeral[2]) for form in PLAIN.values())
    return _is_infinity(bare) or bool(FRACTION.fullmatch(bare)) or (bare == "-" and bool(CURRENCY.search(text)))


def is_only_words(text: str) -> bool:
    """Say whether the text has no digit, and is none of the words and signs that are read as numbers."""
    return (
        not any(map(str.isdigit, text)) and text[:1] != "[" and text.lower() not in BOOLEANS and not looks_numeric(text)
    )


def _is_infinity(bare: str) -> bool:
    return bare.lower().removeprefix("+") in ("inf", "infinity", "∞")


def _bare(text: str) -> str:
    bare = CURRENCY.sub("", text.translate(PLAIN_CHARACTERS)).strip().removeprefix("'")
    if bare.startswith("(") and bare.endswith(")"):  # an accountant's minus
        bare = f"-{bare[1:-1].strip()}"
    return bare.replace(" %", "%").replace("- ", "-")


def _unreadable(text: str, place: str) -> CICSError:
    return CICSError(f"{place}: cannot read {reprlib.repr(text)} as a number")


def _decimal_mark(numerals: Iterable[tuple[Numeral, str, str]], delimiter: str, currency: str) -> str:
    shown, unclear = dict[str, str](), dict[str, tuple[str, str]]()
    for (_, digits, exponent, _), text, place in numerals:
        if TWO_READINGS.fullmatch(digits) and not exponent:
            unclear.setdefault(digits[-4], (text, place))
        elif len(fitting := [mark for mark, form in PLAIN.items() if form.fullmatch(digits)]) == 1:
            shown.setdefault(fitting[0], f"a decimal {MARK_NAMES[fitting[0]]} in {text!r} at {place}")
    if len(shown) > 1:
        raise CICSError(f"the file has {' and '.join(shown.values())}; use one mark throughout")
    if currency in ("$", "£") and not shown and "." not in unclear:
        return "."
    # Commas part the cells only where the point is the decimal mark, and semicolons mostly where the comma is.
    # Money seldom has three decimals, so custom alone does not settle an amount of it.
    customary = None if currency and not shown else {",": ".", ";": ","}.get(delimiter)
    for mark, (text, place) in unclear.items():
        if _is_ambiguous(mark, shown, customary):
            raise CICSError(
                f"{place}: the {MARK_NAMES[mark]} in {text!r} may mark decimals or thousands; "
                f"write {text.replace(mark, '')} or {text}0"
            )
    return next(iter(shown), customary or ".")


def _is_ambiguous(mark: str, shown: Collection[str], customary: str | None) -> bool:
    """Say whether `mark`, in a numeral such as 1,234, could be either the decimal mark or the thousands mark."""
    if mark in shown:
        return False  # other cells use it for decimals
    if shown:
        return mark == customary  # other cells say thousands, and custom says decimals
    return mark != customary  # only custom speaks, and it is trusted only where it says decimals
