import json
import random

import pytest
import samples
from brute_force import TAKEN, BruteForce

import cics_gym as cg

SUPPLIERS = cg.Instance.load(cg.example_path("suppliers"), k=2)


@pytest.mark.parametrize("seed", range(25))
def test_advice_is_brute_force_even_after_a_value_that_no_sample_had(seed):
    rng, content = random.Random(seed), samples.instance(seed, ("partial_inspection",), n=3)
    peeked, opened = (round(rng.uniform(0, 20), 3) for _ in range(2))
    advice = cg.advise(content, {0: f"peeked {peeked}", 2: f"opened {opened}"})
    expected = BruteForce(content).q_values((("seen", peeked), (), ("end", opened)))
    assert {(each.alternative, each.action): each.value for each in advice} == pytest.approx(expected)
    best = (min if content["objective"] == "min" else max)(expected.values())
    assert [each.loss for each in advice] == pytest.approx([abs(each.value - best) for each in advice], abs=1e-9)
    assert advice[0].loss == 0


def test_parts_tests_and_acceptances_can_be_known():
    parts = [{"values": [0, 4], "probs": [0.5, 0.5], "cost": 0.5}] * 2
    staged = cg.StagedBox([1, 9], [0.5, 0.5], 2, [cg.NoisyTest(0.1, [[0.9, 0.1], [0.2, 0.8]])])
    instance = cg.Instance([cg.AdditiveBox(parts), staged, staged, cg.PandoraBox([1], [1], 1)], cg.Uniform(2))
    advice = cg.advise(instance, {0: "?+1.5", 1: "signals 0", 2: "opened 5", 3: "accepted"})
    expected = BruteForce(instance.to_dict()).q_values((((1, 1.5),), (0,), ("end", 5), TAKEN))
    assert {(each.alternative, each.action): each.value for each in advice} == pytest.approx(expected)


def test_an_accepted_box_no_longer_risks_being_infinite():
    boxes = [cg.PandoraBox(values, [0.5, 0.5], 1) for values in ([1, "inf"], [5, 9], [5, 9])]
    advice = cg.advise(cg.Instance(boxes, cg.Uniform(2)), {0: "accepted", 1: "Opened inf"})
    assert advice == [(2, "open", 8, 0)]


def test_solve_advises_in_mid_search(run_cli):
    arguments = ("solve", "suppliers", "--k", "2", "--known", "Birch & Co=peeked 70", "--known", "4 = accepted")
    expected = BruteForce(SUPPLIERS.to_dict()).q_values(((), ("seen", 70), (), (), TAKEN))
    moves = json.loads(run_cli(*arguments, "--json")[1])["moves"]
    assert {(each["alternative"], each["action"]): each["value"] for each in moves} == pytest.approx(expected)
    assert "Next: " in run_cli(*arguments)[1]


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ({"Dogwod": "closed"}, "did you mean 'Dogwood'"),
        ({"Elm": "peeked 3"}, "never 'peeked'"),
        ({"Elm": "opened much"}, "cannot read 'much'"),
        ({"Elm": "closed", 4: "closed"}, "given twice"),
        (dict.fromkeys(range(3), "accepted"), "k = 2 does not allow accepting Alder Works, "),
    ],
)
def test_knowledge_that_cannot_be_is_refused(known, cause):
    with pytest.raises(cg.CICSError, match=cause):
        cg.advise(SUPPLIERS, known)
