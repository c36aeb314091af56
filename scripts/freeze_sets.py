"""Freeze the validation and test sets of each ID that has none. A frozen set is never rewritten.

python scripts/freeze_sets.py [ID ...]
"""

import sys

from cics_gym.problems.catalogue import CATALOGUE, RECORDED
from cics_gym.problems.frozen import freeze, frozen_ids
from cics_gym.problems.instance_sets import make_problem

if __name__ == "__main__":
    for env_id in sys.argv[1:] or CATALOGUE:
        if env_id not in ("CICS-v0", *RECORDED) and env_id not in frozen_ids():
            freeze(env_id, {split: make_problem(env_id).instances(split, env_id) for split in ("validation", "test")})
