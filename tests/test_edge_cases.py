import contextlib
import math
import random
import statistics

import gymnasium as gym
import pytest
import samples
from brute_force import BruteForce, independent
from playing import agrees, episode_return, played_value

import cics_gym as cg
from cics_gym.baselines.policies import policy_names
from cics_gym.baselines.registry import Author
from cics_gym.model.instance import as_instance

ALWAYS = {"opt", "random", "best-commit", "lookahead", "lookahead-2", "myopic", "replan", "portfolio"}
ALWAYS |= {"index", "commit", "best-local", "sampled-lookahead"}
# Each rule, with the families that it is for and the objectives under which it is defined.
RULES = {
    "peek-sqrt2": ({"partial_inspection"}, "min"),
    "peek-phi": ({"partial_inspection"}, "min max"),
    "always-peek": ({"partial_inspection"}, "min max"),
    "always-open": ({"partial_inspection", "optional_inspection", "staged"}, "min max"),
    "root-dominant": ({"additive"}, "min max"),
    "static-order": ({"additive"}, "min max"),
    "cheapest-first": ({"additive"}, "min max"),
    "halving": ({"weighing_scale"}, "min"),
    "local-hedging": ({"optional_inspection"}, "min"),
    "semilocal": ({"optional_inspection"}, "max"),
    "open-or-grab": ({"optional_inspection"}, "max"),
}


def all_values(given):
    """Any baseline may apply beyond those that must."""
    instance = as_instance(given)
    values, families = {"bound": cg.surrogate_bound(instance).value}, {each.type for each in instance.alternatives}
    needed = ALWAYS | {
        name for name, (own, objectives) in RULES.items() if families <= own and instance.objective in objectives
    }
    assert ALWAYS | RULES.keys() == set(policy_names(Author.BASELINE))
    for name in policy_names(Author.BASELINE):
        with contextlib.suppress(*() if name in needed else (cg.NotApplicableError,)):
            values[name] = cg.evaluate(name, instance).value
    return values


@pytest.mark.parametrize("times", [2.0**-20, 2.0**30])
@pytest.mark.heavy
def test_an_exact_change_of_scale_changes_no_policy(times):
    for seed in range(25):
        content = samples.instance(seed)
        scaled = {name: value / times for name, value in all_values(samples.rescaled(content, times)).items()}
        assert scaled == pytest.approx(all_values(content), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("times", [1e-6, 1e9])
def test_opt_bound_and_best_commit_scale(times):
    for case in samples.cases("small"):
        scaled = samples.rescaled(case["instance"], times)
        found = {
            "opt": cg.solve(scaled),
            "bound": cg.surrogate_bound(scaled),
            "best_commit": cg.evaluate("best-commit", scaled),
        }
        assert {name: found[name].value / times for name in case["expect"]} == pytest.approx(case["expect"], rel=1e-10)


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.parametrize("family", ["pandora", "partial_inspection", "optional_inspection", "weighing_scale"])
@pytest.mark.parametrize(
    "law",
    [
        {"values": [3], "probs": [1]},
        {"values": [0], "probs": [1]},
        {"values": [3, 3, 1], "probs": [0.25, 0.25, 0.5]},
        {"values": [0, 2, 7], "probs": [0, 0.5, 0.5]},
    ],
)
@pytest.mark.sweep(4)
def test_degenerate_boxes_ties_and_extreme_k(law, family, objective):
    for cost, k in [(0, 0), (0, 1), (0, 3), (0.5, 0), (0.5, 2), (0.5, 3)]:
        costs = {"open_cost": cost, "peek_cost": cost} if family == "partial_inspection" else {"cost": cost}
        content = {"version": 1, "objective": objective, "constraint": {"type": "uniform", "k": k}}
        content["alternatives"] = [{"type": family, **law, **costs}] * 3
        values, reference = all_values(content), BruteForce(content)
        assert values["opt"] == pytest.approx(reference.opt(), abs=1e-12)
        assert all(reference.sign * (values[name] - values["opt"]) >= -1e-12 for name in values.keys() - {"bound"})
        if k in (0, 3):  # nothing is compared with anything, so the bound and a commitment are tight
            assert values["bound"] == pytest.approx(values["opt"]) == values["best-commit"]


def test_loops_are_never_selected_or_inspected():
    boxes = [cg.PandoraBox([value], [1], 1) for value in (0, 5)]
    for matroid in (cg.Graphic([[0, 0], [0, 1]]), cg.Linear([[0], [2]]), cg.Transversal([[], ["a"]])):
        assert cg.solve(cg.Instance(boxes, matroid)).q_values() == {(1, "open"): 6}


def test_linear_independence_is_exact_for_decimals_and_fractions():
    assert cg.Linear([[0.1, 0.3], ["1/3", 1], [1e9, 3e9]]).rank(range(3)) == 1
    assert cg.Linear([[1, 1], [1, 1 + 1e-12]]).rank(range(2)) == 2


def with_infinities(content, seed):
    """The first alternative's largest value becomes inf."""
    spec = samples.alternative(
        random.Random(seed), ("pandora", "partial_inspection", "optional_inspection", "weighing_scale")[seed % 4]
    )
    spec["values"][-1] = "inf"
    return content | {"alternatives": [spec, *content["alternatives"][1:]]}


@pytest.mark.heavy
def test_infinite_values_give_right_answers_under_every_constraint():
    valid, minimising = 0, [each for each in samples.CONSTRAINTS if each != "matching"]
    for seed in range(160):
        content = with_infinities(samples.instance(seed, constraints=minimising, objective="min", n=3), seed)
        with contextlib.suppress(cg.CICSError):
            cg.Instance.from_dict(content)
            valid += 1
            content["name"] = "valid"
        if "name" in content:
            values, optimum = all_values(content), BruteForce(content).opt()
            assert values["opt"] == pytest.approx(optimum, abs=1e-9)
            assert values.pop("bound") <= optimum + 1e-9
            assert all(optimum - 1e-9 <= value < math.inf for value in values.values())
    assert valid > 60


def test_an_independence_function_is_the_matroid_that_it_describes():
    for seed in range(25):
        content = samples.instance(seed, constraints=samples.MATROIDS)
        oracle = cg.OracleMatroid(lambda chosen, rule=content["constraint"]: independent(rule, chosen))
        own = cg.Instance(content["alternatives"], oracle, content["objective"])
        for name in ("opt", "best-commit"):
            assert cg.evaluate(name, own).value == pytest.approx(cg.evaluate(name, content).value, abs=1e-9)


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.heavy
def test_any_set_cost_is_solved_and_played(objective):
    for seed in range(40):
        rng, content = random.Random(seed), samples.instance(seed, objective=objective, constraints=("uniform",), n=3)
        content = with_infinities(content, seed) if objective == "min" and seed % 2 else content
        table = {chosen: rng.choice([math.inf, math.inf, 0, 4, -3]) for chosen in BruteForce(content).subsets()}
        table[frozenset({2})] = 9
        instance = cg.Instance(content["alternatives"], cg.SetCost(table.get), objective)
        reference = BruteForce(content | {"constraint": {"type": "function", "cost": table.get}})
        assert cg.solve(instance).q_values() == pytest.approx(reference.q_values(), abs=1e-9)
        assert played_value("opt", instance) == pytest.approx(reference.opt(), abs=1e-9)
        assert reference.sign * (cg.surrogate_bound(instance).value - reference.opt()) <= 1e-9
        if seed < 6:
            env = gym.make("CICS-v0", instance=instance)
            agent, _ = cg.make_agent("random", env, seed=0), env.reset(seed=0)
            assert agrees(
                [episode_return(env, agent) for _ in range(400)], -instance.sign * cg.evaluate("random", instance).value
            )
    with pytest.raises(cg.NotApplicableError, match="no frugal algorithm"):
        cg.evaluate("commit", instance)


def test_distributions_come_from_samples_and_from_quantiles():
    assert cg.Distribution.from_samples([2, 1, 2, 5], [1, 2, 1, 0]) == cg.Distribution([1, 2], [0.5, 0.5])
    normal = cg.Distribution.from_quantiles(statistics.NormalDist(3, 2), 1001)
    assert (normal.mean, normal.quantile(0.8413)) == pytest.approx((3, 5), abs=0.01)


@pytest.mark.parametrize(
    "spec",
    [
        {"type": "additive", "parts": [{"values": [0, 1, 2], "probs": [0.5, 0.25, 0.25], "cost": 1}] * 40},
        {"type": "weighing_scale", "values": list(range(1000)), "probs": [0.001] * 1000, "cost": 1},
        {
            "type": "staged",
            "values": [1],
            "probs": [1],
            "open_cost": 1,
            "tests": [{"cost": 0, "likelihood": [[0.5, 0.5]]}] * 60,
        },
    ],
)
def test_an_oversized_alternative_is_refused_before_any_state_is_built(spec, monkeypatch):
    monkeypatch.setattr("cics_gym.model.mdp.MDP.explore", pytest.fail)
    with pytest.raises(cg.LimitError, match=r"alternatives\[0\]: needs .* the limit for one alternative is"):
        cg.Instance([spec])
