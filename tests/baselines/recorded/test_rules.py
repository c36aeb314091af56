import dataclasses
import itertools

import numpy as np
import pytest
from made_cases import RULES, dependent, twins

import cics_gym as cg
from cics_gym.baselines.recorded.independent import promised_value
from cics_gym.baselines.recorded.rule import hindsight_costs
from cics_gym.evaluation.backtests.backtest import payments_of


def test_the_two_boxes_promise_4_and_pay_6_and_a_half_where_opening_one_pays_6():
    cases = twins()
    assert promised_value(cases) == cg.solve(cases.instance).value == 4
    assert [cg.backtest(name, cases, cases).value for name in RULES] == [6.5, 6, 6, 6, 6]


def product_cases(**settings):
    """Every combination once, which is exactly independent."""
    return cg.Cases(list(itertools.product([0, 4.1, 9], [-2, 3.3, 3.4, 8], [1, 6.2])), [0.5, 0.93, 0.2], **settings)


@pytest.mark.parametrize("settings", [{}, {"k": 2}, {"objective": "max"}, {"objective": "max", "k": 3}])
@pytest.mark.parametrize("policy", ["index", "opt", "commit", "lookahead", "myopic", cg.CommittingPolicy("commit")])
def test_on_independent_cases_a_backtest_is_the_exact_value(policy, settings):
    cases = product_cases(**settings)
    assert cg.backtest(policy, cases, cases).value == pytest.approx(cg.evaluate(policy, cases.instance).value)


@pytest.mark.parametrize("objective", ["min", "max"])
def test_with_many_independent_cases_fitted_is_optimal(objective):
    cases = product_cases(objective=objective)
    train = cases[np.tile(np.arange(len(cases)), 300)]
    assert cg.backtest("fitted", train, cases).value == pytest.approx(cg.solve(cases.instance).value)


@pytest.mark.parametrize("name", ["conditional-index", "fitted"])
def test_a_cheap_box_is_used_to_tell_which_dear_one_is_good(name):
    """The value of the first says where the 0 is, and `index` just accepts it."""
    cases = cg.Cases([[3, 0, 30], [3.5, 30, 0]] * 300, [0.1, 2, 2])
    assert cg.backtest(name, cases, cases).value == pytest.approx(0.1 + 2)
    assert cg.backtest("index", cases, cases).value == pytest.approx(0.1 + 3.25)


def test_fitted_reads_agreement_where_values_say_nothing():
    """Two cheap models are right exactly when they agree, and a dear one always is."""
    labels, outcomes = [[0, 0, 0], [1, 2, 0]] * 400, [[0, 0, 0], [1, 1, 0]] * 400
    cases = cg.Cases([[0.5, 0.5, 0]] * 800, [0.01, 0.01, 0.3], outcomes=outcomes, labels=labels)
    assert cg.backtest("fitted", cases, cases).value == pytest.approx(0.02 + 0.3 / 2)
    unlabelled = dataclasses.replace(cases, labels=None)
    assert cg.backtest("fitted", unlabelled, unlabelled).value == pytest.approx(0.3)


@pytest.mark.parametrize("settings", [{}, {"k": 2}, {"objective": "max", "k": 2}])
def test_the_fixed_set_is_the_best_of_all_and_nothing_beats_hindsight(settings):
    cases = dependent(1, **settings)

    def cost(members, case):
        best = sorted(members, key=lambda i: cases.sign * cases.values[case, i])[: cases.k]
        taken = [i for i in best if cases.objective == "min" or cases.values[case, i] > 0]
        return sum(cases.costs[i] for i in members) + sum(cases.sign * cases.outcomes[case, i] for i in taken)

    sets = [each for size in range(cases.k, 5) for each in itertools.combinations(range(4), size)]
    least = min(np.mean([cost(members, case) for case in range(len(cases))]) for members in sets)
    assert cases.sign * cg.backtest("best-fixed-set", cases, cases).value == pytest.approx(least)
    for name in (*RULES[:-1], "random"):
        assert (payments_of(name, cases, cases).costs >= hindsight_costs(cases) - 1e-12).all()


def test_among_many_alternatives_the_set_grows_while_that_helps():
    cases = cg.Cases(np.hstack([np.full((3, 9), 8), 9 - 9 * np.eye(3)]), 1)
    assert cg.backtest("best-fixed-set", cases, cases).value == 3


def test_a_policy_that_does_not_apply_says_why():
    with pytest.raises(cg.NotApplicableError, match=r"fitted does not apply: .* select 2 of 4"):
        cg.backtest("fitted", dependent(0, k=2))
    with pytest.raises(cg.NotApplicableError, match=r"cics_gym\.backtest"):
        cg.evaluate("best-single", twins().instance)
