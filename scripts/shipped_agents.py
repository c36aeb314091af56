"""Train the agents behind `pretrained`, ship seed 0 of each, and score them on the test sets. Run it again to resume.

    python scripts/shipped_agents.py [train | score] [RECIPE ...]

It works in runs/shipped/, and writes the weights and results-v1.jsonl.gz in agents/. A task that has no reference
results in baselines/ gets rows for its rivals there too.
"""

import os
import sys
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import cics_gym as cg
from cics_gym.agents.recipe import load_recipe
from cics_gym.agents.trained import checkpoint_contender
from cics_gym.agents.training import train_job
from cics_gym.benchmark.contenders import named_contender
from cics_gym.benchmark.recorded.runner import CaseBenchmark, CaseTask
from cics_gym.benchmark.results_file import write_results
from cics_gym.benchmark.runner import Benchmark, Task
from cics_gym.benchmark.workers.executors import available_cores, make_executor
from cics_gym.problems.instance_sets import data_sets_of, task_name
from cics_gym.storage import data_folder, write_atomically

RUNS, AGENTS = Path("runs/shipped").absolute(), data_folder("agents")
RESULTS, NAME, CASCADE = AGENTS / "results-v1.jsonl.gz", "imitation-v1", "CICS-Cascade-v0"
EPISODES = 20


class Trial(NamedTuple):
    """A task with options is scored by `pretrained`, which is seed 0, and on its first `instances` only."""

    env_id: str
    options: dict | None = None
    instances: int | None = None
    rivals: tuple[str, ...] = ()
    episodes: int = EPISODES


def large(name, n=50):
    env_id = f"CICS-{name}-Large-v0"
    return [Trial(env_id), Trial(env_id, {"n": 2 * n}, 40, ("commit", "portfolio", "replan"), episodes=6)]


def single(family):
    harder = Trial(f"CICS-{family}-Hard-v1", rivals=("pretrained-0.1",))
    wider = Trial(f"CICS-{family}-v0", {"n": 32}, 50, ("portfolio",))
    return [Trial(f"CICS-{family}-v0"), Trial(f"CICS-{family}-Hard-v0"), harder, wider]


QUOTAS = ({"n": 10, "k": 3}, {"n": 8, "k": 2, "constraint": "partition"})
# Per recipe, its seeds and what it is scored on.
SHIPPED = {
    "set-cover": ([0, 1, 2], large("SetCover")),
    "matching": ([0], large("Matching")),
    "facility-location": ([0], large("FacilityLocation", 30)),
    "spanning-tree": ([0], large("SpanningTree")),
    "pbpi-v1": ([0, 1, 2], single("PBPI")),
    "pboi-v1": ([0], single("PBOI")),
    "apb-v1": ([0], single("APB")),
    "ws-v1": ([0], single("WS")),
    "pbpi-k": ([0], [Trial("CICS-PBPI-v0", each, 50, ("commit", "portfolio")) for each in QUOTAS]),
    "cascade": ([0, 1, 2], []),
}


def train(executor, names):
    jobs = [
        (load_recipe(name), RUNS / name / f"seed-{seed}", seed, False) for name in names for seed in SHIPPED[name][0]
    ]
    for (_, folder, *_), _ in executor.run(train_job, jobs):
        print(f"{folder.relative_to(RUNS)}: trained", flush=True)


def task_of(trial, agents):
    instances = cg.instance_set(trial.env_id, **trial.options or {})
    own = [(named_contender("pretrained"), [0])] if trial.options else agents
    entries = [*own, *[(named_contender(name), [0]) for name in trial.rivals]]
    chosen, name = dict(enumerate(instances[: trial.instances])), task_name(trial.env_id, trial.options or {})
    return Task(name, "test", chosen, len(instances), entries, episodes=trial.episodes)


def scored(executor, name):
    (seeds, trials), path = SHIPPED[name], RUNS / f"{name}.jsonl"
    best = {seed: RUNS / name / f"seed-{seed}" / "best.zip" for seed in seeds}
    write_atomically(AGENTS / f"{name}.zip", best[0].read_bytes())
    agents = [(checkpoint_contender(NAME, file), [seed]) for seed, file in best.items()]
    if trials:
        return Benchmark([task_of(trial, agents) for trial in trials], path).run(executor)
    tasks = [
        CaseTask(train.name, "test", train, test, agents) for train, _, test in data_sets_of(CASCADE, dataset="all")
    ]
    return CaseBenchmark(tasks, path).run(executor)


def score(executor, names):
    for name in names:
        rows = [row for row in scored(executor, name) if row.policy != "opt"]
        tasks = {row.task for row in rows}
        others = [row for row in cg.read_results(RESULTS) if row.task not in tasks] if RESULTS.exists() else []
        write_results(RESULTS, [*others, *rows])
        print(f"{name}: scored", flush=True)


if __name__ == "__main__":
    stages = [stage for stage in (train, score) if stage.__name__ in sys.argv] or [train, score]
    with closing(make_executor(available_cores())) as pool:
        for stage in stages:
            stage(pool, [name for name in SHIPPED if name in sys.argv] or SHIPPED)
