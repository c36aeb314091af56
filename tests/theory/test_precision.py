"""Values far from 0 and very rare outcomes, against exact rational arithmetic."""

import json
import math
import random
import runpy
from fractions import Fraction

import brute_force
import pytest
import samples
from brute_force import BruteForce, rational

import cics_gym as cg
from cics_gym.baselines.certificates import semilocal_range
from cics_gym.theory.bounds import potential_choice

BOXES = ("pandora", "partial_inspection", "optional_inspection", "weighing_scale")
ULPS = 8


def single(objective, *alternatives):
    rule = {"type": "uniform", "k": 1}
    return {"version": 1, "objective": objective, "constraint": rule, "alternatives": list(alternatives)}


def box(spec):
    return cg.Instance([spec]).alternatives[0]


def check_figures(content, error):
    """`error` maps the size of a figure to how far off it may be."""
    reference, solution = BruteForce(rational(content)), cg.solve(content)
    optimum, q_values = reference.opt(), reference.q_values()
    near = {"rel": 0, "abs": error(abs(float(optimum)))}
    assert solution.exact
    assert solution.value == pytest.approx(float(optimum), **near)
    assert float(q_values[solution.action()] - optimum) == pytest.approx(0, **near)
    assert cg.surrogate_bound(content).value == pytest.approx(float(reference.bound()), **near)
    for move, loss in solution.losses().items():
        exact = float(abs(q_values[move] - optimum))
        assert loss == pytest.approx(exact, rel=0, abs=error(float(abs(optimum)) + exact) if exact else 0)
    lost = abs(cg.evaluate("myopic", content).value - float(optimum))
    assert cg.regret_breakdown("myopic", content).total.value == pytest.approx(lost, **near)
    if content["constraint"]["type"] in samples.MATROIDS:
        best = brute_force.best_commit(rational(content))
        assert cg.evaluate("best-commit", content).value == pytest.approx(float(best), **near)


@pytest.mark.parametrize("offset", [1e9, 1e12, -1e12])
def test_an_offset_costs_only_the_last_digits(offset):
    for seed in [*range(12), 48, 131, 222, 223, 253, 270, 288]:
        content = samples.rescaled(samples.instance(seed), plus=offset)
        check_figures(content, lambda size: ULPS * math.ulp(max(size, abs(offset))))


def test_an_offset_on_only_some_values_hides_no_loss():
    for seed in range(15):
        content = samples.rescaled(samples.instance(seed, BOXES, ("uniform",), "max"), plus=1e12)
        for spec in content["alternatives"]:
            spec["values"][0] = 0
        check_figures(content, lambda size: ULPS * math.ulp(max(size, 1e12)))


@pytest.mark.parametrize("policy", ["lookahead", "myopic"])
def test_an_offset_does_not_turn_advantages_into_ties(policy):
    for instance in cg.instance_set("CICS-PBPI-Hard-v0")[:6]:
        shifted = cg.evaluate(policy, samples.rescaled(instance.to_dict(), plus=1e9)).value
        assert shifted - 1e9 == pytest.approx(cg.evaluate(policy, instance).value, abs=ULPS * math.ulp(1e9))


def test_a_bracket_far_from_zero_is_not_taken_for_closed():
    (gap,) = (case for case in samples.cases("small") if case["name"] == "weighing_scale/single/min")
    cut = cg.solve(samples.rescaled(gap["instance"], plus=1e12), memory_limit=0)
    assert not cut.exact
    assert cut.lower - 1e-3 <= 1e12 + gap["expect"]["opt"] < cut.upper


def with_long_shots(seed):
    """Most boxes gain a best value that is worth a few units, at a chance as low as 1e-20."""
    content, rng = samples.instance(seed, BOXES), random.Random(seed)
    sign = 1 if content["objective"] == "max" else -1
    for spec in content["alternatives"]:
        if rng.random() < 0.7:
            odds = 10.0 ** rng.choice([11, 14, 15, 20])
            spec["values"].append(sign * rng.choice([1.3, 4, 9]) * odds)
            spec["probs"].append(1 / odds)
    return content


@pytest.mark.heavy
def test_long_shots_count_in_every_figure():
    for seed in range(40):
        check_figures(with_long_shots(seed), lambda size: 2e-11 * max(size, 10))


@pytest.mark.parametrize("scratch", [potential_choice.MAX_SCRATCH, 0], ids=["small", "large"])
def test_the_bound_and_its_advantages_keep_long_shots_at_any_size(scratch, monkeypatch):
    monkeypatch.setattr(potential_choice, "MAX_SCRATCH", scratch)
    lottery = {"type": "pandora", "values": [1, 1.3e15], "probs": [1 - 1e-15, 1e-15], "cost": 0}
    assert cg.surrogate_bound(single("max", lottery)).value == pytest.approx(2.3, rel=1e-14)
    # With chances of 1e-4 it matters that two long shots can come up together.
    likelier = {"type": "pandora", "values": [1, 3e4], "probs": [1 - 1e-4, 1e-4], "cost": 0.5}
    plain = {"type": "pandora", "values": [0, 7], "probs": [0.5, 0.5], "cost": 1}
    triangle = {"type": "graphic", "edges": [[0, 1], [1, 2], [0, 2], [0, 1], [1, 2]]}
    for rule in ({"type": "uniform", "k": 1}, {"type": "uniform", "k": 2}, triangle):
        content = single("max", lottery, likelier, likelier, likelier, plain) | {"constraint": rule}
        optimum = pytest.approx(float(BruteForce(rational(content)).opt()), rel=1e-13)
        assert cg.surrogate_bound(content).value == optimum  # on chains both are optimal
        assert cg.evaluate("lookahead", content).value == optimum


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.parametrize("family", BOXES)
def test_a_surrogate_keeps_a_rare_best_outcome(family, objective):
    costs = {"open_cost": 1, "peek_cost": 0} if family == "partial_inspection" else {"cost": 0}
    values = [1, 5, 9] if objective == "min" else [19, 9, 5]
    spec = {"type": family, "values": values, "probs": [1e-14, 0.5, 0.5 - 1e-14], **costs}
    value, prob = brute_force.surrogate(rational(spec), 1 if objective == "min" else -1)[0]
    assert cg.index(box(spec), objective) == value
    found = cg.surrogate(box(spec), objective).probs[0 if objective == "min" else -1]
    assert found == pytest.approx(float(prob), rel=1e-12, abs=0)


def test_factors_count_a_rare_best_outcome():
    rare = box({"type": "optional_inspection", "values": [1, 5], "probs": [1e-14, 1 - 1e-14], "cost": 0})
    grab = cg.Commitment(rare, {"closed": "grab"})
    assert (cg.local_factor(grab), cg.pointwise_factor(grab)) == pytest.approx((5, 5))
    lottery = box({"type": "optional_inspection", "values": [1, 1e14], "probs": [1 - 1e-14, 1e-14], "cost": 0})
    grab = cg.Commitment(lottery, {"closed": "grab"})
    assert cg.local_factor(grab, "max") == pytest.approx(2e-14, rel=1e-9, abs=0)
    assert lottery.distribution.quantile(1) == 1e14
    # Against an outside option of 2, opening is worth 3 and grabbing 2, so any grabbing loses.
    assert semilocal_range(lottery, 1, 0) == pytest.approx((0, 0), abs=1e-9)


def test_best_local_tells_factors_apart_far_from_zero():
    spec = {"type": "partial_inspection", "values": [0, 8], "probs": [0.5, 0.5], "open_cost": 0.3, "peek_cost": 0.02}
    far = box(samples.rescaled(spec, plus=1e12))
    assert cg.commitment_for(far, "best-local").rules() == [(1, {"closed": "peek"})]


def test_a_coupling_keeps_a_long_shot_and_sees_past_an_offset():
    lottery = cg.Distribution([-1.3e15, 1], [1e-15, 1 - 1e-15])
    assert cg.dominance_coupling(lottery, cg.Distribution([0], [1]))[0].mean == pytest.approx(-0.3)
    for x, z in ((lottery, cg.Distribution([-1], [1])), [cg.Distribution([1e9 + v], [1]) for v in (0.5, 0)]):
        with pytest.raises(cg.NotApplicableError, match="no coupling"):
            cg.dominance_coupling(x, z)


@pytest.mark.parametrize("objective", ["min", "max"])
def test_an_amortization_keeps_a_rare_huge_value(objective):
    spec = {"type": "weighing_scale", "values": [1, 3, 1e18], "probs": [0.5, 0.5, 1e-18], "cost": 0.2}
    for commitment in cg.all_commitments(box(spec)):
        paths = cg.amortize(commitment, objective)
        law = brute_force.surrogate(rational(spec), 1 if objective == "min" else -1)
        mean = float(sum(value * prob for value, prob in law))
        assert sum(path.prob * path.amortized.mean for path in paths) == pytest.approx(mean, rel=1e-12)


@pytest.mark.parametrize("offset", [1e15, 1e20])
def test_past_the_limit_each_call_warns_once(offset):
    spec = {"type": "optional_inspection", "values": [offset, offset + 8], "probs": [0.5, 0.5], "cost": 1}
    content = single("min", spec, spec) | {"constraint": {"type": "set_cover", "sets": [[0], [0]]}}
    for call in (cg.solve, cg.surrogate_bound, cg.commitment_gap, lambda _: cg.index(box(spec))):
        with pytest.warns(cg.CICSWarning, match="lost to rounding") as caught:
            call(content)
        assert len(caught) == 1


def test_a_huge_number_that_play_avoids_gives_no_warning():
    plain = {"type": "pandora", "values": [0, 3, 7], "probs": [0.25, 0.5, 0.25], "cost": 1}
    content = single("min", plain, plain | {"values": [1, 2, 1e30]}, plain | {"cost": 1e30})
    assert cg.solve(content).value == pytest.approx(float(BruteForce(rational(content)).opt()), rel=1e-14)


def test_the_script_for_the_reference_cases_reports_a_wrong_answer(tmp_path, capsys):
    main = runpy.run_path(str(samples.ROOT / "scripts" / "data" / "reference_cases.py"))["main"]
    assert main([str(samples.ROOT / "tests" / "cases" / "paper.jsonl")]) == 0
    case = samples.cases("paper")[1]
    case["expect"]["bound"] += 1e-12
    (tmp_path / "wrong.jsonl").write_text(json.dumps(case))
    assert main([str(tmp_path / "wrong.jsonl")]) == 1
    assert f"bound is stored as 1.875000000001, but is {Fraction(15, 8)}" in capsys.readouterr().out
