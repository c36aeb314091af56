import csv
import json
import subprocess
import sys
import time
from dataclasses import replace

import commands
import numpy as np
import pytest
from samples import ROOT, reward_agent_path

import cics_gym as cg
from cics_gym.agents.recipe import Environment, load_recipe, shipped_recipes
from cics_gym.benchmark.suites import SUITES

SMALL = {"n": 3, "pool_size": 200}
ENVS = [{"id": "CICS-PBPI-v0", "options": SMALL}]
TOML = """
validations = 40
validation_instances = 3
network = {width = 8, layers = 1}
envs = [{id = "CICS-PBPI-v0", options = {n = 3, pool_size = 200}}]
imitation = {steps = 2560}
ppo = {steps = 40960, environments = 64, batch_size = 256}
"""


def mean_gap(policy):
    instances = cg.instance_set("CICS-PBPI-v0", "test", **SMALL)[:30]
    found = [cg.evaluate(policy, each) for each in instances]
    assert all(each.exact for each in found)
    return np.mean([own.value / cg.solve(each).value - 1 for own, each in zip(found, instances, strict=True)])


@pytest.mark.parametrize(("phase", "steps", "reward"), [("ppo", 160_000, "advantage"), ("imitation", 8000, "natural")])
@pytest.mark.heavy
def test_training_improves_the_exact_value(tmp_path, phase, steps, reward):
    def trained(count):
        recipe = {"name": "t", "envs": ENVS, "reward": reward, "network": {"width": 32, "layers": 1}, "validations": 1}
        settings = {"steps": count, "environments": 128, "learning_rate": 3e-3 * (count > 1)}
        return cg.train(recipe | {"validation_instances": 2, phase: settings}, tmp_path / str(count))

    before, after = mean_gap(trained(1)), mean_gap(trained(steps))
    assert after < before / 2


def steps_logged(folder):
    path = folder / "seed-0" / "progress.csv"
    return [int(row["steps"]) for row in csv.DictReader(path.read_text().splitlines())] if path.exists() else []


@pytest.mark.heavy
def test_a_killed_run_resumes_and_its_step_count_goes_on(run_cli, tmp_path):
    (tmp_path / "own.toml").write_text(TOML)
    with subprocess.Popen([sys.executable, "-m", "cics_gym", "train", "own.toml"], cwd=tmp_path) as process:
        while len(steps_logged(tmp_path / "runs" / "own")) < 6 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    first = (tmp_path / "runs/own/seed-0/progress.csv").read_text().splitlines()[:6]
    assert steps_logged(tmp_path / "runs" / "own")[-1] < 43_520
    assert run_cli("train", "own.toml", "--tensorboard")[0] == 0
    steps = steps_logged(tmp_path / "runs" / "own")
    assert (steps, steps[-1]) == (sorted(set(steps)), 43_520)
    assert (tmp_path / "runs/own/seed-0/progress.csv").read_text().splitlines()[:6] == first
    assert list((tmp_path / "runs/own/seed-0/tensorboard").iterdir())
    status, _, err = run_cli("train", "own.toml", "--steps", "999")
    assert (status, "from another recipe or seed" in err) == (2, True)
    assert steps_logged(tmp_path / "runs" / "own") == steps


@pytest.mark.heavy
def test_seeds_train_side_by_side_and_then_benchmark(run_cli):
    task = ("CICS-PBPI-v0", "--set", "n=2", "--set", "pool_size=20", "--seeds", "0,1", "--json")
    trained = json.loads(run_cli("train", *task, "--steps", "8192", "--workers", "2", "--out", "a")[1])
    agents = [cg.load_agent(each["checkpoint"]) for each in trained]
    assert not np.array_equal(*[next(each.policy.parameters()).detach() for each in agents])
    arguments = ("--policy", "opt", "--agent", "own=a/seed-{seed}/best.zip", "--instances", "3")
    _, own = json.loads(run_cli("benchmark", *task, *arguments)[1])
    instances = cg.instance_set("CICS-PBPI-v0", n=2)[:3]
    assert (own["policy"], own["track"], own["seeds"]) == ("own", "model-free", 2)
    assert own["value"] == pytest.approx(np.mean([cg.evaluate(a, each).value for a in agents for each in instances]))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("width", "widht", "network: unknown field 'widht'; did you mean 'width'"),
        ("2560", "-1", "imitation: steps: must be at least 1"),
        ("256}", "1023}", "minibatch of one"),
        ("= 40", "40", "not TOML"),
        ("validations = 40", "version = 2", "version"),
    ],
)
def test_a_bad_recipe_names_its_field(tmp_path, old, new, cause):
    (tmp_path / "bad.toml").write_text(TOML.replace(old, new))
    with pytest.raises(cg.CICSError, match=cause):
        cg.train(tmp_path / "bad.toml", tmp_path / "run")


def test_each_shipped_agent_was_made_by_its_recipe():
    recipes = {name: json.loads(json.dumps(load_recipe(name).to_dict())) for name in shipped_recipes()}
    agents = sorted((ROOT / "agents").glob("*.zip"))
    first = {"apb", "mixed", "pboi", "pbpi", "ws"}
    later = {"pbpi-k", "spanning-tree", "matching", "set-cover", "facility-location", "cascade"}
    later |= {f"local-{each}" for each in ("pbpi", "pbpi-max", "pboi", "pboi-min", "apb", "ws")}
    later |= {"pbpi-v1", "pboi-v1", "apb-v1", "ws-v1"}
    for env_id in SUITES["core"].ids:
        longer = env_id in ("CICS-PBPI-v0", "CICS-APB-v0", "CICS-WS-v0")
        recipe = replace(load_recipe("dqn-longer" if longer else "dqn-long"), envs=[Environment(env_id)])
        recipes[name := reward_agent_path(env_id).stem] = json.loads(json.dumps(recipe.to_dict()))
        later.add(name)
    assert {path.stem for path in agents} == first | later
    for path in agents:
        assert path.stat().st_size < 10**6
        assert cg.load_agent(path).training["recipe"] == recipes[path.stem]


def test_the_entropy_bonus_falls_geometrically_only_if_asked(tmp_path, monkeypatch):
    used = []
    monkeypatch.setattr("sb3_contrib.MaskablePPO.train", lambda model: used.append((model.ent_coef, model.gae_lambda)))
    ppo = {"steps": 32, "environments": 4, "rollout_steps": 4, "batch_size": 8}
    recipe = {"name": "own", "envs": [{"id": "CICS-PB-v0"}], "validations": 2, "validation_instances": 1}
    cg.train(recipe | {"ppo": ppo}, tmp_path / "constant")
    cg.train(recipe | {"ppo": ppo | {"first_entropy": 0.16, "gae_lambda": 0.5}}, tmp_path / "falling")
    assert used == [(0.01, 0.95), (0.01, 0.95), (pytest.approx(0.04), 0.5), (pytest.approx(0.01), 0.5)]


@pytest.mark.parametrize(
    "ppo", [{"first_entropy": 0.001}, {"first_entropy": 0.1, "entropy": 0}, {"first_entropy": "x"}, {"gae_lambda": 2}]
)
def test_a_bad_schedule_is_refused(ppo, tmp_path):
    with pytest.raises(cg.CICSError, match=f"ppo: {next(iter(ppo))}: "):
        cg.train({"name": "own", "envs": [{"id": "CICS-PB-v0"}], "ppo": ppo}, tmp_path)


@pytest.mark.heavy
def test_a_sampled_validation_gap_is_marked_and_near_the_truth(run_cli, monkeypatch):
    instance = cg.instance_set("CICS-PBPI-v0", "validation", n=4, k=2)[0]
    instance.save("own.json")
    monkeypatch.setattr("cics_gym.agents.validation.VALIDATION_BUDGET", 1)
    assert "(sampled on 1 instance)" in run_cli("train", "own.json", "--imitate", "--steps", 256)[1]
    agent = cg.load_agent("runs/own/seed-0/best.zip")
    truth, facts = cg.evaluate(agent, instance).value / cg.solve(instance).value - 1, agent.training
    assert abs(facts["validation_gap"] - truth) < 4 * facts["validation_stderr"] < 0.04


@pytest.mark.heavy
def test_a_second_run_on_one_folder_is_refused(run_cli, tmp_path):
    (tmp_path / "own.toml").write_text(TOML.replace("40960", "4096000"))
    first = commands.start("train", "own.toml")
    commands.wait_until((tmp_path / "runs/own/seed-0/progress.csv").exists, first)
    status, _, err = run_cli("train", "own.toml")
    first.terminate()
    assert (status, "another run is training here" in err, commands.finish(first)[::2]) == (2, True, (143, []))


@pytest.mark.parametrize("phase", ["ppo", "imitation"])
def test_divergence_is_one_line_and_saves_no_broken_weights(run_cli, tmp_path, phase):
    settings = f"{phase} = {{steps = 8192, environments = 64, learning_rate = 1e30}}"
    (tmp_path / "own.toml").write_text(f"{TOML.partition('imitation')[0].replace('40', '1')}{settings}")
    status, _, err = run_cli("train", "own.toml")
    assert (status, "diverged to NaN" in err, list(tmp_path.rglob("*.zip"))) == (2, True, [])
