"""Recompute baselines/: every baseline that suits an ID, on each instance of its test set.

python scripts/reference_results.py [ID ...]
"""

import sys
import time
from contextlib import closing

import cics_gym as cg
from cics_gym.baselines.policies import suitable_policies
from cics_gym.baselines.registry import Author
from cics_gym.benchmark.contenders import baseline
from cics_gym.benchmark.runner import Benchmark, Task
from cics_gym.benchmark.workers.executors import available_cores, make_executor
from cics_gym.problems.frozen import frozen_ids
from cics_gym.storage import data_folder
from cics_gym.theory.intervals import shared_episodes


def reference_task(env_id, numbers=None):
    instances = cg.instance_set(env_id, "test")
    contenders = [(baseline(name), [0]) for name in suitable_policies(instances[0], Author.BASELINE) if name != "opt"]
    chosen = {at: instances[at] for at in numbers or range(len(instances))}
    # Only means over the set are published, and for those a few episodes per instance are enough.
    return Task(env_id, "test", chosen, len(instances), contenders, episodes=shared_episodes(len(instances)))


if __name__ == "__main__":
    start = time.perf_counter()
    with closing(make_executor(available_cores())) as executor:
        for each in sys.argv[1:] or frozen_ids():
            Benchmark([reference_task(each)], data_folder("baselines") / f"{each}.jsonl.gz", fresh=True).run(executor)
            print(f"{each}: done at {time.perf_counter() - start:.0f} s", flush=True)
