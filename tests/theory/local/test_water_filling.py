import math
import random

import brute_force
import pytest
import samples
from playing import played_value

import cics_gym as cg


def atoms(law):
    return pytest.approx([*law.values, *law.probs], abs=1e-12)


def test_example_1_has_the_papers_three_surrogates():
    (mdp,) = cg.Instance.load(samples.ROOT / "envs" / "water-filling.json").alternatives
    assert atoms(cg.surrogate(cg.Commitment(mdp, {"s": "first"}))) == [2, 4, 3 / 4, 1 / 4]
    assert atoms(cg.surrogate(cg.Commitment(mdp, {"s": "second"}))) == [1, 3, 1 / 4, 3 / 4]
    assert atoms(cg.surrogate(mdp)) == [1, 2.5, 4, 1 / 4, 1 / 2, 1 / 4]
    assert cg.index(mdp) == 1
    assert cg.index(mdp, state="b") == 4


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.parametrize("family", samples.FAMILIES)
def test_the_optimality_curve_is_the_value_of_the_local_game(family, objective):
    for seed in range(40):
        spec = samples.alternative(random.Random(seed), family)
        (alternative,) = cg.Instance([spec]).alternatives
        for outside in (-1, 0, 0.7, 2, 3.3, 5, 8.1, 12, 17, 30, 1000):
            expected = brute_force.local_game(spec, outside, objective)
            assert cg.optimality_curve(alternative, outside, objective) == pytest.approx(expected, abs=1e-10)


def test_curves_may_cross_beyond_the_last_finite_value():
    spec = {
        "type": "mdp",
        "start": "s",
        "states": {"low": {"value": 0}, "high": {"value": 5}, "never": {"value": "inf"}},
    }
    gamble, sure = {"cost": 0, "next": {"low": 0.9, "never": 0.1}}, {"cost": 0, "next": {"high": 1}}
    spec["states"]["s"] = {"actions": {"gamble": gamble, "sure": sure}}
    assert atoms(cg.surrogate(cg.GeneralMDP("s", spec["states"]))) == [0, 50, 0.9, 0.1]
    assert cg.surrogate(cg.PartialInspectionBox([0, "inf"], [0.5, 0.5], 1, 0.25)).values[-1] == math.inf


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.parametrize("matroid", samples.MATROIDS)
def test_on_chains_the_index_policy_attains_the_bound_and_is_optimal(matroid, objective):
    for seed in range(25):
        content = samples.instance(seed, ("chain", "pandora"), (matroid,), objective, n=4 if seed < 8 else 3)
        optimum = pytest.approx(brute_force.BruteForce(content).opt(), abs=1e-9)
        assert cg.surrogate_bound(content).value == optimum
        assert played_value("index", content) == optimum
