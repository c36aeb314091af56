"""Time `local-q`'s training beside `dqn`'s, and the planner's episodes beside `replan`'s.

python scripts/speed/local_speed.py [training] [episodes]

To spare an hour, each learner's run on an ID is stopped after STEPS, and scaled up to the budget. Both make their
updates at an even pace. Validations are left out.
"""

import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace

import torch

import cics_gym as cg
from cics_gym.agents.recipe import Environment, load_recipe
from cics_gym.baselines.policies import make_policy
from cics_gym.benchmark.suites import SUITES, short_name
from cics_gym.evaluation.expectation import sample
from cics_gym.kernels.tiers import compiling_at_once
from cics_gym.theory.analysis import Analysis

FIRST, STEPS, INSTANCES, EPISODES = 10_000, 30_000, 3, 20


def training_seconds(name, env_id):
    moments = {}

    def report(steps):
        moments[steps] = time.process_time()
        if steps >= STEPS:
            raise InterruptedError

    recipe = replace(load_recipe(name), envs=[Environment(env_id)], first_validation=None, validation_instances=1)
    with tempfile.TemporaryDirectory() as folder, suppress(InterruptedError):
        cg.train(recipe, folder, report=report)
    first, last = min(steps for steps in moments if steps >= FIRST), max(moments)
    return (moments[last] - moments[first]) / (last - first) * recipe.steps


def training():
    totals = {name: sum(training_seconds(name, each) for each in SUITES["core"].ids) for name in ("local-q", "dqn")}
    print({name: f"{seconds / 60:.0f} minutes" for name, seconds in totals.items()}, end=" ")
    print(f"local-q takes {totals['local-q'] / totals['dqn']:.2f} times as long as dqn")


def episode_seconds(name, instances):
    """The first instance only loads the kernels and the weights."""
    sample(make_policy(name, Analysis(instances[0])), 1, seed=0)
    started = time.process_time()
    for instance in instances[1:]:
        sample(make_policy(name, Analysis(instance)), EPISODES, seed=0)
    return (time.process_time() - started) / (EPISODES * (len(instances) - 1))


def episodes():
    for env_id in SUITES["open"].ids:
        instances = cg.instance_set(env_id, "validation")[: 1 + INSTANCES]
        found = {name: episode_seconds(name, instances) for name in ("replan", "sampled-lookahead", "pretrained-local")}
        print(short_name(env_id), {name: f"{1e3 * x:.0f} ms, {x / found['replan']:.2f}" for name, x in found.items()})


if __name__ == "__main__":
    torch.set_num_threads(1)
    with compiling_at_once():
        for part in [each for each in (training, episodes) if each.__name__ in sys.argv] or (training, episodes):
            part()
