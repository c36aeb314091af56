"""Train and score the agents that compare the tracks, and ship the five of `pretrained-0.1`. Run it again to resume.

    python scripts/learning_results.py [train | score] [NAME ...]

It works in runs/learning/, and writes the weights, results.jsonl.gz and curves.csv in agents/. If names are given,
such as `model-free`, the rows and curves of the others are kept.
"""

import dataclasses
import os
import sys
from collections import defaultdict
from contextlib import closing
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

import cics_gym as cg
from cics_gym.agents.recipe import Environment, load_recipe
from cics_gym.agents.trained import checkpoint_contender
from cics_gym.agents.training import train_job
from cics_gym.benchmark.reports.curves import read_curves, write_curve
from cics_gym.benchmark.results_file import write_results
from cics_gym.benchmark.runner import Benchmark, Task
from cics_gym.benchmark.workers.executors import available_cores, make_executor
from cics_gym.problems.instance_sets import task_name
from cics_gym.storage import data_folder, write_atomically
from cics_gym.theory.intervals import shared_episodes

RUNS, AGENTS = Path("runs/learning").absolute(), data_folder("agents")
SEEDS = {"PBPI": [0, 1, 2], "PBOI": [0, 1, 2], "APB": [0], "WS": [0], "Mixed": [0]}
PPO_RECIPES = ("stock", "model-free", "model-assisted")
# Where `model-free` stalls.
STALLING = "CICS-PBOI-Hard-v0"
# The shipped agents of these families are also scored at a size that they never trained on.
LARGE, LARGE_FAMILIES, LARGE_INSTANCES = {"n": 32}, ("PBPI", "PBOI", "APB", "WS"), 50
# Only means over a test set of 200 are published, and for those a few episodes per instance are enough.
EPISODES = shared_episodes(200)


def ids_of(family):
    return [f"CICS-{family}-v0", *[f"CICS-{family}-Hard-v0"] * (family != "Mixed")]


def runs():
    """Each as its name in the results, recipe, folder, seed, and the IDs that it is scored on."""
    for family, seeds in SEEDS.items():
        for seed in seeds:
            yield "imitation", load_recipe(family.lower()), RUNS / family / f"seed-{seed}", seed, ids_of(family)
    yield "imitation-pooling", load_recipe("pbpi-pooling"), RUNS / "PBPI-pooling" / "seed-0", 0, ids_of("PBPI")
    for family, seeds in SEEDS.items():
        for env_id in ids_of(family):
            for name in PPO_RECIPES:
                recipe = dataclasses.replace(load_recipe(name), envs=[Environment(env_id)])
                for seed in seeds:
                    yield name, recipe, RUNS / env_id / name / f"seed-{seed}", seed, [env_id]
    exploring = load_recipe("model-free-v1")
    for seed in SEEDS["PBOI"]:
        yield "model-free-v1", exploring, RUNS / STALLING / "model-free-v1" / f"seed-{seed}", seed, [STALLING]
    longer = dataclasses.replace(load_recipe("model-free"), envs=exploring.envs).with_steps(exploring.steps)
    yield "model-free-longer", longer, RUNS / STALLING / "model-free-longer" / "seed-0", 0, [STALLING]
    yield "sb3", load_recipe("sb3"), RUNS / "CICS-PBPI-v0" / "sb3" / "seed-0", 0, ["CICS-PBPI-v0"]


def train(executor, chosen):
    jobs = [(recipe, folder, seed, False) for _, recipe, folder, seed, _ in chosen]
    for (_, folder, *_), result in executor.run(train_job, jobs):
        print(f"{folder.relative_to(RUNS)}: validation gap {result['validation_gap']:.3%}", flush=True)


def score(executor, chosen):
    names, contenders = {name for name, *_ in chosen}, defaultdict(list)
    curves = [point for point in read_curves(AGENTS / "curves.csv") if point.name not in names]
    for name, recipe, folder, seed, env_ids in chosen:
        if (name, seed) == ("imitation", 0):
            write_atomically(AGENTS / f"{recipe.name}.zip", (folder / "best.zip").read_bytes())
        curves += [point._replace(name=name) for point in read_curves(folder)]
        for env_id in env_ids:
            contenders[env_id].append((checkpoint_contender(name, folder / "best.zip"), [seed]))
    write_curve(AGENTS / "curves.csv", curves)
    tasks = []
    for env_id, own in contenders.items():
        instances = cg.instance_set(env_id)
        tasks.append(Task(env_id, "test", dict(enumerate(instances)), len(instances), own, episodes=EPISODES))
    for env_id in (f"CICS-{family}-v0" for family in LARGE_FAMILIES):
        instances = cg.instance_set(env_id, **LARGE)
        first = dict(enumerate(instances[:LARGE_INSTANCES]))
        imitators = [(each, seeds) for each, seeds in contenders[env_id] if each.track == "imitation" and seeds == [0]]
        if imitators:
            tasks.append(Task(task_name(env_id, LARGE), "test", first, len(instances), imitators, episodes=EPISODES))
    rows = Benchmark(tasks, RUNS / "results.jsonl", time_limit=5).run(executor)
    others = [row for row in cg.read_results(AGENTS / "results.jsonl.gz") if row.policy not in names]
    write_results(AGENTS / "results.jsonl.gz", others + [row for row in rows if row.policy in names])


if __name__ == "__main__":
    stages = [stage for stage in (train, score) if stage.__name__ in sys.argv] or [train, score]
    with closing(make_executor(available_cores())) as pool:
        for stage in stages:
            stage(pool, [run for run in runs() if run[0] in sys.argv] or list(runs()))
