"""Every kind of policy behind every kind of wrapper is scored as its owner's own loop scores it, or is listed here.

`make test` plays a sample of the pairs at each entry point, and `make heavy` all of them.
"""

import functools
import itertools
import json
import os
import re

import commands
import numpy as np
import pytest
from brute_force import BruteForce
from outside_kinds import POLICIES, WRAPPERS, make_pair
from owners_loop import BOXES, COSTS, INSTANCE, ROWS, costs_by_hand
from samples import ROOT

import cics_gym as cg
from cics_gym.benchmark import instance_task
from cics_gym.benchmark import score as scoring
from cics_gym.benchmark.reports.statistics import sample_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")

MODULES = ["logits", "softmax", "categorical", "one_at_a_time", "on_arrays"]
MODULES += ["traced", "scripted", "compiled", "parallel"]
AGENTS = ["random_agent", "index_agent_in_function"]
# Their owners could not play these pairs either.
UNPLAYABLE = {
    *itertools.product(["reads_counts", "forgot_counts"], WRAPPERS.keys() - {"counts"}),
    *itertools.product([*MODULES, "hidden_state"], ["dict"]),
    *itertools.product(AGENTS, ["reversed"]),
    *itertools.product(["index_agent_in_function"], ["masker", "one_box", "mask_in_info"]),
    ("cycling", "one_box"),
}
PAIRS = [pair for pair in itertools.product(POLICIES, WRAPPERS) if pair not in UNPLAYABLE]
# These were scored wrongly by 0.2.0, or raised a raw error there.
ALWAYS = [
    ("holds_the_list", "history"),
    ("reads_length", "statistics"),
    ("forgot_env", "plain"),
    ("random_agent", "one_box"),
    ("index_agent_in_function", "plain"),
    ("plans_in_copies", "plain"),
    ("reads_state", "plain"),
    ("hidden_state", "plain"),
    ("bound_method", "plain"),
    ("plans_in_a_pool", "plain"),
    ("reads_counts", "counts"),
    ("forgot_counts", "counts"),
    ("function", "same_episode"),
    *itertools.product(["softmax", "categorical", "traced", "parallel"], ["plain"]),
]
# Sampling is no way out either: these pairs must be walked exactly.
STEADY = ["function", "chances", "batched", "recurrent", "sb3", "sb3_in_function", "reads_names", "has_a_simulator"]
EXACT = set(itertools.product([*STEADY, *MODULES], ["plain", "history", "monitor", "negated", "normalised", "dict"]))
HEAVY = pytest.mark.heavy
EPISODES = 200


def refusal(policy, wrapper):
    """The only pairs that may be refused, and the cause that each must be given."""
    if policy == "forgot_env":
        return "reads an environment that is not the one being played.* env="
    if policy == "forgot_counts":
        return "reads the Counts of an environment that is not the one being played"
    if wrapper == "step_limit":
        return "before the selection was complete"
    return None


def sample_of_pairs(offset):
    """Every policy and every wrapper is in it. Compiling takes seconds, and is left to the whole cross."""
    return sorted({*ALWAYS, *PAIRS[offset::17]} - set(itertools.product(["compiled"], WRAPPERS)))


def cells(offset):
    quick = sample_of_pairs(offset)
    return [pytest.param(*pair, marks=() if pair in quick else HEAVY) for pair in PAIRS]


@functools.cache
def owners_figure(policy, wrapper, on_cases):
    """The mean cost, and the standard error of that and of one round."""
    kinds = []

    def make_player(env):
        kinds.append(kind := POLICIES[policy](env))
        env.action_space.seed(0)
        return lambda: (kind.reset and kind.reset(), kind.act or kind.policy)[1]

    np.random.seed(0)  # noqa: NPY002
    costs = costs_by_hand(WRAPPERS[wrapper], make_player, on_cases, 1)
    if not kinds[0].is_random:
        return costs.mean(), 0.0
    costs = costs_by_hand(WRAPPERS[wrapper], make_player, on_cases, 40)
    return costs.mean(), costs.std() / np.sqrt(costs.size)


def judge(policy, wrapper, on_cases, value, stderr):
    """A figure without an error must be the owner's to the last digits. So must one on cases, if no coin is flipped."""
    expected, noise = owners_figure(policy, wrapper, on_cases)
    error = 0.0 if on_cases and not noise else np.hypot(stderr, noise)
    assert value == pytest.approx(expected, abs=4 * error + 1e-5), (policy, wrapper)


def check(policy, wrapper, on_cases, score):
    given, env = make_pair(policy, wrapper, on_cases)
    if cause := refusal(policy, wrapper):
        with pytest.raises(cg.CICSError, match=cause):
            score(given, env)
    else:
        judge(policy, wrapper, on_cases, *score(given, env))


@pytest.mark.parametrize(("policy", "wrapper"), cells(0))
def test_evaluate(policy, wrapper):
    def score(given, env):
        found = cg.evaluate(given, INSTANCE, env=env, episodes=EPISODES)
        assert found.exact or ((policy, wrapper) not in EXACT and found.note.startswith("real episodes, since"))
        return found.value, found.stderr

    check(policy, wrapper, False, score)


@pytest.mark.parametrize(("policy", "wrapper"), cells(3))
def test_regret_breakdown(policy, wrapper):
    def score(given, env):
        total = cg.regret_breakdown(given, INSTANCE, env=env, episodes=EPISODES).total
        return float(BruteForce(INSTANCE).opt()) + total.value, total.stderr

    check(policy, wrapper, False, score)


@pytest.mark.parametrize(("policy", "wrapper"), cells(9))
def test_score(policy, wrapper, monkeypatch):
    """The audit is made on another instance, in which the first box is dearer."""
    rows, other = [], INSTANCE | {"alternatives": [BOXES[0] | {"cost": 0.75}, *BOXES[1:]]}
    monkeypatch.setattr(instance_task.InstanceTask, "_fixed_episodes", lambda *_: EPISODES // 4)
    monkeypatch.setattr(scoring, "sample_of", lambda own: rows.extend(own) or sample_of(own))

    def score(given, env):
        found = cg.score(given, "CICS-v0", env=env, instance=[other, INSTANCE])
        assert found.exact or (policy, wrapper) not in EXACT
        return (1 + found.instance_gaps["CICS-v0"][1]) * float(BruteForce(INSTANCE).opt()), rows[1].stderr

    check(policy, wrapper, False, score)


@pytest.mark.parametrize(("policy", "wrapper"), cells(6))
def test_backtest(policy, wrapper):
    def score(given, env):
        train = cg.Cases(ROWS, COSTS)
        # These are enough to average out coins, and to be played side by side where the wrappers allow that.
        is_random = not refusal(policy, wrapper) and owners_figure(policy, wrapper, True)[1]
        repeats = 12 if is_random or wrapper == "plain" else 1
        found = cg.backtest(given, train, cg.Cases(ROWS * repeats, COSTS), env=env)
        return found.value, found.stderr

    check(policy, wrapper, True, score)


@HEAVY
def test_benchmark(tmp_path):
    (tmp_path / "boxes.json").write_text(json.dumps(INSTANCE))
    agents = [f"--agent={policy}/{wrapper}=outside_kinds:{policy}__{wrapper}__instance" for policy, wrapper in PAIRS]
    options = ["--policy", "index", "--episodes", EPISODES, "--workers", 1, "--out", tmp_path / "rows.jsonl"]
    variables = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(ROOT / "tests" / "support"), os.environ.get("PYTHONPATH", "")])
    }
    arguments = ["benchmark", "boxes.json", *agents, *options]
    status, _, complaints = commands.run(*arguments, timeout=1500, cwd=tmp_path, env=variables)
    assert status == 0, "\n".join(complaints)
    rows = {row["policy"]: row for row in map(json.loads, (tmp_path / "rows.jsonl").read_text().splitlines())}
    for policy, wrapper in PAIRS:
        row = rows[f"{policy}/{wrapper}"]
        if cause := refusal(policy, wrapper):
            assert re.search(cause, row["error"])
        else:
            assert row["error"] is None, (policy, wrapper)
            judge(policy, wrapper, False, row["value"], row["stderr"])
