"""The offline optimum, against trying every order of acceptance."""

import dataclasses
import math
import random

import numpy as np
import pytest

import cics_gym as cg
from cics_gym.model.offline import highs
from cics_gym.problems.draws import Draws
from cics_gym.problems.random_constraints import RANDOM_CONSTRAINTS

WEIGHTS = {
    "positive": lambda rng: rng.uniform(0, 9),
    "tied": lambda rng: rng.randint(-1, 2),
    "negative": lambda rng: rng.uniform(-6, 4),
    "infinite": lambda rng: rng.choice([math.inf, rng.uniform(-2, 9), rng.uniform(0, 9)]),
    "free": lambda rng: rng.choice([0, 0, 0, -1]),
    "huge": lambda rng: rng.choice([1e15, rng.uniform(0, 9), rng.uniform(0, 9)]),
    "tiny": lambda rng: rng.uniform(0, 1e-12),
    "offset": lambda rng: 1e7 + rng.uniform(0, 9),
}


def reachable(constraint, n, accepted=frozenset()):
    found, pending = {accepted}, [accepted]
    for selection in pending:
        new = {selection | {i} for i in constraint.candidates(selection, n)} - found
        found |= new
        pending += new
    return found


def total(constraint, costs, selection, objective, accepted=frozenset()):
    return math.fsum(
        [*[costs[i] for i in selection - accepted], constraint.stop_cost(selection, len(costs), objective)]
    )


def drawn(kind, seed, n=8):
    constraint = RANDOM_CONSTRAINTS[kind].draw(Draws(str(seed)), n, 3 if kind != "set_cover" else 7)
    if kind == "facility_location" and seed % 3 == 0:  # some clients are out of some facilities' reach
        return cg.FacilityLocation([[1e14 if d > 5 else d for d in row] for row in constraint.distances])
    return constraint


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("kind", RANDOM_CONSTRAINTS)
@pytest.mark.sweep(3)
def test_best_selection_equals_enumeration(kind, weights):
    rng = random.Random(kind + weights)
    for seed in range(12):
        constraint = drawn(kind, seed)
        options = reachable(constraint, 8)
        for objective in constraint.objectives:
            given = [WEIGHTS[weights](rng) for _ in range(8)]
            if objective == "max" and weights == "infinite":
                given = [-each for each in given]
            costs = given if objective == "min" else [-each for each in given]
            best = constraint.best_selection(given, objective)
            assert best in options
            assert constraint.stop_cost(best, 8, objective) < math.inf
            least = min(total(constraint, costs, each, objective) for each in options)
            assert total(constraint, costs, best, objective) == pytest.approx(least, rel=1e-11, abs=1e-24)


@pytest.mark.parametrize("quick_nodes", [0, 60])
@pytest.mark.parametrize("kind", ["graphic", "matching", "set_cover", "facility_location"])
def test_one_optimiser_serves_changing_costs_and_accepted_sets(kind, quick_nodes, monkeypatch):
    monkeypatch.setattr(highs, "QUICK_NODES", quick_nodes)
    rng, constraint = random.Random(0), drawn(kind, 3, n=9)
    objective = constraint.objectives[0]
    optimiser, starts = constraint.optimiser(objective), sorted(reachable(constraint, 9), key=sorted)
    for turn in range(40):
        costs = np.array([WEIGHTS[("positive", "negative", "offset")[turn % 3]](rng) for _ in range(9)])
        selection = accepted = rng.choice(starts)
        best = optimiser.solve(costs, accepted)
        for i in best.additions:
            assert i in constraint.candidates(selection, 9)
            selection |= {i}
        least = min(total(constraint, costs, each, objective, accepted) for each in reachable(constraint, 9, accepted))
        assert best.lower == best.cost == pytest.approx(least, rel=1e-11)


@pytest.mark.parametrize("kind", ["matching", "set_cover", "facility_location"])
def test_past_its_deadline_it_gives_a_selection_and_a_true_bound(kind):
    constraint, rng = RANDOM_CONSTRAINTS[kind].draw(Draws("late"), 60, 25), np.random.default_rng(0)
    objective = constraint.objectives[0]
    costs = rng.uniform(1, 9, 60) * (1 if objective == "min" else -1)
    late, optimum = constraint.optimiser(objective), constraint.optimiser(objective).solve(costs).cost
    late.deadline = -math.inf
    best = late.solve(costs)
    assert -math.inf < best.lower < optimum <= best.cost < math.inf
    assert best.cost == pytest.approx(total(constraint, costs, frozenset(best.additions), objective))


@pytest.mark.parametrize("kind", ["graphic", "matching", "set_cover", "facility_location"])
def test_least_selections_is_a_lower_bound(kind):
    for seed in range(10):
        constraint = drawn(kind, seed, n=9)
        assert 1 < constraint.least_selections(9) <= len(reachable(constraint, 9))


def test_a_huge_distance_does_not_drown_the_choice_among_free_facilities():
    assert cg.FacilityLocation([[1.2, 0.5, 1], [1e9, 0, 0.2]]).best_selection([0, 0], "min") == {0, 1}


def test_an_infinite_gain_is_taken():
    assert cg.SetCover([[1], [1]]).best_selection(np.array([-np.inf, 1], np.float32), "min") == {0}


def test_a_subclass_with_other_rules_is_not_solved_as_its_parent():
    @dataclasses.dataclass(frozen=True)
    class TwoAtMost(cg.FacilityLocation):
        def candidates(self, selection, n):
            return super().candidates(selection, n) if len(selection) < 2 else []

    assert len(TwoAtMost([[0, 9, 9], [9, 0, 9], [9, 9, 0]]).best_selection([1, 1, 1], "min")) == 2


@pytest.mark.parametrize(
    ("weights", "objective", "cause"),
    [([1], "min", "sets: has 2"), ([1, math.nan], "min", r"weights\[1\]"), ([1, 2], "max", "objective")],
)
def test_bad_arguments_are_named(weights, objective, cause):
    with pytest.raises(cg.CICSError, match=cause):
        cg.SetCover([[0], [1]]).best_selection(weights, objective)
