"""One file per format version, as a release wrote it. They must keep loading, and are never rewritten."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from brute_force import BruteForce
from samples import ROOT
from sb3_contrib import MaskablePPO

import cics_gym as cg
from cics_gym.agents.recipe import load_recipe
from cics_gym.benchmark.reports.curves import read_curves

STORED = ROOT / "tests" / "stored"
INSTANCE_OPT = 6.32848565
CHECKPOINT_VALUES = {"mlp": 2.064442, "pooling": 2.112144, "attention": 2.004368}


def test_instances_of_version_1():
    instance = cg.Instance.load(STORED / "instance-v1.json")
    assert len({each.type for each in instance.alternatives}) == 8
    assert cg.solve(instance).value == pytest.approx(INSTANCE_OPT)
    table = cg.Instance.load(STORED / "table-v1.csv")
    assert BruteForce(table.to_dict()).opt() == pytest.approx(94.151)


def test_results_of_version_1(run_cli):
    rows = cg.read_results(STORED / "results-v1.jsonl")
    assert [(row.policy, row.value, row.gap) for row in rows] == [
        ("commit", 2, pytest.approx(1 / 15)),
        ("opt", 1.875, 0),
    ]
    assert "6.67" in run_cli("report", STORED / "results-v1.jsonl")[1]


@pytest.mark.parametrize("network", CHECKPOINT_VALUES)
def test_checkpoints_of_version_1(network):
    agent = cg.load_agent(STORED / f"checkpoint-v1-{network}.zip")
    value = cg.evaluate(agent, cg.example_path("peeking-gap"), deterministic=False).value
    assert value == pytest.approx(CHECKPOINT_VALUES[network], abs=1e-5)


def test_recipes_and_logs_of_version_1():
    assert load_recipe(STORED / "recipe-v1.toml").steps == 4096
    assert [point.steps for point in read_curves(STORED / "progress-v1.csv")] == [2048, 4096]


def test_instances_that_release_0_1_0_pickled_after_solving_them():
    instances = pickle.loads((STORED / "instances-0.1.0.pickle").read_bytes())
    assert len({each.constraint.type for each in instances}) == 8
    assert cg.solve(instances[0]).value == pytest.approx(INSTANCE_OPT)
    for instance in instances[1:]:
        assert cg.solve(instance).value == pytest.approx(BruteForce(instance.to_dict()).opt())
        assert cg.evaluate("commit", instance) == cg.evaluate("commit", instance.to_dict())


# The file holds pickles, of NumPy's classes among others, which warn under another NumPy.
@pytest.mark.filterwarnings("ignore")
@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot unpickle NumPy 2's generators")
def test_an_sb3_model_file_of_release_0_1_0():
    model = MaskablePPO.load(STORED / "sb3-model-0.1.0.zip", device="cpu")
    instance = cg.instance_set("CICS-PBPI-v0", "validation", n=2)[0]
    assert isinstance(model.policy, cg.EquivariantPolicy)
    assert cg.evaluate(model, instance, deterministic=False).value == pytest.approx(6.633513996, abs=1e-5)


def test_a_gymnasium_spec_of_release_0_1_0():
    env = gym.make(gym.envs.registration.EnvSpec.from_json((STORED / "spec-0.1.0.json").read_text()))
    assert env.reset(seed=0)[0]["obs"].sum() == pytest.approx(18.257555)
