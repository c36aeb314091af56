"""One score per policy on a suite: the shifted geometric mean of its mean gaps on the IDs.

Gaps run from 0.001% to 50%, so a plain mean would measure only the worst ID. The interval is a stratified bootstrap,
which resamples seeds and instances within each ID.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cics_gym.benchmark.reports.statistics import Interval, evaluation_text, grouped, resampled_means, sample_of
from cics_gym.benchmark.reports.tables import Table, interval_text, percent
from cics_gym.benchmark.results import BASELINE_TRACK, UNSTATED_TRACK, Row
from cics_gym.benchmark.suites import SUITES, Suite, short_name
from cics_gym.kernels.arrays import Floats
from cics_gym.problems.frozen import frozen_ids

# Without this shift, one ID that is solved exactly would make the score 0.
SHIFT = 1e-4


class SuiteEntry(NamedTuple):
    policy: str
    track: str
    steps: int | None  # the most on any ID and seed
    seeds: int  # the fewest on any ID
    score: Interval | None
    gaps: dict[str, Interval]  # by ID, where it has a whole result
    evaluation: str  # what is not exact about it, or why it has no score
    apart: str  # why it does not compete, or nothing


def shifted_geometric_mean(gaps: Floats) -> Floats:
    """Average over the first axis. A gap below 0 can only be the error of a sample, and counts as 0."""
    return np.exp(np.log(np.maximum(gaps, 0.0) + SHIFT).mean(axis=0)) - SHIFT


def score_suite(rows: Iterable[Row], name: str, split: str = "test", seed: int = 0) -> list[SuiteEntry]:
    """Score every policy that has rows on the suite, best first."""
    suite, by_policy = SUITES[name], dict[str, dict[str, list[Row]]]()
    for policies in grouped(row for row in rows if row.task in suite.ids and row.split == split).values():
        for policy, own in policies.items():
            by_policy.setdefault(policy, {})[own[0].task] = own
    entries = [_entry(policy, own, suite, split, seed) for policy, own in by_policy.items() if policy != "opt"]
    return sorted(entries, key=lambda each: (each.score.value if each.score else np.inf, each.policy))


def _flaw(rows: Sequence[Row], env_id: str, split: str) -> str | None:
    """Say why these rows are not a whole result on the ID."""
    if not rows:
        return "lacks"
    if any(row.gap is None for row in rows):
        return "failed on"
    size = frozen_ids()[env_id].get(split, {}).get("instances", 0)
    is_whole = len(rows) == size * len({row.seed for row in rows}) and {row.instance for row in rows} == {*range(size)}
    return None if is_whole else "has only some instances of"


def _entry(policy: str, by_id: Mapping[str, Sequence[Row]], suite: Suite, split: str, seed: int) -> SuiteEntry:
    rows, rng = [row for own in by_id.values() for row in own], np.random.default_rng(seed)
    flaws = {env_id: flaw for env_id in suite.ids if (flaw := _flaw(by_id.get(env_id, ()), env_id, split))}
    means = {env_id: resampled_means(sample_of(by_id[env_id]), rng) for env_id in suite.ids if env_id not in flaws}
    score = None if flaws else Interval.of(shifted_geometric_mean(np.array(list(means.values()))))
    if flaws:
        kinds = {kind: [short_name(each) for each in flaws if flaws[each] == kind] for kind in flaws.values()}
        evaluation = "no score: it " + "; ".join(f"{kind} {', '.join(names)}" for kind, names in kinds.items())
    else:
        evaluation = evaluation_text(rows)
    track = " and ".join(dict.fromkeys(row.track for row in rows))
    steps = None if any(row.steps is None for row in rows) else max(row.steps or 0 for row in rows)
    seeds = min(len({row.seed for row in own}) for own in by_id.values())
    gaps = {env_id: Interval.of(each) for env_id, each in means.items()}
    return SuiteEntry(policy, track, steps, seeds, score, gaps, evaluation, _why_apart(track, steps, suite))


def _why_apart(track: str, steps: int | None, suite: Suite) -> str:
    if track == BASELINE_TRACK:
        return ""
    if track == UNSTATED_TRACK:
        return "track not stated"
    if suite.track not in (None, track):
        return "another track"
    if suite.budget is None:
        return ""
    return "steps not stated" if steps is None else "over the budget" if steps > suite.budget else ""


def suite_tables(entries: Sequence[SuiteEntry], name: str, split: str = "test") -> list[Table]:
    """Lay out the scores of those that compete, the scores of the others, and the gaps by ID."""
    suite, title = SUITES[name], f"Suite {name}" + f" ({split})" * (split != "test")

    def line(each: SuiteEntry) -> list[str]:
        training = ["-", "-"] if each.track == BASELINE_TRACK else [_steps_text(each.steps), str(each.seeds)]
        return [each.policy, interval_text(each.score), *training, each.track, each.evaluation]

    headers = ["policy", "score %", "steps", "seeds", "track", "evaluation"]
    rules = f", {suite.track} within {suite.budget:,} steps" if suite.budget else ""
    competing = [line(each) for each in entries if not each.apart]
    apart = [[*line(each), each.apart] for each in entries if each.apart]
    gaps = [[x.policy, *[percent(x.gaps[i].value) if i in x.gaps else "-" for i in suite.ids]] for x in entries]
    names = [short_name(env_id) for env_id in suite.ids]
    tables = [
        Table(f"{title}: geometric mean of gaps to {suite.yardstick}{rules}", headers, competing, (1, 2, 3)),
        Table(f"{title}: shown apart", [*headers, "why"], apart, (1, 2, 3)),
        Table(f"{title}: mean gap % by ID", ["policy", *names], gaps, range(1, 1 + len(names))),
    ]
    return [table for table in tables if table.rows]


def _steps_text(steps: int | None) -> str:
    return "?" if steps is None else f"{steps:,}"


def suite_records(entries: Sequence[SuiteEntry], name: str) -> list[dict[str, object]]:
    """Give one flat record per policy. Scores and gaps are shares, not percentages."""
    return [
        {"suite": name, "policy": each.policy, "track": each.track, "steps": each.steps, "seeds": each.seeds}
        | dict(zip(("score", "score_low", "score_high"), each.score or (None,) * 3, strict=True))
        | {env_id: each.gaps[env_id].value if env_id in each.gaps else None for env_id in SUITES[name].ids}
        | {"evaluation": each.evaluation, "apart": each.apart or None}
        for each in entries
    ]
