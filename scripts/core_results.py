"""Train and score the reference learners of the core suite, and ship `pretrained-rl`. Run it again to resume.

    python scripts/core_results.py [train | score] [RECIPE ...]

It works in runs/core/, and writes the weights, results-core.jsonl.gz and curves-core.csv in agents/. If recipes are
named, the rows and curves of the others are kept. On each ID, `pretrained-rl` is the run of `dqn` that did best in
validation, so its stated steps are those of all the runs that it was chosen from.
"""

import dataclasses
import sys
from contextlib import closing
from pathlib import Path

import cics_gym as cg
from cics_gym.agents.pretrained import reward_agent_path
from cics_gym.agents.trained import checkpoint_contender
from cics_gym.benchmark.reports.curves import read_curves, write_curve
from cics_gym.benchmark.reports.sources import CORE_CURVES, CORE_RESULTS
from cics_gym.benchmark.results_file import write_results
from cics_gym.benchmark.runner import Benchmark, Task
from cics_gym.benchmark.suites import SUITES
from cics_gym.benchmark.workers.executors import available_cores, make_executor
from cics_gym.cli.main import main

RUNS, IDS = Path("runs/core").absolute(), SUITES["core"].ids
SEEDS = {"dqn": [0, 1, 2], "ppo": [0, 1, 2], "ppo-stock": [0, 1, 2], "dqn-mlp": [0]}
SHIPPED_RECIPE, SHIPPED = "dqn", "pretrained-rl"


def checkpoint(name, env_id, seed):
    return RUNS / name / env_id / f"seed-{seed}" / "best.zip"


def train(name):
    seeds = ",".join(map(str, SEEDS[name]))
    if status := main(["train", "--suite", "core", "--recipe", name, "--seeds", seeds, "--out", str(RUNS / name)]):
        sys.exit(status)


def ship(env_id, rows):
    """Save the run that did best in validation, and return its rows under the shipped name."""
    agents = [cg.load_agent(checkpoint(SHIPPED_RECIPE, env_id, seed)) for seed in SEEDS[SHIPPED_RECIPE]]
    best = min(agents, key=lambda agent: agent.training["validation_gap"])
    dataclasses.replace(best, training={**best.training, "runs": len(agents)}).save(reward_agent_path(env_id))
    own = [row for row in rows if (row.task, row.seed) == (env_id, best.training["seed"])]
    return [dataclasses.replace(row, policy=SHIPPED, seed=0, steps=len(agents) * row.steps) for row in own]


def score(name):
    tasks = []
    for env_id in IDS:
        runs = [(checkpoint_contender(name, checkpoint(name, env_id, seed)), [seed]) for seed in SEEDS[name]]
        instances = cg.instance_set(env_id)
        tasks.append(Task(env_id, "test", dict(enumerate(instances)), len(instances), runs))
    with closing(make_executor(available_cores())) as executor:
        rows = [row for row in Benchmark(tasks, RUNS / "results.jsonl").run(executor) if row.policy == name]
    if name == SHIPPED_RECIPE:
        rows += [row for env_id in IDS for row in ship(env_id, rows)]
    renewed = {row.policy for row in rows}
    write_results(CORE_RESULTS, [row for row in cg.read_results(CORE_RESULTS) if row.policy not in renewed] + rows)
    kept = [point for point in read_curves(CORE_CURVES) if point.name != name]
    write_curve(CORE_CURVES, kept + read_curves(RUNS / name))


if __name__ == "__main__":
    for recipe in [name for name in SEEDS if name in sys.argv] or SEEDS:
        for stage in [stage for stage in (train, score) if stage.__name__ in sys.argv] or [train, score]:
            stage(recipe)
