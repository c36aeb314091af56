"""The error for a table that lacks a column. It suggests a command if the roles are clear, or else lists candidates."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.reading.files.hints import as_typed, quoted_list, was_typed, whole_command
from cics_gym.reading.files.table_options import TableOptions
from cics_gym.reading.tables.column_kinds import SAMPLED_CELLS, kind_of_column
from cics_gym.reading.tables.details import details_among, likeliest_cost
from cics_gym.reading.tables.header import Header, words_of
from cics_gym.reading.tables.numerals import looks_numeric
from cics_gym.reading.tables.wide import AMOUNTS, column_kinds


def _set_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


# These words in a heading tell what its column holds.
CHOICES = _set_of("alternative model supplier vendor bidder seller shop store method algorithm solver framework tool")
CHOICES |= _set_of("agent learner optimizer optimiser estimator classifier llm system")
CASES = _set_of("case dataset data task instance problem question doc sample benchmark eval subject prompt item")
STATUSES = _set_of("state status runstatus split filter sweep metric response answer user info note notes unit")
STATUSES |= _set_of("target gold label reference")
SCORES = _set_of("score accuracy acc auc f1 r2 precision recall reward return utility correct resolved match bleu")
SCORES |= _set_of("solved passed success")
LOSSES = _set_of("error err loss logloss rmse mse mae perplexity wer regret price bid quote brier par10")
RESULTS = SCORES | LOSSES | _set_of("value result amount")
TIMINGS = _set_of("time seconds secs duration runtime latency cost tokens")
SETTINGS = _set_of(
    "param params config learning lr epoch epochs batch step steps depth dropout decay repetition number"
)
SETTINGS |= _set_of("std stderr rank")


class _Sample:
    """A sample holds the first rows below a header, by column."""

    def __init__(self, header: Header) -> None:
        rows = [row for _, row in itertools.islice(header.grid.below(header.line), SAMPLED_CELLS) if any(row)]
        self.headings, self.size = header.cells[: header.width], len(rows)
        self.cells = [[row[at] if at < len(row) else "" for row in rows] for at in range(header.width)]
        self.kinds = list(map(kind_of_column, self.headings, self.cells))

    def having(self, words: Collection[str], among: Sequence[int]) -> list[int]:
        return [at for at in among if not set(words_of(self.headings[at])).isdisjoint(words)]

    def lacking(self, words: Collection[str], among: Sequence[int]) -> list[int]:
        return [at for at in among if not self.having(words, [at])]

    def recurs(self, at: int) -> bool:
        """The name of an alternative or a case recurs, where a row's own label does not."""
        return 1 < len(set(self.cells[at])) < self.size

    def is_key(self, *columns: int) -> bool:
        return len(set(zip(*[self.cells[at] for at in columns], strict=True))) == self.size

    def is_pass_or_fail(self, at: int) -> bool:
        return self.kinds[at] == "booleans" or {*self.cells[at]} - {""} <= {"0", "1", "0.0", "1.0"}

    def has_paired_costs(self) -> bool:
        details = details_among(self.headings, [at for at, kind in enumerate(self.kinds) if kind in AMOUNTS])
        return len({owner for owner, kind in details.values() if "cost" in kind} - {None}) > 1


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
    return CICSError(f"header: {problem}; the columns are {header.listing}{_advice(header, dict(found), options)}")


def wide_options(header: Header) -> dict[str, Any]:
    """Suggest how to cost a wide table, and the objective if its cells are passes and fails."""
    sample = _Sample(header)
    values = [at for at, kind in enumerate(column_kinds(sample.headings, sample.cells)) if kind == "numbers"]
    are_scores = all(sample.is_pass_or_fail(at) or _is_score(sample, at) for at in values)
    return {"case_cost" if sample.has_paired_costs() else "cost": 1} | _objective(are_scores)


def _advice(header: Header, found: dict[str, int], options: TableOptions) -> str:
    sample, guess = _Sample(header), {name: option for name, option in options.given().items() if name != "columns"}
    for role, heading in options.mapped.items():
        if role not in found and (near := fields.nearest(heading, header.cells)):
            found[role] = header.cells.index(near)
    if "name" in found and not options.mapped and "value" not in found and sample.is_key(found["name"]):
        del found["name"]  # it names the run, and is taken again if nothing better is there
    free = [at for at in range(header.width) if at not in found.values()]
    if not found and _looks_wide(sample, free):
        guess.pop("mean_cost", None)
        suggested = {name: x for name, x in wide_options(header).items() if not ("cost" in name and "cost" in guess)}
        return _command({"wide": True, **suggested, **guess}, options, is_directed="objective" in suggested)
    finders = {"name": _names, "value": _values}
    candidates = {role: finder(sample, free) for role, finder in finders.items() if role not in found}
    if unsure := {role: own for role, own in candidates.items() if len(own) != 1}:
        listed = [
            f"the {role} may be {quoted_list([header.cells[at] for at in own])}" for role, own in unsure.items() if own
        ]
        how = as_typed(columns=dict.fromkeys(finders, "HEADING"))
        return f". It is unclear which to take: {'; '.join(listed)}. Name them, as in {how}" if listed else ""
    found = {role: own[0] for role, own in candidates.items()} | found
    free = [at for at in free if at not in found.values()]
    if not options.mapped_for_cases:
        cases = [at for at in sample.having(CASES, free) if sample.recurs(at) and sample.is_key(at, found["name"])]
        found |= {"case": cases[0]} if len(cases) == 1 else {}
    _add_cost(sample, free, found, guess)
    roles = sorted(found, key=lambda role: [*finders, role].index(role))
    columns = {role: header.cells[found[role]] for role in roles} | options.mapped_for_cases
    is_score = _is_score(sample, found["value"])
    is_directed = is_score or bool(sample.having(LOSSES | TIMINGS, [found["value"]]))
    return _command({"columns": columns, **guess} | _objective(is_score), options, is_directed)


def _looks_wide(sample: _Sample, free: Sequence[int]) -> bool:
    numeric = [at for at in free if sample.kinds[at] in AMOUNTS]
    texts = [at for at in free if sample.kinds[at] in ("text", "mostly text")]
    recurring = [at for at in _names(sample, free) if sample.recurs(at)]
    has_a_row_per_date = any(sample.kinds[at] == "date" and sample.is_key(at) for at in free)
    has_groups = any(all(sample.cells[at]) for at in recurring) and not has_a_row_per_date
    has_settings = bool(sample.having(SETTINGS, numeric))
    is_long: object = (
        sample.having(CHOICES | {"name"}, recurring) or has_groups or (texts and sample.having(RESULTS, numeric))
    )
    # A leaderboard has a row for each alternative, and a table of trials has timings beside its scores.
    is_long = (
        is_long
        or sample.having(CHOICES, texts)
        or (sample.having(TIMINGS, numeric) and len(sample.having(SCORES, sample.lacking(TIMINGS, numeric))) == 1)
    )
    return len(numeric) > 1 and (sample.has_paired_costs() or not (is_long or has_settings))


def _names(sample: _Sample, free: Sequence[int]) -> list[int]:
    """List the columns that may name the alternatives. One that names data sets or statuses never does."""
    texts = [at for at in free if sample.kinds[at] in ("text", "mostly text")]
    texts += sample.having(CHOICES | {"name"}, [at for at in free if sample.kinds[at] == "index"])
    texts = sample.lacking(CASES | STATUSES, texts)
    recurring = list(filter(sample.recurs, texts)) or texts
    return sample.having(CHOICES, recurring) or sample.having(("name",), recurring) or recurring


def _values(sample: _Sample, free: Sequence[int]) -> list[int]:
    """List the columns that may hold the values. A setting never does, and a timing only if none is called a result."""
    numeric = sample.lacking(SETTINGS, [at for at in free if sample.kinds[at] in AMOUNTS])
    numeric = [at for at in numeric if not re.match(r"(split|fold)\d", sample.headings[at])] or numeric
    numeric = [at for at in numeric if len(set(sample.cells[at])) > 1] or numeric
    measures = [at for at in sample.lacking(TIMINGS, numeric) if sample.kinds[at] != "durations"]
    results = sample.having(RESULTS, measures) or sample.lacking(("cost",), numeric) or numeric
    return sample.lacking(("train", "training"), results) or results


def _is_score(sample: _Sample, at: int) -> bool:
    """scikit-learn negates a loss to make a score of it."""
    return bool(sample.having(("neg",), [at]) or sample.lacking(LOSSES | TIMINGS, sample.having(SCORES, [at])))


def _objective(is_score: bool) -> dict[str, str]:
    return {"objective": "max"} if is_score and not was_typed("objective") else {}


def _add_cost(sample: _Sample, free: Sequence[int], found: dict[str, int], guess: dict[str, Any]) -> None:
    if "cost" not in found and "cost" not in guess:
        costs = sample.having(("cost",), [at for at in free if sample.kinds[at] == "numbers"])
        by_words = {tuple(words_of(sample.headings[at])): at for at in costs}
        if words := likeliest_cost(by_words):
            found["cost"] = by_words[words]
        else:
            guess.pop("case_cost", None)
            guess["cost"] = 1
    if "cost" in found and not {"mean_cost", "case_cost"} & guess.keys():
        pairs = {pair for pair in zip(sample.cells[found["name"]], sample.cells[found["cost"]], strict=True) if pair[1]}
        if len(pairs) > len({name for name, _ in pairs}):
            guess["case_cost" if "case" in found else "mean_cost"] = 1


def _command(guess: dict[str, Any], options: TableOptions, is_directed: bool) -> str:
    own_cost = ", with your own cost of one inspection" if options.cost is None and "cost" in guess else ""
    reminder = "" if is_directed or was_typed("objective") else f" If more is better, add {as_typed(objective='max')}."
    return f".{reminder} Try{own_cost}: {whole_command(**guess)}"
