"""Freeze each ID that is new: its validation and test sets, and a trajectory that the tests replay.

    python scripts/data/freeze_ids.py

What is frozen is never rewritten, so a change to an ID needs a new version of it.
"""

import json
import sys
from pathlib import Path

from cics_gym.problems.frozen import freeze, frozen_ids
from cics_gym.problems.instance_sets import make_problem
from cics_gym.storage import write_atomically

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
from playing import DRAWN_IDS, IDS, PINNED, trajectory

if __name__ == "__main__":
    for env_id in [each for each in DRAWN_IDS if each not in frozen_ids()]:
        freeze(env_id, {split: make_problem(env_id).instances(split, env_id) for split in ("validation", "test")})
    stored = json.loads(PINNED.read_text())
    lines = [f"{json.dumps(env_id)}: {json.dumps(stored.get(env_id) or trajectory(env_id))}" for env_id in IDS]
    write_atomically(PINNED, "{\n" + ",\n".join(lines) + "\n}\n")
