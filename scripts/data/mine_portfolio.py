"""Mine the instances behind the Hard-v1 IDs into envs/mined/.

    python scripts/data/mine_portfolio.py [FAMILY ...]

Each climb has its own seed, and ends under noise so that its gap does not rest on a near-tie. A result is kept if its
variants keep the gap in `PLANS` against the real `portfolio`, OPT touches three of its alternatives, and few results so
far have an optimal decision tree of its shape. Those that are kept are assigned to the splits in turn.
"""

import functools
import itertools
import json
import multiprocessing
import statistics
import sys
from collections import Counter

from cics_gym.benchmark.mining.climb import Climber, exact_gap
from cics_gym.benchmark.mining.scorers import NoisyScorer, make_scorer
from cics_gym.benchmark.workers.executors import available_cores
from cics_gym.identity import digest
from cics_gym.model.instance import Instance
from cics_gym.problems.draws import Draws
from cics_gym.problems.hard import VARIANT_NOISE, mined_path
from cics_gym.problems.shapes import SHAPES, perturbed
from cics_gym.problems.spread_of_opt import touches_three, tree_shape
from cics_gym.storage import write_atomically

SPLIT_CYCLE, ROUNDS = ["train"] * 15 + ["validation"] * 2 + ["test"] * 5, 10
# For each family, a plan gives the steps of one climb and the least mean gap over variants.
PLANS = {"PBPI": (9000, 0.014), "PBOI": (9000, 0.014), "APB": (6000, 0.005), "WS": (5000, 0.045)}
# Additive boxes have so many commitments that one climb in a hundred would otherwise take half an hour.
BRANCH_LIMITS = {"APB": 500}
NOISE, MOST, MOST_PER_SHAPE = VARIANT_NOISE[1], 6, 8
QUICK_VARIANTS, EXACT_VARIANTS = 12, 4


@functools.cache
def scorers(family):
    shape = SHAPES[family]
    both = make_scorer(shape, "portfolio", MOST, True), NoisyScorer(shape, MOST, True, "portfolio", 3, NOISE)
    for scorer in both if family in BRANCH_LIMITS else ():
        scorer.limit_branches(BRANCH_LIMITS[family])
    return both


def climbed(family, seed):
    """Return a climb's vectors and the shape of their tree, or None if the result is not hard enough."""
    (steps, least), shape, draws = PLANS[family], SHAPES[family], Draws(f"hard-v1/{family}/{seed}")
    plain, noisy = (Climber(scorer, draws) for scorer in scorers(family))
    plain.search(4 + seed % 3, steps)
    if plain.score.gap < least:
        return None
    noisy.load(plain.vectors)
    noisy.climb(steps // 6)
    vectors = [[round(x, 4) for x in vector] for vector in noisy.vectors]

    def variant():
        return [perturbed(each, draws, NOISE) for each in vectors]

    def built(own):
        return Instance(list(map(shape.build, own)), objective=shape.objective)

    if statistics.mean(plain.load(variant()).gap for _ in range(QUICK_VARIANTS)) < least:
        return None
    if not touches_three(built(vectors)) or not any(touches_three(built(variant())) for _ in range(EXACT_VARIANTS)):
        return None
    if statistics.mean(exact_gap("portfolio", built(variant())) for _ in range(EXACT_VARIANTS)) < least:
        return None
    return vectors, digest(tree_shape(built(vectors)))[:8]


def mined(family, pool):
    kept, shapes, numbers = [], Counter(), Counter()
    for first in itertools.count(0, 24):
        for vectors, shape in filter(None, pool.map(functools.partial(climbed, family), range(first, first + 24), 1)):
            if shapes[shape] < MOST_PER_SHAPE:
                split = SPLIT_CYCLE[len(kept) % len(SPLIT_CYCLE)]
                about = {"split": split, "number": numbers[split], "against": "portfolio"}
                kept.append({**about, "shape": shape, "vectors": vectors})
                shapes[shape], numbers[split] = shapes[shape] + 1, numbers[split] + 1
            if len(kept) == ROUNDS * len(SPLIT_CYCLE):
                return kept
        print(f"{family}: {len(kept)} of {first + 24} climbs kept, with {len(shapes)} shapes", file=sys.stderr)


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(available_cores()) as workers:
        for name in sys.argv[1:] or PLANS:
            lines = ",\n".join(map(json.dumps, mined(name, workers)))
            write_atomically(mined_path(name, 1), f'{{"version": 1, "mined": [\n{lines}\n]}}\n')
