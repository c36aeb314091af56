import json
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from brute_force import BruteForce

import cics_gym as cg
from cics_gym.problems.catalogue import CATALOGUE

OWN = {"like": "CICS-PBPI-v0", "n": 3, "pool_size": 16}


def test_it_plays_as_the_id_that_it_is_like_in_every_form():
    cg.register_env("Bargains-v0", **OWN)
    expected = gym.make("CICS-PBPI-v0", n=3, pool_size=16).reset(seed=5)[0]
    assert np.array_equal(gym.make("Bargains-v0").reset(seed=5)[0], expected)
    for mode in (None, "sync"):
        assert np.array_equal(gym.make_vec("Bargains-v0", 2, vectorization_mode=mode).reset(seed=5)[0][0], expected)
    assert np.array_equal(cg.SB3VecEnv("Bargains-v0", 2, seed=5).reset()[0], expected)
    assert gym.make("Bargains-v0", n=5).unwrapped.layout.n == cg.instance_set("Bargains-v0", n=5)[0].n == 5


def test_its_sets_are_fixed_and_apart_and_what_is_saved_needs_no_registration():
    cg.register_env("Bargains-v0", **OWN)
    test, validation = (cg.instance_set("Bargains-v0", split) for split in ("test", "validation"))
    assert (len(test), test == cg.instance_set("Bargains-v0"), set(test) & set(validation)) == (200, True, set())
    spec, saved = gym.spec("Bargains-v0").to_json(), pickle.dumps(test[0])
    value = cg.evaluate(lambda observation, mask: int(mask.argmax()), test[0])
    del CATALOGUE["Bargains-v0"], gym.registry["Bargains-v0"]
    assert gym.make(gym.envs.registration.EnvSpec.from_json(spec)).unwrapped.layout.n == 3
    assert cg.evaluate(lambda observation, mask: int(mask.argmax()), pickle.loads(saved)) == value


def test_its_sets_may_be_files():
    played, held_out = cg.example_path("peeking-gap"), cg.example_path("water-filling")
    cg.register_env("lab/Files-v1", like="CICS-v0", instance=played, test=[held_out])
    assert list(cg.instance_set("lab/Files-v1")) == [cg.Instance.load(held_out)]
    assert list(cg.instance_set("lab/Files-v1", "train")) == [cg.Instance.load(played)]
    cg.register_env(
        "Two-v0", like="CICS-v0", instance=cg.example_path("suppliers"), test=cg.example_path("suppliers"), k=2
    )
    assert cg.instance_set("Two-v0")[0].constraint == cg.Uniform(2)
    with pytest.raises(cg.CICSError, match="objective: cannot change the test set"):
        cg.instance_set("lab/Files-v1", objective="min")


def test_it_may_play_recorded_cases(run_cli):
    cg.register_env("Twins-v0", like="CICS-Replay-v0", cases=cg.example_path("twin-boxes"))
    assert len(cg.case_set("Twins-v0")) == len(cg.case_set("CICS-Replay-v0", cases=cg.example_path("twin-boxes")))
    assert "paid cost" in run_cli("benchmark", "Twins-v0", "--policy", "index", "--workers", 1)[1]


def test_a_recipe_can_name_it(tmp_path):
    cg.register_env("Bargains-v0", **OWN)
    dqn = {"steps": 64, "environments": 8, "batch_size": 8}
    recipe = {"name": "r", "envs": [{"id": "Bargains-v0"}], "network": {"kind": "q-mlp"}, "dqn": dqn}
    recipe |= {"validations": 1, "validation_instances": 2}
    assert cg.train(recipe, tmp_path).layout.n == 3
    cg.register_env("Bargains-v0", **OWN, cost_scale=5)
    with pytest.raises(cg.CICSError, match="or another ID"):
        cg.train(recipe, tmp_path)


@pytest.mark.heavy
def test_a_plugin_brings_it_to_the_benchmark_and_its_workers(tmp_path):
    (tmp_path / "mine.py").write_text(f"import cics_gym\ncics_gym.register_env('Bargains-v0', **{OWN})\n")
    words = "--plugin mine benchmark Bargains-v0 --policy commit --instances 2 --workers 2 --out rows.jsonl --json"
    done = subprocess.run(
        [sys.executable, "-m", "cics_gym", *words.split()], cwd=tmp_path, capture_output=True, check=True
    )
    assert {each["task"] for each in json.loads(done.stdout)} == {"Bargains-v0"}
    cg.register_env("Bargains-v0", **OWN)
    for row in cg.read_results(tmp_path / "rows.jsonl"):
        assert row.opt == pytest.approx(BruteForce(cg.instance_set("Bargains-v0")[row.instance].to_dict()).opt())


@pytest.mark.parametrize(
    ("env_id", "changes", "message"),
    [
        ("Bargains", {}, "env_id: expected a name with a version"),
        ("CICS-Mine-v0", {}, "env_id: .* begins with our"),
        ("CartPole-v1", {}, "env_id: .* is taken"),
        ("Mine-v0", {"like": "CICS-PBIP-v0"}, "like: "),
        ("Mine-v0", {"boxes": 3}, "unknown option 'boxes'"),
        ("Mine-v0", {"observation": "index"}, "observation: is no part of the problem"),
        ("Mine-v0", {"k": 2, "test": cg.example_path("peeking-gap")}, "test: has an instance that selects 1 of 2"),
        ("Mine-v0", {"test": "missing.json"}, "test: .*missing.json"),
    ],
)
def test_bad_input_registers_nothing(env_id, changes, message):
    before = dict(gym.registry), dict(CATALOGUE)
    with pytest.raises(cg.CICSError, match=message):
        cg.register_env(env_id, **OWN | changes)
    assert before == (gym.registry, CATALOGUE)


def test_an_id_takes_gymnasiums_current_namespace():
    with gym.envs.registration.namespace("lab"):
        cg.register_env("Few-v0", like="CICS-PB-v0", n=2, pool_size=4)
        with pytest.raises(cg.CICSError, match="another namespace"):
            cg.register_env("other/Few-v0", like="CICS-PB-v0")
    assert gym.make("lab/Few-v0").unwrapped.layout.n == cg.instance_set("lab/Few-v0")[0].n == 2
