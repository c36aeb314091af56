"""Find the sizes of the graphs in the suite `transfer`, or pin the suite's instances by their checksums.

python scripts/data/transfer_sizes.py [pin]

A graph keeps its default `k`, and gets the largest `n` at which every OPT is found within SECONDS. That depends
a little on the machine, so the suite's sizes stay as they were released.
"""

import hashlib
import json
import sys
from pathlib import Path

import cics_gym as cg
from cics_gym.benchmark.suites import SUITES
from cics_gym.storage import write_atomically

SECONDS, SUITE = 6, SUITES["transfer"]
PINNED = Path(__file__).parents[2] / "tests" / "stored" / "transfer-checksums.json"


def instances_of(env_id, options):
    return cg.instance_set(env_id, **options)[: SUITE.instances]


def checksum(task):
    content = json.dumps([each.to_dict() for each in instances_of(task.env_id, task.options)])
    return hashlib.sha256(content.encode()).hexdigest()


def largest_exact_size(env_id, k, start):
    for n in range(start, 0, -1):
        if all(cg.solve(each, time_limit=SECONDS).exact for each in instances_of(env_id, {"n": n, "k": k})):
            return n


if __name__ == "__main__":
    if "pin" in sys.argv:
        write_atomically(PINNED, json.dumps({task.name: checksum(task) for task in SUITE.tasks}, indent=1) + "\n")
    else:
        for env_id, k, start in (("CICS-SpanningTree-v0", 4, 15), ("CICS-SetCover-v0", 6, 11)):
            print(env_id, largest_exact_size(env_id, k, start), flush=True)
