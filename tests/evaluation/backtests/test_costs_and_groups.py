"""Cases that each have their own costs, and cases that come in groups."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from samples import ROOT

import cics_gym as cg
from cics_gym.baselines.recorded.fitted import CASES_NEEDED
from cics_gym.baselines.recorded.rule import hindsight_costs
from cics_gym.evaluation.backtests.figures import half_width

TABLES = ROOT / "tests" / "cases" / "tables"


def cheap_then_dear(observation, mask):
    """Open the first alternative, and the second only if the first has failed."""
    has_failed = observation[VALUE] == 0
    return 0 if mask[0] else 1 if not has_failed else 2 if mask[2] else 3


VALUE = [column.name for column in gym.make("CICS-LearnerChoice-v0").unwrapped.layout.columns].index("value")


def test_each_case_is_charged_its_own_cost(run_cli):
    cases = cg.Cases.load(TABLES / "case_costs.csv", case_cost=1)
    assert [cg.backtest(name, cases, cases).value for name in ("index", "best-single")] == pytest.approx([16 / 3, 9])
    assert hindsight_costs(cases).mean() == 5
    report = json.loads(run_cli("solve", TABLES / "case_costs.csv", "--case-cost", 1, "--json")[1])["cases"]
    assert (report["cross_validated"]["value"], report["hindsight"]) == pytest.approx((16 / 3, 5))
    assert "--case-cost 1" in run_cli("solve", TABLES / "case_costs.csv")[2]


def test_a_wide_tables_paired_costs_are_charged_in_the_environment():
    cases = cg.Cases.load(TABLES / "router_wide_costs.csv", wide=True, case_cost=1, objective="max")
    assert (cases.names, cases.costs.tolist()) == (("wren", "condor"), pytest.approx([0.02, 0.2]))
    assert cg.backtest(cheap_then_dear, cases, cases).value == pytest.approx(0.713333)
    assert cg.backtest("index", cases, cases).value == pytest.approx(0.713333)


def test_a_cost_is_learned_only_by_paying_it_and_plans_use_training_means():
    cases = cg.Cases([[1, 2]] * 4, None, case_costs=[[1, 5], [3, 7], [50, 0], [70, 0]])
    env = gym.make("CICS-Replay-v0", cases=cases, observation="index")
    starts, steps = zip(*[(env.reset(options={"case": at})[0], env.step(0)) for at in range(4)], strict=True)
    assert all(
        np.array_equal(starts[0], a) and np.array_equal(steps[0][0], b[0]) for a, b in zip(starts, steps, strict=True)
    )
    assert [step[1] for step in steps] == [-1, -3, -50, -70]
    assert (cases[:2].costs.tolist(), cg.backtest("best-single", cases[:2], cases[2:]).value) == ([2, 6], 61)
    for copy in (pickle.loads(pickle.dumps(cases)), cg.Cases(**cases.to_dict()), cases[:, [1, 0]][:, [1, 0]]):
        assert copy.digest == cases.digest != cg.Cases(cases.values, cases.costs).digest


def test_fitted_is_cautious_on_few_cases_and_solve_says_how_many_it_needs(run_cli):
    few = cg.Cases.load(TABLES / "case_costs.csv", mean_cost=1)
    enough = few[np.arange(CASES_NEEDED + 8) % 12]
    assert [cg.backtest("fitted", each, few).value for each in (few, enough)] == pytest.approx([22 / 3, 4])
    assert "fitted needs about 100 cases" in run_cli("solve", TABLES / "case_costs.csv", "--mean-cost", 1)[1]


def test_a_group_stays_on_one_side_of_every_split(run_cli):
    columns = {"name": "tool", "value": "acc", "case": ["task", "fold"], "group": "task"}
    assert cg.Cases.load(TABLES / "two_column_case.csv", columns=columns, cost=0.01).groups.tolist() == [
        0,
        0,
        1,
        1,
        2,
        2,
    ]
    groups = np.random.default_rng(0).integers(12, size=100)
    cases = cg.Cases(groups[:, None], 1, groups=groups)
    for seed in range(5):
        for parts in (cases.split(seed=seed), *cases.folds(seed)):
            assert sum(len(set(part.values[:, 0])) for part in parts) == 12
            assert sum(map(len, parts)) == 100
    sample = cases.sample(20).values[:, 0]
    assert 20 <= len(sample) == np.isin(groups, sample).sum() < 40
    words = "--replay --wide --case-cost 1 --column group=sample_id --policy index --workers 1 --set held_out=0.6"
    assert run_cli("benchmark", TABLES / "router_wide_costs.csv", *words.split())[0] == 0
    with pytest.raises(cg.CICSError, match="groups: in ordered cases"):
        cg.Cases([[1], [2], [3]], 1, groups=["a", "b", "a"], ordered=True)


def test_intervals_hold_when_a_groups_cases_are_alike():
    rng, groups, covered = np.random.default_rng(0), np.repeat(np.arange(12), 10), {True: 0, False: 0}
    for _ in range(200):
        values = (rng.normal(size=12)[groups] + 0.3 * rng.normal(size=120))[:, None]
        for is_told in covered:
            cases = cg.Cases(values, 0, groups=groups if is_told else None)
            paid = cg.backtest("best-single", cases, cases)
            covered[is_told] += abs(paid.value) <= half_width(paid.stderr, paid.episodes)
    assert covered[True] >= 184 > 130 > covered[False]
    one = cg.Cases([[1], [2]], 0, groups=["a", "a"])
    assert "does not hold" in cg.backtest("index", one, one).note
