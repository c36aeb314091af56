import math
import random

import brute_force
import pytest
import samples

import cics_gym as cg


def level_by_bisection(box):
    """The greatest `t` with `E[(t - X)+] <= cost`."""
    low, high = -100.0, 100.0
    for _ in range(80):
        t = (low + high) / 2
        shortfall = sum(p * max(t - x, 0) for x, p in zip(box.values, box.probs, strict=True))
        low, high = (t, high) if shortfall <= box.cost else (low, t)
    return low


def test_kappa_meets_its_definition():
    rng = random.Random(0)
    for _ in range(100):
        draws = sorted(rng.randint(1, 30) for _ in range(rng.randint(1, 8)))
        scale = cg.WeighingScale(draws, [1 / len(draws)] * len(draws), samples.cost(rng))
        mean, median = sum(draws) / len(draws), draws[(len(draws) - 1) // 2]
        assert cg.kappa(scale) == pytest.approx(mean / median + math.log(mean / level_by_bisection(scale), 2))


@pytest.mark.parametrize("rare", [1e-2, 1e-3])
def test_kappa_does_not_bound_the_pointwise_factor_of_halving(rare):
    scale = cg.WeighingScale([0, 1, 2, rare**-2], [0.25, 0.75 - rare - rare**2, rare, rare**2], 0.2)
    assert cg.kappa(scale) == pytest.approx(2.9, abs=0.03)
    assert cg.pointwise_factor(cg.commitment_for(scale, "halving")) > 0.4 / rare


@pytest.mark.parametrize(
    ("values", "probs", "cost"),
    [([0, 4], [0.25, 0.75], 0), ([0, 4], [0.5, 0.5], 1), ([1, "inf"], [0.75, 0.25], 1), (["inf"], [1], 1)],
)
def test_kappa_can_be_infinite(values, probs, cost):
    assert cg.kappa(cg.WeighingScale(values, probs, cost)) == math.inf


@pytest.mark.parametrize("n", [2, 5, 20])
def test_the_hard_box_has_the_papers_backup_index(n):
    box = cg.OptionalInspectionBox([1, n**3], [1 - n**-2, n**-2], n - 1)
    assert cg.backup_index(box) == pytest.approx(1 + n**2 / (n + 1))


def test_the_backup_index_is_where_the_local_game_stops_being_flat():
    rng, degenerate = random.Random(1), 0
    for _ in range(100):
        spec = samples.alternative(rng, "optional_inspection")
        box = cg.OptionalInspectionBox(spec["values"], spec["probs"], spec["cost"])
        backup, mean = cg.backup_index(box), box.distribution.mean
        degenerate += backup == mean
        assert backup == pytest.approx(min(level_by_bisection(box), mean), abs=1e-9)
        assert brute_force.local_game(spec, backup, "max") == pytest.approx(mean)
        assert brute_force.local_game(spec, backup + 1e-3, "max") > mean + 1e-6
    assert 10 < degenerate < 90


@pytest.mark.parametrize(
    ("function", "given", "error", "message"),
    [
        (cg.kappa, cg.PandoraBox([1], [1], 1), cg.CICSError, "scale: expected a WeighingScale, got PandoraBox"),
        (cg.kappa, cg.WeighingScale([-1, 3], [0.5, 0.5], 1), cg.NotApplicableError, "scale: values: .* negative"),
        (cg.kappa, cg.WeighingScale([0], [1], 1), cg.NotApplicableError, "scale: values: .* all are 0"),
        (cg.backup_index, {}, cg.CICSError, "box: expected an OptionalInspectionBox, got dict"),
        (cg.backup_index, cg.OptionalInspectionBox([1, "inf"], [0.5, 0.5], 1), cg.CICSError, "box: values: .*'inf'"),
    ],
)
def test_bad_input_names_the_field_and_the_cause(function, given, error, message):
    with pytest.raises(error, match=message):
        function(given)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cg.index(3), "expected an alternative"),
        (lambda: cg.cost_shares("box"), "expected an alternative"),
        (lambda: cg.local_factor(cg.PandoraBox([1], [1], 1)), "commitment: expected a Commitment"),
        (lambda: cg.pointwise_factor(cg.PandoraBox([1], [1], 1)), "commitment: expected a Commitment"),
        (lambda: cg.Distribution.mixture([(w, cg.Distribution([w], [1])) for w in (2, -1)]), "a weight is negative"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(call, message):
    with pytest.raises(cg.CICSError, match=message):
        call()
