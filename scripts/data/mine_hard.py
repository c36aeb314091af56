"""Mine the instances behind the Hard IDs into envs/mined/. It takes about 20 minutes on 2 cores.

    python scripts/data/mine_hard.py [FAMILY ...]

Each instance has its own seed. A climb is repeated with the next seed until variants of its result keep
the gap in `PLANS`, and OPT touches three of its alternatives.
"""

import functools
import itertools
import json
import multiprocessing
import statistics
import sys

from cics_gym.benchmark.mining.climb import Climber
from cics_gym.benchmark.mining.scorers import NoisyScorer, make_scorer
from cics_gym.problems.draws import Draws
from cics_gym.problems.shapes import SHAPES, perturbed
from cics_gym.problems.spread_of_opt import touches_three
from cics_gym.storage import data_folder, write_atomically

COUNTS = {"train": 200, "validation": 20, "test": 50}
# For each family and policy, a plan gives the steps of one climb and the least mean gap over variants.
PLANS = {
    "PBPI": {"best-commit": (6000, 0.03), "lookahead": (4000, 0.03)},
    "PBOI": {"best-commit": (6000, 0.09), "lookahead": (4000, 0.025)},
    "WS": {"best-commit": (5000, 0.12), "lookahead": (3000, 0.08)},
    "APB": {"best-commit": (6000, 0.009), "lookahead": (2500, 0.004)},
}
VARIANTS, MOST = 12, 6


@functools.cache
def scorers(family, policy):
    """Make scorers for the climb and for variants. `lookahead` turns on near-ties, so it is climbed under noise."""
    plain = make_scorer(SHAPES[family], policy, MOST, True)
    return NoisyScorer(SHAPES[family], MOST, True, policy, 3) if policy == "lookahead" else plain, plain


def mined(job):
    family, split, number = job
    policy = list(PLANS[family])[number % 2]
    (steps, least), (climbing, plain) = PLANS[family][policy], scorers(family, policy)
    for attempt in itertools.count():
        draws = Draws(f"hard/{family}/{split}/{number}/{attempt}")
        climber, checker = Climber(climbing, draws), Climber(plain, draws)
        climber.search(4 + number // 2 % 3, steps)
        vectors = [[round(x, 4) for x in vector] for vector in climber.vectors]
        gaps = [checker.load([perturbed(each, draws) for each in vectors]).gap for _ in range(VARIANTS)]
        checker.load(vectors)
        if statistics.mean(gaps) >= least and touches_three(plain.instance(checker.slots)):
            print(family, split, number, policy, f"attempt {attempt}: {statistics.mean(gaps):.1%}", file=sys.stderr)
            return {"split": split, "number": number, "against": policy, "vectors": vectors}


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool() as pool:
        for name in sys.argv[1:] or PLANS:
            jobs = [(name, split, number) for split, count in COUNTS.items() for number in range(count)]
            lines = ",\n".join(map(json.dumps, pool.imap(mined, jobs)))
            path = data_folder("envs") / "mined" / f"{name}.json"
            write_atomically(path, f'{{"version": 1, "mined": [\n{lines}\n]}}\n')
