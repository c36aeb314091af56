"""Which rows make one line of a report: those of one agent, in which each training run counts as one seed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean

from cics_gym.benchmark.results import BASELINE_TRACK, Row, is_shipped_agent
from cics_gym.errors import warn
from cics_gym.identity import OURS, UNKNOWN, label_of

# Two samples of one value lie within this many standard errors of each other.
SAME_SAMPLE = 6.0


def told_apart(rows: Iterable[Row], across_tasks: bool = False, warning: bool = False) -> list[Row]:
    """Give agents that share a name a label each. With `across_tasks`, a name must mean one code on all the tasks."""
    rows = list(rows)
    by_name: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        by_name[row.policy][row.code].append(row)
    labels: dict[tuple[str, str], str] = {}
    for name, by_code in by_name.items():
        tasks = [{(row.task, row.split) for row in own} for own in by_code.values()]
        meet_on_a_task = sum(map(len, tasks)) > len(set().union(*tasks))
        if len(by_code) > 1 and (across_tasks or meet_on_a_task or OURS in by_code):
            labels |= {(name, code): label_of(name, code, by_code) for code in by_code}
            if warning:
                _warn_of_namesakes(name, by_code)
    if not labels:
        return rows
    return [replace(row, policy=labels[key]) if (key := (row.policy, row.code)) in labels else row for row in rows]


def _warn_of_namesakes(name: str, by_code: dict[str, list[Row]]) -> None:
    def line(code: str) -> str:
        seeds = ", ".join(map(str, sorted({row.seed for row in by_code[code]})))
        return f"{label_of(name, code, by_code)} " + ("is ours" if code == OURS else f"has seed {seeds}")

    remedy = "To rename one, benchmark it with --agent NAME=AGENT"
    if len(by_code.keys() - {OURS}) > 1:
        remedy += ". If they are one agent, benchmark all its seeds and IDs again, with {seed} and {id} in its path"
    cause = "whose code differs" + " or was not recorded" * (UNKNOWN in by_code and OURS not in by_code)
    warn(f"{name} names agents {cause}, so each has its own line: {'; '.join(map(line, sorted(by_code)))}. {remedy}")


def seeds_by_policy(rows: Sequence[Row]) -> list[list[int]]:
    """Group the seeds of one name on one task by the policy that stands behind them."""
    by_seed: dict[int, dict[int, Row]] = defaultdict(dict)
    for row in rows:
        by_seed[row.seed][row.instance] = row
    groups: list[list[int]] = []
    for seed in sorted(by_seed):
        same = next((group for group in groups if _same_policy(by_seed[group[0]], by_seed[seed])), None)
        groups.append([seed]) if same is None else same.append(seed)
    return groups


def repeated_seeds(rows: Sequence[Row]) -> set[int]:
    """Find the seeds that share one import path or checkpoint with another, and so say nothing of training."""
    by_digest = [replace(row, inputs=row.digest) for row in rows]
    return {seed for group in seeds_by_policy(by_digest) if len(group) > 1 for seed in group}


def _same_policy(one: dict[int, Row], other: dict[int, Row]) -> bool:
    """Compare results as well as digests, since a module may choose its model by something that we cannot see."""
    shared = one.keys() & other.keys()
    return bool(shared) and all(_same_result(one[instance], other[instance]) for instance in shared)


def _same_result(one: Row, other: Row) -> bool:
    if one.code == other.code == OURS and is_shipped_agent(one.policy):
        return True
    if not one.model or one.model != other.model:
        return False
    if one.value is None or other.value is None:
        return True
    slack = SAME_SAMPLE * math.hypot(one.stderr or 0.0, other.stderr or 0.0)
    return math.isclose(one.value, other.value, rel_tol=1e-9, abs_tol=slack)


def one_seed_per_policy(rows: Sequence[Row]) -> list[Row]:
    """Keep each policy among the rows of one name and task under its first seed only, and pool its samples."""
    first_seed = {seed: group[0] for group in seeds_by_policy(rows) for seed in group}
    repeats = defaultdict(list)
    for row in rows:
        repeats[first_seed[row.seed], row.instance].append(row)
    return [replace(_pooled(own), seed=seed) for (seed, _), own in repeats.items()]


def warn_of_repeats(rows: Sequence[Row]) -> None:
    agents = defaultdict(list)
    for row in rows:
        if row.track != BASELINE_TRACK:
            agents[row.task, row.split, row.policy].append(row)
    repeats = [(name, tuple(seeds)) for (*_, name), own in agents.items() for seeds in seeds_by_policy(own)]
    for name, seeds in dict.fromkeys(repeats):
        if len(seeds) > 1:
            warn(
                f"{name} is one policy under the seeds {', '.join(map(str, seeds))}, and counts as one; "
                "for separate training runs, put {seed} in the path of --agent, and load each run's own weights"
            )


def _pooled(rows: Sequence[Row]) -> Row:
    scored = [row for row in rows if row.value is not None] or rows
    if len(scored) == 1 or any(row.method != "sampled" for row in scored):
        return scored[0]
    known = [name for name in ("value", "loss", "gap", "illegal") if getattr(scored[0], name) is not None]
    means = {name: fmean(getattr(row, name) or 0.0 for row in scored) for name in known}
    stderr = math.hypot(*[row.stderr or 0.0 for row in scored]) / len(scored)
    return replace(scored[0], stderr=stderr, episodes=sum(row.episodes for row in scored), **means)  # type: ignore[arg-type]
