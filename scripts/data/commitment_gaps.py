"""Hunt for each family's largest commitment gap, and keep the best instances in envs/gaps/.

    python scripts/data/commitment_gaps.py

An instance's name is the command that mines it again.
"""

import dataclasses
import multiprocessing

import cics_gym as cg
from cics_gym.problems.shapes import SHAPES
from cics_gym.storage import data_folder

SIZES, SEEDS = (2, 3, 4), range(4)


def mined(family, n, seed):
    instance, gap = cg.mine(family, n=n, seed=seed)
    return gap, dataclasses.replace(instance, name=f"cics-gym mine {family} --n {n} --seed {seed}")


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool() as pool:
        for name in SHAPES:
            found = pool.starmap(mined, [(name, n, seed) for n in SIZES for seed in SEEDS])
            largest, best = max(found, key=lambda each: each[0])
            best.save(data_folder("envs") / "gaps" / f"{name}.json")
            print(f"{best.name}: {largest:.3%}", flush=True)
