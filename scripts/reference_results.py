"""Recompute baselines/: every baseline that suits an ID, and `lookahead-2` on Hard-v1, on each test instance.

python scripts/reference_results.py [ID ...] [POLICY ...]

If policies are named, the rows of the others are kept.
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


def reference_task(env_id, numbers=None, only=()):
    instances = cg.instance_set(env_id, "test")
    meant = suitable_policies(instances[0], Author.BASELINE) + ["lookahead-2"] * env_id.endswith("-Hard-v1")
    names = [name for name in meant if name in (only or [name])]
    contenders = [(baseline(name), [0]) for name in names if name != "opt"]
    chosen = {at: instances[at] for at in numbers or range(len(instances))}
    # Only means over the set are published, and for those a few episodes per instance are enough.
    return Task(env_id, "test", chosen, len(instances), contenders, episodes=shared_episodes(len(instances)))


if __name__ == "__main__":
    start, policies = time.perf_counter(), [name for name in sys.argv[1:] if not name.startswith("CICS-")]
    with closing(make_executor(available_cores())) as executor:
        for each in [name for name in sys.argv[1:] if name not in policies] or frozen_ids():
            task = reference_task(each, only=policies)
            Benchmark([task], data_folder("baselines") / f"{each}.jsonl.gz", fresh=True).run(executor)
            print(f"{each}: done at {time.perf_counter() - start:.0f} s", flush=True)
