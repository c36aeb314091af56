"""Time the policies that play the Large IDs, and write agents/times.json.

    python scripts/decision_times.py

Times are processor time on one core, on validation instances, with each policy already built for its instance.
"""

import json
import os
import time

os.environ.setdefault("OMP_NUM_THREADS", "1")

import cics_gym as cg
from cics_gym.baselines.episodes import play_apart
from cics_gym.baselines.policies import make_policy
from cics_gym.problems.catalogue import CATALOGUE
from cics_gym.storage import data_folder, write_atomically
from cics_gym.theory.analysis import Analysis

INSTANCES = 5
# Per column: the policy, its episodes per instance, and how many of them it is asked about at once.
COLUMNS = {
    "commit": ("commit", 4, 1),
    "replan": ("replan", 4, 1),
    "pretrained": ("pretrained", 1, 1),
    "pretrained, 64 at once": ("pretrained", 64, 64),
}


def milliseconds(instances, name, episodes, side_by_side):
    """Per decision and per episode, counting only the time that the policy takes to decide."""
    seconds = decisions = 0
    for seed, instance in enumerate(instances):
        policy = make_policy(name, Analysis(instance))
        policy.side_by_side, policy.compiled_trails = side_by_side, lambda *_: None

        def timed(points, decide=policy.decide_many):
            nonlocal seconds, decisions
            start, answers = time.process_time(), decide(points)
            seconds, decisions = seconds + time.process_time() - start, decisions + len(points)
            return answers

        policy.decide_many = timed
        play_apart(policy, episodes, seed)
    return {"decision": 1e3 * seconds / decisions, "episode": 1e3 * seconds / (episodes * len(instances))}


if __name__ == "__main__":
    times = {}
    for env_id in (each for each in CATALOGUE if "-Large-" in each):
        first, *instances = cg.instance_set(env_id, "validation")[: INSTANCES + 1]
        for name, *_ in COLUMNS.values():
            milliseconds([first], name, 1, 1)  # which compiles and loads what it needs
        times[env_id] = {column: milliseconds(instances, *settings) for column, settings in COLUMNS.items()}
    rounded = json.loads(json.dumps(times), parse_float=lambda text: float(f"{float(text):.2g}"))
    write_atomically(
        data_folder("agents") / "times.json", json.dumps({"version": 1, "times": rounded}, indent=1) + "\n"
    )
