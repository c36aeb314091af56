import numpy as np
import pytest

import cics_gym as cg
from cics_gym.model.cases import HELD_OUT, split_positions
from cics_gym.problems.cascade import calibrated, shipped_answers


def test_calibration_sees_no_held_out_answer():
    answers, rng = shipped_answers("FERPLUS"), np.random.default_rng(0)
    held_out = np.concatenate(split_positions(len(answers.wrong), HELD_OUT, 0)[1:])
    labels, confidences, wrong = answers.labels.copy(), answers.confidences.copy(), answers.wrong.copy()
    wrong[held_out] ^= True
    before, flipped = calibrated(answers), calibrated(answers._replace(wrong=wrong))
    assert all(np.array_equal(one.values, other.values) for one, other in zip(before, flipped, strict=True))
    assert not np.array_equal(before[2].outcomes, flipped[2].outcomes)
    labels[held_out] = (labels[held_out] + 1) % 7
    confidences[held_out] = rng.integers(2**16, size=confidences[held_out].shape)
    changed = calibrated(answers._replace(labels=labels, confidences=confidences, wrong=wrong))
    assert changed[0].digest == before[0].digest


def test_a_training_value_does_not_depend_on_its_own_outcome():
    answers = shipped_answers("FERPLUS")
    wrong = answers.wrong.copy()
    wrong[split_positions(len(wrong), HELD_OUT, 0)[0][0]] ^= True
    before, after = (calibrated(each)[0].values for each in (answers, answers._replace(wrong=wrong)))
    assert np.array_equal(before[0], after[0])
    assert not np.array_equal(before, after)


def test_a_value_is_the_chance_of_being_wrong_on_held_out_cases():
    cases = cg.case_set("CICS-Cascade-v0", "validation", dataset="EXPW")
    for values, outcomes in zip(cases.values.T, cases.outcomes.T, strict=True):
        for third in np.array_split(values.argsort(), 3):
            assert values[third].mean() == pytest.approx(outcomes[third].mean(), abs=0.04)


def test_costs_follow_the_listed_prices():
    cases = cg.case_set("CICS-Cascade-v0", dataset="RAFDB", price=0.3)
    assert dict(zip(cases.names, cases.costs, strict=True)) == pytest.approx(
        {"Google": 0.3, "FacePP": 0.1, "Microsoft": 0.2, "GitHub(CNN)": 0.00002}
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cg.case_set("CICS-Cascade-v0", dataset="YLEP"), "dataset: .*YELP"),
        (lambda: cg.case_set("CICS-Cascade-v0", dataset=["YELP", "FERPLUS"]), "name one"),
        (lambda: cg.case_set("CICS-PB-v0"), "use cics_gym.instance_set"),
        (lambda: cg.instance_set("CICS-LearnerChoice-v0"), "use cics_gym.case_set"),
        (lambda: cg.case_set("CICS-Replay-v0", cases=cg.Cases([[1]], 1)), "held_out: is 0"),
    ],
)
def test_a_wrong_request_names_the_right_one(call, message):
    with pytest.raises(cg.CICSError, match=message):
        call()
