"""Derive envs/lcdb/learners.json and envs/lcdb/errors.csv from the Learning Curve Database.

    pip download --no-deps lcdb==0.1.0
    python scripts/data/derive_lcdb.py lcdb-0.1.0.tar.gz

docs/data.md states the modelling assumptions.
"""

import csv
import io
import json
import math
import statistics
import sys
import tarfile
from collections import Counter, defaultdict

import numpy as np

from cics_gym.problems.draws import Draws, as_probs
from cics_gym.storage import data_folder, write_atomically

TRIAL_SHARE, LEAST_LEARNERS, LEVELS = 1 / 16, 12, 3
COMPARED_LEARNERS = 18
SHORTEST_TIME = 1e-4  # the database's resolution, in seconds


def read_curves(archive):
    """Return, by data set, learner and sample size, the median training time and the mean test error in points."""
    runs = defaultdict(list)
    with tarfile.open(archive) as tar:
        for row in csv.DictReader(io.TextIOWrapper(tar.extractfile("lcdb-0.1.0/lcdb/database-accuracy.csv"))):
            key = int(row["openmlid"]), row["learner"].rsplit(".", 1)[-1], int(row["size_train"])
            runs[key].append((float(row["traintime"]), 100 * (1 - float(row["score_test"]))))
    curves = defaultdict(lambda: defaultdict(dict))
    for (data_set, learner, size), measured in sorted(runs.items()):
        times, errors = zip(*measured, strict=True)
        curves[data_set][learner][size] = max(statistics.median(times), SHORTEST_TIME), statistics.mean(errors)
    return curves


def trial_and_full(learners):
    """Return, for each learner measured at both sizes, its two times and its two errors above the best learner's."""
    sizes = sorted({size for curve in learners.values() for size in curve})
    both = (min(sizes, key=lambda size: abs(math.log(size / sizes[-1] / TRIAL_SHARE))), sizes[-1])
    kept = {name: [curve[size] for size in both] for name, curve in learners.items() if set(both) <= set(curve)}
    best = [min((pair[stage][1] for pair in kept.values()), default=0) for stage in range(2)]
    return {name: ([time for time, _ in pair], [pair[s][1] - best[s] for s in range(2)]) for name, pair in kept.items()}


def prior(excesses):
    """Fit a prior. Thirds of the data sets by full excess error give its values, and by trial excess its signals."""
    trial, full = np.array(excesses).T
    signal, level = (np.argsort(np.argsort(x, kind="stable")) * LEVELS // len(x) for x in (trial, full))
    return {
        "values": [round(float(full[level == j].mean()), 3) for j in range(LEVELS)],
        "probs": as_probs(np.bincount(level).tolist()),
        "likelihood": [
            as_probs((1 + np.bincount(signal[level == j], minlength=LEVELS)).tolist()) for j in range(LEVELS)
        ],
    }


def error_table(curves):
    """Write as CSV the errors at the largest size of the learners that most often have one, where all of those do."""
    errors = {}
    for data_set, learners in curves.items():
        largest = max(size for curve in learners.values() for size in curve)
        errors[data_set] = {name: curve[largest][1] for name, curve in learners.items() if largest in curve}
    counts = Counter(name for own in errors.values() for name in own)
    names = sorted(sorted(counts, key=lambda name: (-counts[name], name))[:COMPARED_LEARNERS])
    whole = {data_set: own for data_set, own in sorted(errors.items()) if own.keys() >= set(names)}
    rows = [[str(data_set), *[f"{own[name]:.3f}" for name in names]] for data_set, own in whole.items()]
    return "".join(",".join(row) + "\n" for row in [["openml_id", *names], *rows])


def main(archive):
    curves = read_curves(archive)
    write_atomically(data_folder("envs") / "lcdb" / "errors.csv", error_table(curves))
    measured = {data_set: trial_and_full(learners) for data_set, learners in curves.items()}
    usable = Draws("lcdb").shuffled([each for each, learners in measured.items() if len(learners) >= LEAST_LEARNERS])
    cycle = ("train", "train", "train", "validation", "train", "test", "test")
    splits = {each: cycle[j % len(cycle)] for j, each in enumerate(usable)}
    excesses = defaultdict(list)
    for data_set in sorted(each for each in usable if splits[each] == "train"):
        for name, (_, excess) in measured[data_set].items():
            excesses[name].append(excess)
    learners = ",\n".join(f"{json.dumps(name)}: {json.dumps(prior(excesses[name]))}" for name in sorted(excesses))
    data_sets = ",\n".join(
        json.dumps(
            {
                "openml_id": each,
                "split": splits[each],
                "seconds": {name: [round(t, 4) for t in times] for name, (times, _) in measured[each].items()},
            }
        )
        for each in sorted(usable)
    )
    content = f'{{"version": 1, "learners": {{\n{learners}\n}}, "data_sets": [\n{data_sets}\n]}}\n'
    write_atomically(data_folder("envs") / "lcdb" / "learners.json", content)


if __name__ == "__main__":
    main(*sys.argv[1:])
