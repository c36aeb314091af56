"""Columns of a wide table that hold a detail of an alternative, such as `wren|total_cost` beside `wren`."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from cics_gym.reading.tables.header import words_of

# A detail with one of these words may be what inspecting cost. An earlier group is preferred.
COST_WORDS = (("cost", "costs", "fee"), ("price",), ("time", "latency", "duration", "runtime", "seconds"), ("tokens",))
SPREADS = {"std", "stderr", "stdev", "sd"}
DETAIL_WORDS = {word for group in COST_WORDS for word in group} | SPREADS | {"rank", "length", "response", "total"}
# These words say nothing of which alternative a column is about.
FILLERS = {
    "mean",
    "avg",
    "n",
    "num",
    "usd",
    "eur",
    "s",
    "sec",
    "ms",
    "model",
    "input",
    "output",
    "prompt",
    "completion",
}
VALUE_WORDS = {"score", "acc", "accuracy", "value", "correct", "result", "error", "loss", "quality", "reward"}


class Detail(NamedTuple):
    owner: int | None  # the position of its alternative, or None if it is a detail of the whole row
    kind: tuple[str, ...]  # the words that its heading adds


def details_among(headings: Sequence[str], numeric: Sequence[int]) -> dict[int, Detail]:
    """Find the details, by position. If every column has such a word, as when the values are costs, there is none."""
    words = {at: tuple(words_of(headings[at])) for at in numeric}
    marked = [at for at in numeric if not DETAIL_WORDS.isdisjoint(words[at])]
    plain = {words[at]: at for at in numeric if at not in marked}
    plain = {tuple(x for x in own if x not in VALUE_WORDS): at for own, at in plain.items()} | plain
    found = {}
    for at in marked if plain else ():
        own = words[at]
        # Its alternative's name is the longest start or end of the heading that leaves only the words of a detail.
        cuts = [
            pair
            for size in range(len(own) - 1, -1, -1)
            for pair in ((own[:size], own[size:]), (own[len(own) - size :], own[: len(own) - size]))
        ]
        for name, kind in cuts:
            if (not name or name in plain) and set(kind) <= DETAIL_WORDS | FILLERS | VALUE_WORDS:
                found[at] = Detail(plain[name] if name else None, kind)
                break
    # "Std" on its own, or after only one name, may as well be a standard service.
    kinds = [each.kind for each in found.values()]
    return {at: each for at, each in found.items() if each.kind != ("std",) or kinds.count(each.kind) > 1}


def likeliest_cost(kinds: Collection[tuple[str, ...]]) -> tuple[str, ...] | None:
    """Pick the one of these headings' words that names a cost, or return None if that is unclear."""
    for group in COST_WORDS:
        if found := [own for own in kinds if not set(group).isdisjoint(own) and SPREADS.isdisjoint(own)]:
            found = [own for own in found if "total" in own] or found
            return found[0] if len(found) == 1 else None
    return None
