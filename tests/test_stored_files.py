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


def test_results_of_version_2(run_cli):
    rows = cg.read_results(STORED / "results-v2.jsonl")
    assert [(row.policy, row.opt_method) for row in rows] == [
        ("commit", "bound"),
        ("opt", "bound"),
        ("best-single", None),
        ("index", None),
    ]
    assert (rows[0].loss_stderr, rows[2].savings["index"][0]) == pytest.approx((0.91081492, 1 / 6))
    assert all(figure in run_cli("report", STORED / "results-v2.jsonl")[1] for figure in ("11.40", "16.67"))


def test_a_table_of_cases_of_version_1_and_its_pickle_of_release_0_2_0():
    for cases in (cg.Cases.load(STORED / "cases-v1.csv"), pickle.loads((STORED / "cases-0.2.0.pickle").read_bytes())):
        assert (cases.values[:2].tolist(), list(cases.costs)) == ([[0.7, 0.3], [0.4, 0.1]], [0.01, 0.05])
        # The large model is wrong on 2 of the 12 cases.
        assert cg.backtest("best-single", cases, cases).value == pytest.approx(0.05 + 2 / 12)
        assert [len(part) for part in cases.split()] == [8, 2, 2]


def test_instances_that_release_0_2_0_pickled_after_solving_them():
    for instance in pickle.loads((STORED / "instances-0.2.0.pickle").read_bytes()):
        assert cg.solve(instance).value == pytest.approx(BruteForce(instance.to_dict()).opt())
        assert cg.evaluate("commit", instance) == cg.evaluate("commit", instance.to_dict())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot unpickle NumPy 2's generators")
def test_an_sb3_model_file_of_release_0_2_0():
    env = gym.make("CICS-SetCover-v0", n=4, pool_size=8)
    model = MaskablePPO.load(STORED / "sb3-model-0.2.0.zip", env, device="cpu")
    assert isinstance(model.policy, cg.StructurePolicy)
    assert model.policy_kwargs["things"] == env.observation_space.things == env.observation_space.nodes == 4
    value = model.policy.predict_values(model.policy.obs_to_tensor(env.reset(seed=0)[0])[0])
    assert value.item() == pytest.approx(-0.132057, abs=1e-5)


def test_a_gymnasium_spec_of_release_0_2_0():
    env = gym.make(gym.envs.registration.EnvSpec.from_json((STORED / "spec-0.2.0.json").read_text()))
    own = cg.MaskInObservation(gym.make("CICS-Replay-v0", cases=cg.Cases.load(STORED / "cases-v1.csv")))
    assert np.array_equal(env.reset(seed=0)[0]["observations"], own.reset(seed=0)[0]["observations"])
    assert [env.step(action)[1] for action in (0, 1)] == [own.step(action)[1] for action in (0, 1)]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot unpickle NumPy 2's generators")
def test_a_dqn_model_file_of_release_0_3_0():
    env = gym.make("CICS-SetCover-v0", n=4, pool_size=8)
    model = cg.MaskableDQN.load(STORED / "sb3-model-0.3.0.zip", device="cpu")
    q_values = model.q_net(model.policy.obs_to_tensor(env.reset(seed=0)[0])[0])
    assert q_values[0, :2].tolist() == pytest.approx([-0.2342, -0.5419], abs=1e-4)


def test_a_gymnasium_spec_of_release_0_3_0():
    env = gym.make(gym.envs.registration.EnvSpec.from_json((STORED / "spec-0.3.0.json").read_text()))
    assert env.reset(seed=0)[0] == cg.TextView(gym.make("CICS-PB-v0", n=2, pool_size=4)).reset(seed=0)[0]
