"""The examples that add to the package from outside, each checked against something independent."""

import json
import runpy
import shutil
import subprocess
import sys
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from brute_force import BruteForce
from playing import agrees, episode_return
from samples import ROOT

import cics_gym as cg
from cics_gym.baselines.policies import suitable_policies
from cics_gym.baselines.registry import POLICIES
from cics_gym.model.constraints import CONSTRAINTS
from cics_gym.model.families import FAMILIES
from cics_gym.problems.generators import GENERATORS

FOLDER = ROOT / "examples" / "extending"


@pytest.fixture
def example():
    """Loads one, and afterwards takes back what it registered."""
    registries = (FAMILIES, CONSTRAINTS, GENERATORS, POLICIES)
    before = [dict(each) for each in registries]
    yield lambda name: runpy.run_path(str(FOLDER / f"own_{name}.py"))
    for registry, content in zip(registries, before, strict=True):
        registry.clear()
        registry.update(content)


def plays_to(instance, expected):
    env = gym.make("CICS-v0", instance=instance.to_dict(), render_mode="ansi")
    agent = cg.make_agent("opt", env)
    returns = [episode_return(env, agent, seed) for seed in range(300)]
    return env.render() and agrees(returns, -instance.sign * expected)


def test_a_family(example):
    haggle = example("family")["Haggle"]
    instance = cg.Instance([haggle(16, cost=1)])
    # Asking at 12 costs 1 + (9 + 12) / 2 = 11.5, and so at 16 it costs 1 + (11.5 + 16) / 2.
    assert cg.solve(instance.to_dict()).value == cg.evaluate("commit", instance).value == 14.75
    assert plays_to(instance, 14.75)
    with pytest.raises(cg.CICSError, match=r"alternatives\[0\]: cost: must not"):
        cg.Instance([{"type": "haggle", "price": 1, "cost": -1}])


@pytest.mark.parametrize(
    ("expansion", "cause"),
    [
        ([("go", 1, [(1, 0.5), (2, 0.3)])], "sum to 0.8"),
        ([("go", 1, [(1, 1.2), (2, -0.2)])], "probability: must not be negative"),
        ([("go", -1, [(1, 1)])], "cost: must not be negative"),
        ([("go", 1, [(1, 1)])] * 2, "each listed once"),
        ([("run", 1, [(1, 1)])], "'run' is unknown"),
        ([("go", 1)], "expected a value, or a list"),
        ([], "one or more actions"),
        (np.nan, "NaN"),
        (None, "expected a number"),
    ],
)
def test_a_familys_slip_is_named_and_never_solved(expansion, cause):
    @dataclass(frozen=True)
    class Faulty(cg.Alternative):
        def start_key(self):
            return 0

        def action_names(self):
            return ["go"]

        def expand(self, key):
            return key or expansion

    with pytest.raises(cg.CICSError, match=rf"alternatives\[0\]: expand\(0\): .*{cause}"):
        cg.Instance([Faulty()])


def test_a_familys_fields_survive_a_file(example):
    @cg.register_family
    @dataclass(frozen=True)
    class Capped(example("family")["Haggle"]):
        type = "capped"
        cap: float | None = 5

    instance = cg.Instance([{"type": "capped", "price": 16, "cost": "1/2", "cap": None}])
    assert cg.Instance.from_dict(instance.to_dict()).alternatives == (Capped(16, 0.5, cap=None),)


def test_a_constraint(example):
    sizes, boxes = [1, 1, 2], [cg.OptionalInspectionBox([0, top], [0.5, 0.5], cost=1) for top in (6, 8, 16)]
    instance = cg.Instance(boxes, example("constraint")["Knapsack"](sizes, 2), "max")
    rule = {"type": "function", "cost": lambda chosen: 0 if sum(sizes[i] for i in chosen) <= 2 else np.inf}
    expected = BruteForce(instance.to_dict() | {"constraint": rule}).opt()
    assert cg.solve(instance.to_dict()).value == pytest.approx(expected)
    cut_short = cg.solve(instance, memory_limit=0)
    assert cut_short.lower <= expected <= cut_short.upper
    assert plays_to(instance, expected)
    assert gym.make("CICS-v0", instance=instance, render_mode="rgb_array").reset()[0].any()
    assert all(cg.evaluate(name, instance).value <= expected + 1e-9 for name in suitable_policies(instance))


def test_a_generator(example):
    example("generator")
    env = gym.make("CICS-PBPI-v0", family="bargains", chance=0.25, n=3, pool_size=20)
    env.reset(seed=0)
    assert [each.probs for each in env.unwrapped.instance.alternatives] == [(0.25, 0.75)] * 3


def test_a_policy(example):
    example("policy")
    instance = cg.Instance.load(cg.example_path("suppliers"))
    assert cg.evaluate("best-mean", instance) == cg.Estimate(pytest.approx(2.25 + 0.6 * 91 + 0.4 * 112.75))
    rng = np.random.default_rng(0)
    cg.register_policy("coin", lambda instance, states, legal: legal[rng.integers(len(legal))])
    cg.register_policy("even", lambda instance, states, legal: dict.fromkeys(legal, 1 / len(legal)))
    cg.register_policy("cheat", lambda instance, states, legal: (0, "accept"))
    small = cg.example_path("peeking-gap")
    assert cg.evaluate("coin", small).method == "sampled"
    assert cg.evaluate("even", small) == cg.evaluate("random", small)
    with pytest.raises(cg.CICSError, match="the legal moves are"):
        cg.evaluate("cheat", small)


def test_built_in_names_cannot_be_taken():
    @dataclass(frozen=True)
    class Impostor(cg.PandoraBox):
        type = "pandora"

    with pytest.raises(cg.CICSError, match="taken"):
        cg.register_family(Impostor)
    with pytest.raises(cg.CICSError, match="taken"):
        cg.register_policy("opt", print)
    with pytest.raises(cg.CICSError, match="taken"):
        cg.register_generator("pandora", GENERATORS["chain"])


@pytest.mark.heavy
def test_plugins_reach_the_benchmarks_workers(tmp_path):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    command = "--plugin own_generator --plugin own_policy benchmark CICS-PBPI-v0 --set family=bargains --instances 3"
    arguments = [*command.split(), "--policy", "best-mean", "--workers", "2", "--json"]
    done = subprocess.run([sys.executable, "-m", "cics_gym", *arguments], cwd=tmp_path, capture_output=True, check=True)
    assert [(each["track"], each["evaluation"]) for each in json.loads(done.stdout)] == [
        ("baseline", "exact"),
        ("user", "exact"),
    ]
