"""Columns of a wide table that hold a detail of an alternative, such as `wren|total_cost` beside `wren`."""

from collections.abc import Sequence

from cics_gym.model.tables.header import words_of

# A detail with one of these words may be what inspecting cost. An earlier group is preferred.
COST_WORDS = (("cost", "costs", "fee"), ("price",), ("time", "latency", "duration", "runtime", "seconds"), ("tokens",))
DETAIL_WORDS = {word for group in COST_WORDS for word in group} | {"std", "stderr", "stdev", "sd", "rank", "length"}
# These words say nothing of which alternative a column is about.
FILLERS = {"total", "mean", "avg", "n", "num", "usd", "eur", "s", "ms", "input", "output", "prompt", "completion"}
FILLERS |= {"score", "acc", "accuracy", "value", "correct", "result", "error", "loss", "quality", "reward"}


def owners_of_details(headings: Sequence[str], numeric: Sequence[int]) -> dict[int, int | None]:
    """Map the position of each detail to that of its alternative, or to None if it is a detail of the whole row.

    If every column has such a word, as when the alternatives' values are themselves costs, none is a detail.
    """
    words = {at: words_of(headings[at]) for at in numeric}
    stems = {at: tuple(word for word in own if word not in DETAIL_WORDS | FILLERS) for at, own in words.items()}
    plain = {stems[at]: at for at, own in words.items() if DETAIL_WORDS.isdisjoint(own)}
    details = [at for at, own in words.items() if plain and not DETAIL_WORDS.isdisjoint(own)]
    return {at: plain[stems[at]] if stems[at] else None for at in details if not stems[at] or stems[at] in plain}


def cost_column(headings: Sequence[str], details: Sequence[int]) -> int | None:
    """Pick the one of an alternative's details that is its cost, or return None if that is unclear."""
    for group in COST_WORDS:
        if found := [at for at in details if not set(group).isdisjoint(words_of(headings[at]))]:
            found = [at for at in found if "total" in words_of(headings[at])] or found
            return found[0] if len(found) == 1 else None
    return None
