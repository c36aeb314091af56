"""Recompute baselines/: every baseline that suits an ID, and `lookahead-2` on Hard-v1, on its test split.

python scripts/results/reference_results.py [ID ...] [POLICY ...]

If policies are named, the rows of the others are kept.
"""

import sys
import time
from contextlib import closing

import cics_gym as cg
from cics_gym.baselines.policies import suitable_policies
from cics_gym.baselines.recorded.names import suitable_rules
from cics_gym.baselines.registry import Author
from cics_gym.benchmark.instance_task import InstanceTask
from cics_gym.benchmark.policy_specs import baseline
from cics_gym.benchmark.recorded.case_task import CaseTask
from cics_gym.benchmark.runner import Benchmark
from cics_gym.benchmark.workers.executors import available_cores, make_executor
from cics_gym.problems.frozen import frozen_ids
from cics_gym.problems.instance_sets import data_sets_of
from cics_gym.storage import data_folder
from cics_gym.theory.sampling.intervals import shared_episodes

CASE_OPTIONS = {
    "CICS-Cascade-v0": [{"dataset": "all", "price": price} for price in (0.06, 0.02)],
    "CICS-LearnerChoice-v0": [{}],
}


def reference_tasks(env_id, numbers=None, only=()):
    def entries(names):
        return [(baseline(name), [0]) for name in names if name != "opt" and name in (only or [name])]

    if env_id in CASE_OPTIONS:
        data_sets = [each for options in CASE_OPTIONS[env_id] for each in data_sets_of(env_id, **options)]
        return [
            CaseTask(train.name, "test", entries(suitable_rules(train)), train, test) for train, _, test in data_sets
        ]
    instances = cg.instance_set(env_id, "test")
    names = suitable_policies(instances[0], Author.BASELINE) + ["lookahead-2"] * env_id.endswith("-Hard-v1")
    chosen = {at: instances[at] for at in numbers or range(len(instances))}
    # Only means over the set are published, and for those a few episodes per instance are enough.
    episodes = shared_episodes(len(instances))
    return [InstanceTask(env_id, "test", entries(names), chosen, len(instances), episodes=episodes)]


if __name__ == "__main__":
    start, policies = time.perf_counter(), [name for name in sys.argv[1:] if not name.startswith("CICS-")]
    with closing(make_executor(available_cores())) as executor:
        for each in [name for name in sys.argv[1:] if name not in policies] or [*frozen_ids(), *CASE_OPTIONS]:
            tasks = reference_tasks(each, only=policies)
            Benchmark(tasks, data_folder("baselines") / f"{each}.jsonl.gz", fresh=True).run(executor)
            print(f"{each}: done at {time.perf_counter() - start:.0f} s", flush=True)
