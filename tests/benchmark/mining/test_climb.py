import json

import pytest
from brute_force import BruteForce

import cics_gym as cg
from cics_gym.benchmark.mining import quick_policies
from cics_gym.benchmark.mining.climb import Climber, exact_gap
from cics_gym.benchmark.mining.scorers import REFUSED, make_scorer
from cics_gym.problems.draws import Draws
from cics_gym.problems.hard import mined_instances
from cics_gym.problems.shapes import SHAPES, perturbed


@pytest.mark.parametrize("policy", ["best-commit", "lookahead", "myopic"])
@pytest.mark.parametrize("family", SHAPES)
@pytest.mark.heavy
def test_the_compiled_scorer_agrees_with_the_real_policy(family, policy):
    climber, draws, agreeing = Climber(make_scorer(SHAPES[family], policy, 6, False), Draws("")), Draws("test"), 0
    for mined in mined_instances(family, "validation"):
        quick = climber.load([perturbed(vector, draws) for vector in mined["vectors"]]).gap
        # Building rounds probabilities, and the copy of lookahead skips unlikely branches.
        slack = 0.003 if policy == "best-commit" else 2 * quick_policies.UNLIKELY
        agreeing += quick == pytest.approx(exact_gap(policy, climber.scorer.instance(climber.slots)), abs=slack)
    assert agreeing >= (20 if policy == "best-commit" else 17)


def test_a_candidate_that_needs_too_many_branches_is_passed_over():
    climber = Climber(make_scorer(SHAPES["APB"], "best-commit", 6, False), Draws(""))
    vectors = mined_instances("APB", "validation")[0]["vectors"]
    unlimited = climber.load(vectors)
    climber.scorer.limit_branches(10**6)
    assert climber.load(vectors) == unlimited != REFUSED
    climber.scorer.limit_branches(1)
    assert climber.load(vectors) == REFUSED


def test_mining_is_seeded_and_finds_a_real_commitment_gap(run_cli, tmp_path):
    def mined(seed):
        return json.loads(
            run_cli(
                "mine", "pbpi", "--n", 2, "--steps", 4000, "--seed", seed, "--out", tmp_path / "found.json", "--json"
            )[1]
        )

    assert mined(1) != (found := mined(0)) == mined(0)
    committed = cg.evaluate("best-commit", tmp_path / "found.json").value
    assert committed / BruteForce(found["instance"]).opt() - 1 == pytest.approx(found["gap"])
    assert found["gap"] > 0.03


def test_any_policy_can_be_mined_against():
    assert 0.1 < cg.mine("PBPI", "always-peek", n=2, steps=200).gap < 1
    with pytest.raises(cg.NotApplicableError):
        cg.mine("PBOI", "halving", steps=10)
