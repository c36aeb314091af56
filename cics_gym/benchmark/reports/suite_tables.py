"""The scores on a suite, as tables and as flat records."""

from collections.abc import Mapping, Sequence

from cics_gym.benchmark.reports.curves import CurvePoint
from cics_gym.benchmark.reports.statistics import Interval
from cics_gym.benchmark.reports.suite_scores import SuiteEntry
from cics_gym.benchmark.reports.tables import INSTANCES_ONLY, Table, interval_text, percent, users_among
from cics_gym.benchmark.results import BASELINE_TRACK
from cics_gym.benchmark.suites import SUITES, SuiteTask, short_name
from cics_gym.tracks import TRACKS


def suite_tables(entries: Sequence[SuiteEntry], name: str, split: str = "test") -> list[Table]:
    """Lay out the scores of those that compete, the scores of the others, and the gaps by ID."""
    suite, title = SUITES[name], f"Suite {name}" + f" ({split})" * (split != "test")
    rules = f", within {suite.budget:,} steps" if suite.budget else ""
    competing, apart = ([each for each in entries if bool(each.apart) == is_apart] for is_apart in (False, True))
    tracks = [track for track in TRACKS if any(each.track == track for each in competing)]
    rules += "; ranks are within a track" * bool(tracks)
    rules += "".join(f"; {track} allows {TRACKS[track]}" for track in tracks) + "; baselines compute with the model"
    competing.sort(key=lambda each: [*tracks, BASELINE_TRACK].index(each.track))
    tables = [
        _score_table(competing, f"{title}: geometric mean of gaps to {suite.yardstick}{rules}", f"{title} scores"),
        _score_table(apart, f"{title}: shown apart", f"{title} apart"),
        _shift_table([each for each in entries if each.shifts], title),
        *[_gap_table(entries, tasks, title + f", {shift}" * bool(shift)) for shift, tasks in suite.by_shift.items()],
    ]
    return [table for table in tables if table.rows]


def _score_table(entries: Sequence[SuiteEntry], title: str, label: str) -> Table:
    is_apart = any(each.apart for each in entries)

    def line(each: SuiteEntry) -> list[str]:
        steps = "?" if each.steps is None else f"{each.steps:,}"
        training = ["-", "-"] if each.track == BASELINE_TRACK else [steps, str(each.seeds)]
        last = each.apart if is_apart else str(each.rank or "-")
        return [each.policy, interval_text(each.score), *training, each.track, each.evaluation, last]

    headers = ["policy", "score %", "steps", "seeds", "track", "evaluation", "why" if is_apart else "rank"]
    numeric = (1, 2, 3) if is_apart else (1, 2, 3, 6)
    return Table(title + _caveat(entries), headers, list(map(line, entries)), numeric, label, users_among(entries))


def _shift_table(entries: Sequence[SuiteEntry], title: str) -> Table:
    headers = ["policy", *(entries[0].shifts if entries else ())]
    rows = [[each.policy, *map(interval_text, each.shifts.values())] for each in entries]
    caption = f"{title}: score % by shift{_caveat(entries)}"
    return Table(caption, headers, rows, range(1, len(headers)), f"{title} shifts", users_among(entries))


def _gap_table(entries: Sequence[SuiteEntry], tasks: Sequence[SuiteTask], title: str) -> Table:
    def mean(entry: SuiteEntry, name: str) -> str:
        return percent(entry.gaps[name].value) + "*" * (name in entry.partial) if name in entry.gaps else "-"

    names = [task.name for task in tasks]
    rows = [[each.policy, *[mean(each, name) for name in names]] for each in entries]
    intervals = [["", *[interval_text(x.gaps.get(name)).partition(" ")[2] for name in names]] for x in entries]
    partial = "; * marks a partial mean, over only some of the instances" * any(each.partial for each in entries)
    return Table(
        f"{title}: mean gap % by ID{partial}{_caveat(entries)}",
        ["policy", *[short_name(task.env_id) for task in tasks]],
        rows,
        range(1, 1 + len(tasks)),
        f"{title} gaps",
        users_among(entries),
        intervals,
    )


def training_minutes(points: Sequence[CurvePoint]) -> dict[str, list[float]]:
    """Give each learner's minutes for each of its runs, which are those at the end of the run's curve."""
    ends = {(each.name, each.task, each.seed): each.seconds for each in sorted(points, key=lambda each: each.steps)}
    return {name: [seconds / 60 for run, seconds in ends.items() if run[0] == name] for name, _, _ in ends}


def time_tables(points: Sequence[CurvePoint], name: str) -> list[Table]:
    rows = [
        [policy, f"{sum(own) / len(own):.1f}", f"{min(own):.1f}", f"{max(own):.1f}"]
        for policy, own in training_minutes(points).items()
    ]
    title = f"Suite {name}: minutes of training and validation for one ID and seed, by the logs"
    title += "; the published learners ran on one core"
    return [Table(title, ["learner", "mean", "least", "most"], rows, (1, 2, 3), f"Suite {name} times")] * bool(rows)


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
        found |= dict.fromkeys(SUITES[name].names) | {"evaluation": each.evaluation, "apart": each.apart or None}
        found["partial"] = " ".join(each.partial) or None
        found["interval_covers"] = "instances" if each.lacks_seeds or each.track == BASELINE_TRACK else "seeds too"
        for env_id in SUITES[name].names:
            found |= ends(env_id, each.gaps.get(env_id))
        for shift, interval in each.shifts.items():
            found |= ends(shift, interval)
        found["rank"] = each.rank
        return found if ratios is None else found | ends("ratio", ratios.get(each.policy))

    return list(map(record, entries))
