"""The scores on a suite, as tables and as flat records."""

from collections.abc import Mapping, Sequence

from cics_gym.benchmark.reports.statistics import Interval
from cics_gym.benchmark.reports.suite_scores import SuiteEntry
from cics_gym.benchmark.reports.tables import INSTANCES_ONLY, Table, interval_text, percent, users_among
from cics_gym.benchmark.results import BASELINE_TRACK
from cics_gym.benchmark.suites import SUITES, short_name


def suite_tables(entries: Sequence[SuiteEntry], name: str, split: str = "test") -> list[Table]:
    """Lay out the scores of those that compete, the scores of the others, and the gaps by ID."""
    suite, title = SUITES[name], f"Suite {name}" + f" ({split})" * (split != "test")
    rules = f", {suite.track} within {suite.budget:,} steps" if suite.budget else ""
    competing, apart = ([each for each in entries if bool(each.apart) == is_apart] for is_apart in (False, True))
    tables = [
        _score_table(competing, f"{title}: geometric mean of gaps to {suite.yardstick}{rules}", f"{title} scores"),
        _score_table(apart, f"{title}: shown apart", f"{title} apart"),
        _gap_table(entries, suite.ids, title),
    ]
    return [table for table in tables if table.rows]


def _score_table(entries: Sequence[SuiteEntry], title: str, label: str) -> Table:
    def line(each: SuiteEntry) -> list[str]:
        steps = "?" if each.steps is None else f"{each.steps:,}"
        training = ["-", "-"] if each.track == BASELINE_TRACK else [steps, str(each.seeds)]
        why = [each.apart] if each.apart else []
        return [each.policy, interval_text(each.score), *training, each.track, each.evaluation, *why]

    headers = ["policy", "score %", "steps", "seeds", "track", "evaluation", *["why"] * any(x.apart for x in entries)]
    return Table(title + _caveat(entries), headers, list(map(line, entries)), (1, 2, 3), label, users_among(entries))


def _gap_table(entries: Sequence[SuiteEntry], ids: Sequence[str], title: str) -> Table:
    def mean(entry: SuiteEntry, env_id: str) -> str:
        marked = "*" * (env_id in entry.partial)
        return percent(entry.gaps[env_id].value) + marked if env_id in entry.gaps else "-"

    rows = [[each.policy, *[mean(each, env_id) for env_id in ids]] for each in entries]
    intervals = [["", *[interval_text(x.gaps.get(env_id)).partition(" ")[2] for env_id in ids]] for x in entries]
    partial = "; * marks a partial mean, over only some of the instances" * any(each.partial for each in entries)
    return Table(
        f"{title}: mean gap % by ID{partial}{_caveat(entries)}",
        ["policy", *map(short_name, ids)],
        rows,
        range(1, 1 + len(ids)),
        f"{title} gaps",
        users_among(entries),
        intervals,
    )


def _caveat(entries: Sequence[SuiteEntry]) -> str:
    return INSTANCES_ONLY * any(each.lacks_seeds for each in entries)


def ratio_tables(entries: Sequence[SuiteEntry], ratios: Mapping[str, Interval], name: str, against: str) -> list[Table]:
    def text(ratio: float) -> str:
        return f"{ratio:,.0f}" if ratio >= 99.95 else f"{ratio:#.3g}"

    compared = [each for each in entries if each.policy in ratios]
    rows = [[x.policy, "{} [{}, {}]".format(*map(text, ratios[x.policy])), x.apart] for x in compared]
    title = f"Suite {name}: each score over that of {against}, paired on instances, so that below 1 is better"
    title += _caveat([each for each in entries if each.policy in (against, *ratios)])
    table = Table(title, ["policy", "ratio of scores", "apart"], rows, (1,), f"Suite {name} ratios")
    return [table._replace(users=users_among(compared))] if rows else []


def suite_records(
    entries: Sequence[SuiteEntry], name: str, ratios: Mapping[str, Interval] | None = None
) -> list[dict[str, object]]:
    """Give one flat record per policy. Scores and gaps are shares, not percentages."""

    def ends(field: str, interval: Interval | None) -> dict[str, object]:
        return dict(zip((field, f"{field}_low", f"{field}_high"), interval or (None,) * 3, strict=True))

    def record(each: SuiteEntry) -> dict[str, object]:
        found: dict[str, object] = {"suite": name, "policy": each.policy, "track": each.track}
        found |= {"steps": each.steps, "seeds": each.seeds} | ends("score", each.score)
        found |= dict.fromkeys(SUITES[name].ids) | {"evaluation": each.evaluation, "apart": each.apart or None}
        found["partial"] = " ".join(each.partial) or None
        found["interval_covers"] = "instances" if each.lacks_seeds or each.track == BASELINE_TRACK else "seeds too"
        for env_id in SUITES[name].ids:
            found |= ends(env_id, each.gaps.get(env_id))
        return found if ratios is None else found | ends("ratio", ratios.get(each.policy))

    return list(map(record, entries))
