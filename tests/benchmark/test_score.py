"""`score` gives the figures of `evaluate` and of `benchmark`, and calls none exact that is not."""

import csv
import itertools
import math
import os

import gymnasium as gym
import numpy as np
import pytest
from brute_force import BruteForce
from samples import reward_agent_path

import cics_gym as cg
from cics_gym.benchmark.reports.curves import read_curves
from cics_gym.benchmark.suites import SUITES
from cics_gym.evaluation import together
from cics_gym.theory.analysis import Analysis

PBPI = "CICS-PBPI-v0"


def hashed(observation, mask):
    """A legal action that depends on the whole observation."""
    legal = np.flatnonzero(mask)
    return int(legal[int(np.abs(observation) @ np.arange(len(observation)) * 1000) % len(legal)])


def spread(observation, mask):
    """It flips a coin between two actions, of which the second may be illegal."""
    chances = np.zeros(len(mask))
    chances[hashed(observation, mask)] = 0.75
    chances[-2] += 0.25
    return chances


SMALL_TASKS = [
    ("CICS-Mixed-v0", {"n": 3, "k": 2}),
    ("CICS-PBOI-v0", {"n": 4, "constraint": "partition"}),
    ("CICS-SetCover-v0", {"n": 3}),
    ("CICS-FacilityLocation-v0", {"n": 3}),
    ("CICS-Matching-v0", {"n": 4}),
    ("CICS-WS-Hard-v0", {}),
]


@pytest.mark.parametrize("policy", [hashed, spread])
@pytest.mark.parametrize(("task", "options"), SMALL_TASKS)
@pytest.mark.sweep(3)
def test_trees_walked_together_have_the_values_of_trees_walked_alone(task, options, policy):
    options = options and options | {"pool_size": 20}
    instances = cg.instance_set(task, "validation", **options)[:5]
    found = together.walk_together(policy, list(map(Analysis, instances)), env=gym.make(task, **options))
    assert sum(each is not None for each in found) >= 4
    for instance, own in zip(instances, found, strict=True):
        alone = cg.evaluate(policy, instance)
        assert own is None or (instance.sign * own.value, own.illegal) == pytest.approx(
            (alone.value, alone.illegal), rel=0 if policy is hashed else 1e-12, abs=0
        )


def test_a_large_tree_is_walked_later_and_one_past_the_budget_is_left(monkeypatch):
    instances = cg.instance_set(PBPI, "validation", n=3, pool_size=20)[:6]
    walked = [together.walk_together(hashed, list(map(Analysis, instances)), budget=x) for x in (1000, 12)]
    monkeypatch.setattr(together, "SMALL_TREE", 5)
    assert together.walk_together(hashed, list(map(Analysis, instances))) == walked[0]
    is_exact = [cg.evaluate(hashed, each, budget=12, episodes=2).exact for each in instances]
    assert [each is not None for each in walked[1]] == is_exact
    assert set(is_exact) == {True, False}


def boxes(cost):
    box = {"type": "pandora", "values": [1, 9], "probs": [0.5, 0.5], "cost": cost}
    return {"version": 1, "objective": "min", "constraint": {"type": "uniform", "k": 1}, "alternatives": [box] * 3}


SET, ODD = [boxes(cost) for cost in (0.25, 0.5, 1.0, 2.0)], 2


def first_legal(observation, mask):
    return int(mask.argmax())


def is_odd(observation):
    """A box's first parameter is its cost, as a share of 9."""
    return bool(np.isclose(observation[5], 1 / 9))


def misbehaving(kind, env):
    """Each opens one box and accepts it, but on one instance may open another first."""
    calls, rng, seen = itertools.count(), np.random.default_rng(0), []

    def remembers(observation, mask):
        seen[:] = [] if mask[[0, 2, 4]].all() else seen
        seen.append(1)
        return len(seen) == 2

    goes_on = {
        "generator": lambda *_: rng.random() < 0.5,
        "unseen coin": lambda *_: os.urandom(1)[0] < 128,
        "rare unseen coin": lambda *_: os.urandom(1)[0] < 100 and os.urandom(1)[0] < 200,
        "counter": lambda *_: next(calls) % 3 == 0,
        "episode memory": remembers,
        "reads the state": lambda *_: env.unwrapped.state[0] == 2,
    }[kind]

    def policy(observation, mask):
        more = is_odd(observation) and goes_on(observation, mask)
        return 2 if more and mask[1] and mask[2] else first_legal(observation, mask)

    return policy


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    "kind", ["generator", "unseen coin", "rare unseen coin", "counter", "episode memory", "reads the state"]
)
def test_a_policy_that_misbehaves_on_one_instance_is_not_exact_there(kind, batched):
    env = gym.make("CICS-v0", instance=SET)
    policy = single = misbehaving(kind, env)
    if batched:
        policy = cg.adapt(lambda rows, masks: list(map(single, rows, masks)), batched=True)
    found = cg.score(policy, "CICS-v0", env=env, instance=SET)
    optima = np.array([float(BruteForce(each).opt()) for each in SET])
    plain = (5 + np.array([0.25, 0.5, 1.0, 2.0])) / optima - 1
    assert (found.exact, found.inexact) == (False, 1)
    assert np.delete(found.instance_gaps["CICS-v0"], ODD) == pytest.approx(np.delete(plain, ODD))
    assert found.instance_gaps["CICS-v0"][ODD] > plain[ODD] + 0.01


def test_the_audit_is_made_once_for_a_set():
    def calls(count):
        made = []
        cg.score(lambda *given: made.append(1) or first_legal(*given), "CICS-v0", instance=SET * 5, instances=count)
        return len(made)

    assert calls(20) < 2 * calls(1)


@pytest.mark.heavy
def test_a_suite_has_the_figures_of_the_benchmark(run_cli, monkeypatch):
    ids = SUITES["core"].ids
    found = cg.score({each: cg.load_agent(reward_agent_path(each)).policy for each in ids}, "core", instances=3)
    run_cli("benchmark", "--suite=core", "--split=validation", "--instances=3", "--policy=pretrained-rl", "--workers=1")
    rows = [row for row in cg.read_results("runs/results.jsonl") if row.policy == "pretrained-rl"]
    assert {(row.task, row.instance): row.gap for row in rows} == {
        (each, at): pytest.approx(gap, abs=1e-9) for each in ids for at, gap in enumerate(found.instance_gaps[each])
    }
    means = [np.mean([row.gap for row in rows if row.task == each]) for each in ids]
    assert found.value == pytest.approx(math.prod(mean + 1e-4 for mean in means) ** (1 / 6) - 1e-4)
    assert found.interval[0] < found.value < found.interval[1]
    assert (found.exact, found.partial, "partial score" in str(found)) == (True, True, True)


def test_a_sampled_score_is_the_benchmarks_too(run_cli):
    found = cg.score("random", PBPI, instances=2)
    run_cli("benchmark", PBPI, "--split=validation", "--instances=2", "--policy=random", "--workers=1")
    gaps = [row.gap for row in cg.read_results("runs/results.jsonl") if row.policy == "random"]
    assert (found.instance_gaps[PBPI].tolist(), found.exact) == (gaps, False)


def test_optima_are_not_kept_for_a_file_that_has_changed(tmp_path):
    for instance in SET[:2]:
        cg.Instance.from_dict(instance).save(tmp_path / "own.json")
        found = cg.score(first_legal, "CICS-v0", instance=str(tmp_path / "own.json"))
        assert found.value == pytest.approx((5 + instance["alternatives"][0]["cost"]) / BruteForce(instance).opt() - 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": "cor"}, "target: .*core"),
        ({"target": "core", "policy": {PBPI: first_legal}}, "policy: has no entry for CICS-PBOI-v0"),
        ({"target": "core", "n": 4}, "n: a suite's IDs keep their defaults"),
        ({"target": "CICS-Cascade-v0"}, "backtest"),
        ({"instances": 0}, "instances"),
        ({"split": "dev"}, "split"),
    ],
)
def test_bad_input_names_its_field(arguments, message):
    with pytest.raises(cg.CICSError, match=message):
        cg.score(**{"policy": first_legal, "target": PBPI} | arguments)


def test_a_progress_log_keeps_each_run_and_replaces_one_that_starts_again(tmp_path):
    path = tmp_path / "ours.csv"
    logs = [cg.ProgressLog(path, PBPI, seed, instances=2) for seed in (0, 1, 0)]
    gaps = {name: cg.score(name, PBPI, instances=2).value for name in ("commit", "myopic")}
    for log, steps, name in [
        (0, 10, "myopic"),
        (0, 20, "myopic"),
        (0, 30, "myopic"),
        (1, 30, "commit"),
        (2, 20, "commit"),
    ]:
        assert logs[log].record(steps, name) == gaps[name]
    assert [(x.name, x.task, x.seed, x.steps, x.validation_gap) for x in read_curves(path)] == [
        ("ours", PBPI, 0, 10, gaps["myopic"]),
        ("ours", PBPI, 1, 30, gaps["commit"]),
        ("ours", PBPI, 0, 20, gaps["commit"]),
    ]


@pytest.mark.parametrize("content", ["a,b\n", "a,b\n1,2\n"])
def test_a_progress_log_leaves_another_file_alone(tmp_path, content):
    (path := tmp_path / "prices.csv").write_text(content)
    with pytest.raises(cg.CICSError, match=r"prices\.csv"):
        cg.ProgressLog(path, PBPI)
    assert path.read_text() == content


@pytest.mark.heavy
def test_the_callback_records_on_time_and_leaves_training_as_it_was(tmp_path):
    def trained(callback):
        env = cg.SB3VecEnv(PBPI, 16, n=3, pool_size=20)
        return cg.MaskableDQN("EquivariantPolicy", env, seed=0).learn(800, callback)

    log = cg.ProgressLog(tmp_path / "log.csv", PBPI, instances=4, n=3)
    watched, alone = trained(callback := cg.ProgressCallback(log, every=320)), trained(None)
    assert all((a == b).all() for a, b in zip(watched.policy.parameters(), alone.policy.parameters(), strict=True))
    with open(tmp_path / "log.csv") as stream:
        assert {int(row["steps"]): float(row["validation_gap"]) for row in csv.DictReader(stream)} == callback.gaps
    assert list(callback.gaps) == [320, 640, 832]
    assert callback.gaps[832] == cg.score(alone, PBPI, instances=4, n=3).value
