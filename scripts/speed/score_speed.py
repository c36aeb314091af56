"""Time `score` beside release 0.3.0's `evaluate`, one `record` beside training, and batched forks beside single ones.

python scripts/speed/score_speed.py [INSTANCES]

Both releases first load the instances and the environments' layouts, and `score` its optima. That is not timed. By
default `score` gets the whole core test set, and 0.3.0 the first INSTANCES = 20 of each ID, scaled up to the whole.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch

import cics_gym as cg
from cics_gym.benchmark.suites import SUITES, short_name
from cics_gym.storage import data_folder

RELEASE, IDS, TEST_SIZE = "23aca92", SUITES["core"].ids, 200


def first_legal(observation, mask):
    return int(mask.argmax())


def policies():
    paths = {each: data_folder("agents") / f"rl-{short_name(each).lower()}.zip" for each in IDS}
    modules = {each: cg.load_agent(path).policy for each, path in paths.items()}
    return {"torch modules": modules, "a plain function": dict.fromkeys(IDS, first_legal)}


def timed(work):
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def one_by_one(count):
    """Give the seconds and the values of `evaluate`, which is all that 0.3.0 has."""
    sets, found = {each: cg.instance_set(each)[:count] for each in IDS}, {}
    for each in IDS:
        cg.evaluate(first_legal, sets[each][0])
    for name, by_id in policies().items():
        seconds, values = timed(lambda by_id=by_id: [[cg.evaluate(by_id[x], y) for y in sets[x]] for x in IDS])
        found[name] = seconds, [[each.value if each.exact else None for each in own] for own in values]
    return found


def in_the_release(count):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[2])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        command = [sys.executable, __file__, str(count), "--one-by-one"]
        return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder}))


def compare_scoring(count):
    before = in_the_release(count)
    print(f"The first call, which solves the set: {timed(lambda: cg.score(first_legal, 'core', 'test'))[0]:.1f} s")
    optima = [[cg.solve(instance) for instance in cg.instance_set(each)[:count]] for each in IDS]
    for name, by_id in policies().items():
        (seconds, found), (old_seconds, old_values) = timed(lambda x=by_id: cg.score(x, "core", "test")), before[name]
        old_gaps = [
            [abs(value / best.value - 1) for value, best in zip(*pair, strict=True)]
            for pair in zip(old_values, optima, strict=True)
        ]
        difference = np.abs(np.array(old_gaps) - [found.instance_gaps[each][:count] for each in IDS]).max()
        old_seconds *= TEST_SIZE / count
        print(f"{name}: {seconds:.1f} s for {old_seconds:.0f} s, {old_seconds / seconds:.1f} times as fast; ", end="")
        print(f"{found.inexact} not exact, and gaps differ by at most {difference:.1g}")


def compare_recording(folder):
    recipe = {"name": "dqn", "envs": [{"id": IDS[0]}], "validations": 1, "validation_instances": 2}
    recipe |= {"network": {"kind": "q-equivariant", "width": 32, "layers": 1}, "dqn": {"steps": 120_000}}
    moments = {}
    agent = cg.train(recipe, folder, report=lambda steps: moments.update({steps: time.perf_counter()}))
    first, last = min(steps for steps in moments if steps >= 30_000), max(moments)
    training = (moments[last] - moments[first]) / (last - first) * 30_000
    log = cg.ProgressLog(Path(folder) / "log.csv", IDS[0])
    log.record(0, first_legal)
    print(f"One record: {timed(lambda: log.record(1, agent.policy))[0]:.2f} s; 30,000 steps of dqn: {training:.2f} s")


def compare_forks():
    single, batch = gym.make(IDS[0]).unwrapped, gym.make_vec(IDS[0], 8).unwrapped
    single.reset(seed=0), batch.reset(seed=0)
    singly = 2_000 / timed(lambda: [single.fork(seed) and None for seed in range(2_000)])[0]
    rows = np.arange(1_024) % 8
    together = 200 * len(rows) / timed(lambda: [batch.fork(seed, rows) and None for seed in range(200)])[0]
    print(
        f"Forks a second: {singly:,.0f} singly, and {together:,.0f} in batches, {together / singly:.0f} times as many"
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    instances = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    if "--one-by-one" in sys.argv:
        print(json.dumps(one_by_one(instances)))
    else:
        compare_scoring(instances)
        with tempfile.TemporaryDirectory() as scratch:
            compare_recording(scratch)
        compare_forks()
