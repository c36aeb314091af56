"""The rows that a report is made of: results files and the published results of IDs, joined."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cics_gym.benchmark.results import BASELINE_TRACK, Place, Row, read_results, with_identity
from cics_gym.benchmark.suites import SUITES, Suite
from cics_gym.errors import warn
from cics_gym.identity import OURS, UNKNOWN, Identity
from cics_gym.storage import data_folder

# A row is known by its place and its agent's code.
_Key = tuple[Place, str]


def results_path(name: str) -> Path:
    """Give the file of a suite's or a study's published rows."""
    return data_folder("agents") / f"results-{name}.jsonl.gz"


def curves_path(name: str) -> Path:
    return data_folder("agents") / f"curves-{name}.csv"


@functools.cache
def learned_rows() -> list[Row]:
    """Read the published agents' rows. What ships is seed 0 of `imitation-v1`, or else of `imitation`."""
    first, later = (read_results(data_folder("agents") / name) for name in ("results.jsonl.gz", "results-v1.jsonl.gz"))
    released = [row for row in first if (row.policy, row.seed) == ("imitation", 0)]
    superseded = {row.task for row in later}
    shipped = [row for row in later if (row.policy, row.seed) == ("imitation-v1", 0)]
    shipped += [row for row in released if row.task not in superseded]
    rows = [
        *first,
        *later,
        *[
            row
            for name in (*SUITES, "local")
            if results_path(name).exists()
            for row in read_results(results_path(name))
        ],
        *[replace(row, policy="pretrained") for row in shipped],
        *[replace(row, policy="pretrained-0.1") for row in released],
    ]
    return [with_identity(row, Identity(OURS, row.model)) for row in rows]


def published_rows(suite: Suite) -> list[Row]:
    """Give all that is published on a suite. A baseline reads the model, so neither a budget nor a key bears on it."""
    rows, names = [], set(suite.names)
    for task in suite.tasks:
        if (path := data_folder("baselines") / f"{task.problem}.jsonl.gz").exists():
            rows += [replace(row, task=task.name) if task.mark else row for row in read_results(path)]
    return rows + [row for row in learned_rows() if row.task in names]


def _published_file(given: str) -> Path | None:
    shipped = data_folder("baselines") / f"{Path(given).name.removeprefix('cics_gym:')}.jsonl.gz"
    return shipped if not Path(given).exists() and shipped.exists() else None


def joined_results(sources: Sequence[str], suite: Suite | None = None) -> list[Row]:
    """Join the rows of files, IDs and a suite. Agents of different code keep their own rows, even under one name.

    Where two sources disagree about one run of one agent, the later counts, with a warning.
    """
    rows = {(row.place, row.code): (row, "the published results") for row in (published_rows(suite) if suite else ())}
    learned = learned_rows() if any(map(_published_file, sources)) else []
    for source in dict.fromkeys(sources):
        published = _published_file(source)
        added = read_results(published or source)
        if published:
            tasks = {row.task for row in added}
            added += [row for row in learned if row.task in tasks]
        for key in _displaced(rows, added, source):
            del rows[key]
        rows |= {(row.place, row.code): (row, source) for row in added}
    return [row for row, _ in rows.values()]


def _displaced(earlier: dict[_Key, tuple[Row, str]], added: Sequence[Row], source: str) -> list[_Key]:
    """List the earlier rows of each run that `added` contradicts. They all go, or one seed would mix two runs."""
    clashes: dict[tuple[str, str, str, str, str], list[Row]] = defaultdict(list)
    for row in added:
        if (old := earlier.get((row.place, row.code))) and _disagree(row, old[0]):
            clashes[row.task, row.split, row.policy, row.code, old[1]].append(row)
    displaced = []
    for (task, split, policy, code, other), own in clashes.items():
        seeds = sorted({row.seed for row in own})
        warn(
            f"{len(own)} rows of {policy} on {task} (seed {', '.join(map(str, seeds))}) collide: {other} and {source} "
            f"disagree, and those of {source} count. To show both, benchmark one under another name or seed"
        )
        if own[0].track != BASELINE_TRACK:
            theirs = [row for row, origin in earlier.values() if origin == other and row.code == code]
            theirs = [row for row in theirs if (row.task, row.split, row.policy) == (task, split, policy)]
            displaced += [(row.place, code) for row in theirs if row.seed in seeds]
    return displaced


def _disagree(one: Row, other: Row) -> bool:
    """Say whether two rows contradict each other. Two samples of one policy differ without doing so."""
    if one.code not in (OURS, UNKNOWN) and one.model != other.model:
        return True
    if one.value is None or other.value is None:
        return one.value != other.value
    if one.digest == other.digest and "sampled" in (one.method, other.method):
        return False
    return not math.isclose(one.value, other.value, rel_tol=1e-9)
