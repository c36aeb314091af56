"""Train and score the agents of one study, and write its weights, rows and curves in agents/.

    python scripts/results/train_agents.py STUDY [train] [score] [curves] [RECIPE ...] [ID ...]

A study is a suite that has reference learners, or one of three more. `local` has the agents of `pretrained-local`,
`shipped` has those of `pretrained`, and `tracks` has those that compare the tracks and `pretrained-0.1`. `core` also
has `pretrained-rl`. It works in runs/, and resumes if it is run again. If recipes or IDs are named, the rows and
curves of the others are kept. Run agent_manifest.py once shipped weights have changed.
"""

import itertools
import os
import sys
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import cics_gym as cg
from cics_gym.agents.pretrained import shipped_under
from cics_gym.agents.recipe import Environment, Recipe, load_recipe, shipped_recipes
from cics_gym.agents.trained import checkpoint_spec
from cics_gym.agents.training import train_job
from cics_gym.baselines.policies import policy_names
from cics_gym.baselines.registry import Author
from cics_gym.benchmark.instance_task import InstanceTask
from cics_gym.benchmark.policy_specs import named_spec
from cics_gym.benchmark.recorded.case_task import CaseTask
from cics_gym.benchmark.reports.curves import read_curves, write_curve
from cics_gym.benchmark.results_file import write_results
from cics_gym.benchmark.runner import Benchmark
from cics_gym.benchmark.suites import SUITES, SuiteTask, short_name
from cics_gym.benchmark.workers.executors import available_cores, make_executor
from cics_gym.problems.catalogue import RECORDED
from cics_gym.problems.instance_sets import data_sets_of
from cics_gym.storage import data_folder, write_atomically
from cics_gym.theory.sampling.intervals import shared_episodes

AGENTS, ONE_SEED, THREE_SEEDS = data_folder("agents"), (0,), (0, 1, 2)
FIRST_POINT = 24_576


class Trial(NamedTuple):
    """The first `instances` of a test set are played by the `rivals`, and by the run if it `takes_part`."""

    env_id: str
    options: tuple = ()
    instances: int | None = None
    rivals: tuple[str, ...] = ()
    episodes: int | None = None
    takes_part: bool = True
    mark: str = ""  # that of a suite's task


class Run(NamedTuple):
    name: str  # in the results
    recipe: Recipe
    seed: int
    trials: list[Trial]
    shipped_as: Path | None = None
    trained_for: str = ""  # another study, if the run is that one's

    def folder(self, study):
        return Path(
            "runs", self.trained_for or study, self.recipe.name, self.recipe.envs[0].id, f"seed-{self.seed}"
        ).absolute()

    def ended_folder(self, study):
        folder = self.folder(study)
        if cg.load_agent(folder / "last.zip").training["steps"] < self.recipe.steps:
            sys.exit(f"{folder}: has not ended, and only runs that have are scored or published")
        return folder


class WithEarlyValidations(Recipe):
    """This is the same run, whose curve also has a point at each halving of the first validation's step."""

    def next_validation(self, done):
        first = super().next_validation(0)
        early = [first >> halvings for halvings in range(1, 8) if 2 * (first >> halvings) > FIRST_POINT]
        return min([super().next_validation(done), *[steps for steps in early if steps > done]])


def with_whole_curve(recipe, suite):
    """Make the curve start early. The recipes that were released with `core` keep their own validations too."""
    if recipe.first_validation:
        return recipe
    if suite.is_scrambled:
        return replace(recipe, first_validation=FIRST_POINT, validations=6, validation_instances=30)
    return WithEarlyValidations.from_fields(recipe.to_dict())


def runs_of(name, recipe, seeds, trials, shipped_as=None):
    return [Run(name, recipe, seed, trials, shipped_as if seed == 0 else None) for seed in seeds]


def recipe_on(env_id, name):
    return replace(load_recipe(name), envs=[Environment(env_id)])


def on_suite(suite_name):
    """A suite's learners are those of its references that are recipes. One may have settings tuned for the suite."""
    suite, recipes = SUITES[suite_name], shipped_recipes()
    for task, name in itertools.product(suite.tasks, [each for each in suite.references if each in recipes]):
        tuned = f"{name}-{suite_name.removeprefix('core-')}"
        recipe = recipe_on(task.env_id, tuned if tuned in recipes else name)
        recipe = recipe.with_steps(suite.steps).in_whole_rollouts() if suite.steps else recipe
        recipe = with_whole_curve(recipe, suite)
        # Only an ID at its defaults has the baselines' rows already.
        rivals = tuple(each for each in suite.references if each in policy_names(Author.BASELINE) and task.options)
        trial = Trial(task.env_id, tuple(task.options.items()), suite.instances, rivals, mark=task.mark)
        for seed in ONE_SEED if name == "dqn-mlp" else THREE_SEEDS:
            own = replace(recipe, scramble=seed) if suite.is_scrambled else recipe
            yield Run(name, own, seed, [trial], trained_for="" if suite.recipe else "core")


def core():
    yield from on_suite("core")
    for env_id in SUITES["core"].ids:
        longest = "dqn-longer" if short_name(env_id) in ("PBPI", "APB", "WS") else "dqn-long"
        yield Run(
            "pretrained-rl",
            recipe_on(env_id, longest),
            0,
            [Trial(env_id)],
            AGENTS / f"rl-{short_name(env_id).lower()}.zip",
        )


def shipped():
    def variant(env_id, options, instances, *rivals, episodes=20):
        return Trial(env_id, tuple(options.items()), instances, ("pretrained", *rivals), episodes, takes_part=False)

    trials = {"cascade": [Trial("CICS-Cascade-v0", (("dataset", "all"),))]}
    for name in ("set-cover", "matching", "facility-location", "spanning-tree"):
        env_id, n = f"CICS-{name.title().replace('-', '')}-Large-v0", 60 if name == "facility-location" else 100
        twice = variant(env_id, {"n": n}, 40, "commit", "portfolio", "replan", episodes=6)
        trials[name] = [Trial(env_id, episodes=20), twice]
    for family in ("PBPI", "PBOI", "APB", "WS"):
        own = [Trial(f"CICS-{family}-{kind}", episodes=20) for kind in ("v0", "Hard-v0")]
        own.append(Trial(f"CICS-{family}-Hard-v1", rivals=("pretrained-0.1",), episodes=20))
        trials[f"{family.lower()}-v1"] = [*own, variant(f"CICS-{family}-v0", {"n": 32}, 50, "portfolio")]
    quotas = ({"n": 10, "k": 3}, {"n": 8, "k": 2, "constraint": "partition"})
    trials["pbpi-k"] = [variant("CICS-PBPI-v0", each, 50, "commit", "portfolio") for each in quotas]
    for name, own in trials.items():
        seeds = THREE_SEEDS if name in ("set-cover", "pbpi-v1", "cascade") else ONE_SEED
        yield from runs_of("imitation-v1", load_recipe(name), seeds, own, AGENTS / f"{name}.zip")


def local():
    """The agents are scored together, under their policy name."""
    trials = [Trial(env_id, episodes=20) for env_id in SUITES["open"].ids] + list(map(Trial, SUITES["core"].ids))
    trials += [Trial("CICS-PBPI-v0", (("cost_scale", scale),), 50, ("portfolio",)) for scale in (0.25, 4)]
    trials.append(Trial("CICS-PBPI-v0", (("n", 32),), 50))  # `shipped` has the rival's rows here
    trials = [each._replace(rivals=("pretrained-local", *each.rivals), takes_part=False) for each in trials]
    for each in shipped_under("pretrained-local"):
        yield Run("pretrained-local", load_recipe(each.name), 0, trials, each.path)


def tracks():
    def trial(env_id):
        """Only means over a test set of 200 are published, and for those a few episodes per instance are enough."""
        return Trial(env_id, episodes=shared_episodes(200))

    for family in ("PBPI", "PBOI", "APB", "WS", "Mixed"):
        seeds, default = THREE_SEEDS if family in ("PBPI", "PBOI") else ONE_SEED, trial(f"CICS-{family}-v0")
        own = [default] if family == "Mixed" else [default, trial(f"CICS-{family}-Hard-v0")]
        wider, recipe = [default._replace(options=(("n", 32),), instances=50)] * (family != "Mixed"), family.lower()
        yield Run("imitation", load_recipe(recipe), 0, own + wider, AGENTS / f"{recipe}.zip")
        yield from runs_of("imitation", load_recipe(recipe), seeds[1:], own)
        for each in own:
            for name in ("stock", "model-free", "model-assisted"):
                yield from runs_of(name, recipe_on(each.env_id, name), seeds, [each])
        if family == "PBPI":
            yield Run("imitation-pooling", load_recipe("pbpi-pooling"), 0, own + wider)
            yield Run("sb3", load_recipe("sb3"), 0, [default])
    exploring, stalling = load_recipe("model-free-v1"), trial("CICS-PBOI-Hard-v0")
    yield from runs_of("model-free-v1", exploring, THREE_SEEDS, [stalling])
    longer = replace(recipe_on(stalling.env_id, "model-free").with_steps(exploring.steps), name="model-free-longer")
    yield Run(longer.name, longer, 0, [stalling])


# Each study has its runs, and the files of its rows and of its curves.
STUDIES = {
    **{name: (partial(on_suite, name), f"results-{name}.jsonl.gz", f"curves-{name}.csv") for name in SUITES},
    "core": (core, "results-core.jsonl.gz", "curves-core.csv"),
    "shipped": (shipped, "results-v1.jsonl.gz", None),
    "local": (local, "results-local.jsonl.gz", None),
    "tracks": (tracks, "results.jsonl.gz", "curves.csv"),
}


def train(executor, study, runs):
    jobs = {run.folder(study): (run.recipe, run.folder(study), run.seed, False) for run in runs}
    for (_, folder, *_), _ in executor.run(train_job, jobs.values()):
        print(f"{folder}: trained", flush=True)


def tasks_of(trial, agents):
    options, entries = dict(trial.options), [*agents, *[(named_spec(name), [0]) for name in trial.rivals]]
    if trial.env_id in RECORDED:
        data_sets = data_sets_of(trial.env_id, **options)
        return [CaseTask(train.name, "test", entries, train, test) for train, _, test in data_sets]
    instances = cg.instance_set(trial.env_id, **options)
    name, chosen = SuiteTask(trial.env_id, options, trial.mark).name, dict(enumerate(instances[: trial.instances]))
    return [InstanceTask(name, "test", entries, chosen, len(instances), episodes=trial.episodes)]


def score(executor, study, runs):
    (_, results, _), agents = STUDIES[study], defaultdict(list)
    for run in runs:
        best = run.ended_folder(study) / "best.zip"
        if run.shipped_as:
            write_atomically(run.shipped_as, best.read_bytes())
        spec = checkpoint_spec(run.name, best)
        for trial in run.trials:  # only the rows of a suite state their steps
            own = spec if study in SUITES or trial.env_id in SUITES["open"].ids else spec._replace(steps=None)
            agents[trial] += [(own, [run.seed])] * trial.takes_part
    tasks = [task for trial, own in agents.items() for task in tasks_of(trial, own)]
    benchmark = Benchmark(tasks, Path("runs", study, "results.jsonl"), time_limit=5 if study == "tracks" else None)
    rows = [row for row in benchmark.run(executor) if row.policy != "opt"]
    renewed = {(row.task, row.policy) for row in rows}
    stored = cg.read_results(AGENTS / results) if (AGENTS / results).exists() else []
    kept = [row for row in stored if (row.task, row.policy) not in renewed]
    write_results(AGENTS / results, kept + rows)


def curves(_, study, runs):
    own_runs, file = [run for run in runs if not run.trained_for], STUDIES[study][2]
    points = [point._replace(name=run.name) for run in own_runs for point in read_curves(run.ended_folder(study))]
    if file and points:
        renewed = {(point.task, point.name) for point in points}
        stored = read_curves(AGENTS / file) if (AGENTS / file).exists() else []
        write_curve(AGENTS / file, [point for point in stored if (point.task, point.name) not in renewed] + points)


if __name__ == "__main__":
    if (study := "".join(sys.argv[1:2])) not in STUDIES:
        sys.exit(__doc__)
    runs = list(STUDIES[study][0]())
    runs = [run for run in runs if run.recipe.name in sys.argv] or runs
    runs = [run for run in runs if run.recipe.envs[0].id in sys.argv] or runs
    with closing(make_executor(available_cores())) as pool:
        stages = [train, score, curves]
        for stage in [stage for stage in stages if stage.__name__ in sys.argv] or stages:
            stage(pool, study, runs)
