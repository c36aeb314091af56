import math
import random

import numpy as np
import pytest
import samples

import cics_gym as cg
from cics_gym.baselines.committing.rules.optional_inspection import semilocal_alpha

PHI = (1 + math.sqrt(5)) / 2
paper = samples.paper_example()


def drawn(family, count):
    for seed in range(count):
        yield cg.Instance([samples.alternative(random.Random(seed), family)]).alternatives[0]


def additive(parts, count):
    for seed in range(count):
        rng = random.Random(seed)
        yield cg.AdditiveBox([{**samples.law(rng, 2), "cost": samples.cost(rng)} for _ in range(parts)])


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.parametrize("family", samples.FAMILIES)
def test_the_local_factor_is_the_best_that_meets_the_definition(family, objective):
    sign = 1 if objective == "min" else -1
    for alternative in drawn(family, 12):
        free = cg.surrogate(alternative, objective)
        for commitment in cg.all_commitments(alternative):
            chain, factor = cg.surrogate(commitment, objective), cg.local_factor(commitment, objective)
            assert sign * factor <= sign * cg.pointwise_factor(commitment, objective) + 1e-12

            def holds(alpha, chain=chain, free=free):
                ys = np.maximum(0, [0, *free.values, *np.divide(chain.values, alpha)])
                own, best = (
                    np.minimum.outer(sign * at, sign * np.array(law.values)) @ law.probs
                    for at, law in ((alpha * ys, chain), (ys, free))
                )
                return np.all(own <= alpha * best + 1e-11 * alpha**sign)

            if 0 < factor < math.inf:
                assert holds(factor)
            if abs(factor - 1) > 1e-3:
                assert not holds(min(max(factor * (1 - sign * 1e-4), 1e-3), 1e3))


@pytest.mark.parametrize(
    ("rule", "family", "promised"),
    [("peek-sqrt2", "partial_inspection", math.sqrt(2)), ("local-hedging", "optional_inspection", 4 / 3)],
)
def test_local_rules_keep_their_factor(rule, family, promised):
    factors = [cg.local_factor(cg.commitment_for(box, rule)) for box in drawn(family, 1500)]
    assert 1.15 < max(factors) <= promised + 1e-9


@pytest.mark.parametrize(
    ("rule", "parts", "promised"),
    [
        ("root-dominant", 2, 2),
        ("root-dominant", 4, 2),
        ("static-order", 2, PHI),
        ("static-order", 3, 3),
        ("static-order", 4, 3),
    ],
)
def test_additive_rules_keep_their_pointwise_factor(rule, parts, promised):
    factors = [cg.pointwise_factor(cg.commitment_for(box, rule)) for box in additive(parts, 200)]
    assert 1.1 < max(factors) <= promised + 1e-9


def test_root_dominant_has_the_least_index_and_static_order_the_least_of_any_order():
    for box in additive(3, 40):
        assert cg.index(cg.commitment_for(box, "root-dominant")) == pytest.approx(cg.index(box))
        static = [each for each in cg.all_commitments(box) if len(set(each.rules()[0][1].values())) <= 2]
        assert cg.index(cg.commitment_for(box, "static-order")) == pytest.approx(min(map(cg.index, static)))


def test_peek_sqrt2_opens_whenever_opening_dominates():
    dominated = 0
    for box in drawn("partial_inspection", 300):
        opening, peeking = (cg.index(cg.Commitment(box, {"closed": action})) for action in ("open", "peek"))
        if opening <= peeking:
            dominated += 1
            assert cg.local_factor(cg.commitment_for(box, "peek-sqrt2")) == pytest.approx(1)
    assert dominated > 30


@pytest.mark.parametrize("objective", ["min", "max"])
def test_the_best_mixture_beats_every_other(objective):
    sign = 1 if objective == "min" else -1
    for box in drawn("optional_inspection", 25):
        best = cg.local_factor(cg.commitment_for(box, "best-local", objective), objective)
        for p in np.linspace(0, 1, 21):
            other = cg.Commitment(box, {"closed": {"grab": p, "open": 1 - p}})
            assert sign * best <= sign * cg.local_factor(other, objective) + 1e-9


def test_the_hard_box_has_a_best_local_factor_of_0_537():
    box = paper.hard_box(20)
    assert cg.surrogate(box, "max").values == pytest.approx([1 + 400 / 21, 400])
    assert cg.local_factor(cg.commitment_for(box, "best-local", "max"), "max") == pytest.approx(0.537, abs=5e-4)
    assert cg.semilocal_range(box, 0.536, 0) is not None
    assert cg.semilocal_range(box, 0.538, 0) is None


def test_every_box_is_semilocal_at_the_papers_chance():
    for box in [*drawn("optional_inspection", 300), *map(paper.hard_box, (2, 3, 20, 500))]:
        low, high = cg.semilocal_range(box, 0.6814, 0.1)
        if cg.index(cg.Commitment(box, {"closed": "open"}), "max") > box.distribution.mean + 1e-9:
            share = box.cost / box.distribution.mean
            assert low - 1e-9 <= semilocal_alpha(share) * share <= high + 1e-9


def test_the_semilocal_constant_is_0_5814_and_not_0_582():
    assert min(map(semilocal_alpha, np.linspace(0, 1, 20001))) - 0.1 == pytest.approx(0.58141, abs=5e-6)


def test_plain_approximations_compose_to_an_exponential_gap():
    mdp = paper.coin_or_sure()
    sure = cg.Commitment(mdp, {"s": "sure"})
    assert all(cg.optimality_curve(sure, y) <= 2 * cg.optimality_curve(mdp, y) for y in np.linspace(0, 3, 13))
    assert cg.local_factor(sure) == math.inf
    for n in (1, 4, 12):
        copies = cg.Instance([mdp] * n)
        assert cg.evaluate(cg.CommittingPolicy([sure] * n), copies).value / cg.solve(copies).value == pytest.approx(
            2**n
        )


def bisect(rising, target):
    low, high = -100.0, 100.0
    for _ in range(80):
        low, high = (middle, high) if rising(middle := (low + high) / 2) <= target else (low, middle)
    return low


def test_the_weighing_scale_surrogate_is_the_value_clipped_to_its_two_indices_or_else_the_mean():
    kinds = set()
    for scale in drawn("weighing_scale", 150):
        x, p = np.array(scale.distribution.values), np.array(scale.distribution.probs)
        g = bisect(lambda t, x=x, p=p: np.maximum(t - x, 0) @ p, scale.cost)
        h = -bisect(lambda t, x=x, p=p: np.maximum(x + t, 0) @ p, scale.cost)
        expected = np.clip(x, g, h) if g <= x @ p else np.full(len(x), x @ p)
        kinds.add(bool(g <= x @ p))
        for y in np.linspace(0, 22, 23):
            assert cg.optimality_curve(scale, y) == pytest.approx(np.minimum(y, expected) @ p, abs=1e-9)
    assert kinds == {True, False}


def test_halving_on_the_uniform_distribution_ends_at_9_6_3_and_1():
    law = cg.Distribution.from_quantiles(lambda level: 10 * level, 40)
    halving = cg.commitment_for(cg.WeighingScale(law.values, law.probs, 0.1), "halving", thresholds=(8, 2))
    ends = sorted((each.value, each.prob) for each in cg.cost_shares(halving))
    assert np.array(ends) == pytest.approx(np.array([(1, 0.2), (3, 0.2), (6, 0.4), (9, 0.2)]))


def test_halving_ends_when_weighing_is_free_and_the_least_value_is_0():
    halving = cg.commitment_for(cg.WeighingScale([0, 1e-9, 1, 2], [0.1, 0.1, 0.4, 0.4], 0), "halving")
    assert sorted(each.value for each in cg.cost_shares(halving)) == [0, 1e-9, 1, 2]


@pytest.mark.parametrize("small", [1e-2, 1e-3, 1e-4])
def test_atoms_break_halvings_pointwise_bound_but_not_its_local_factor(small):
    scale = cg.WeighingScale([0, 1, 2, small**-2], [0.25, 0.75 - small - small**2, small, small**2], 0.2)
    halving = cg.commitment_for(scale, "halving")
    assert cg.pointwise_factor(halving) == pytest.approx(0.5 / small, rel=0.05)
    assert cg.local_factor(halving) < 2.5


def test_the_lower_bound_familys_best_pointwise_factor_grows():
    factors = [paper.best_pointwise_factor(paper.heavy_tailed_scale(k, points=5)) for k in (2, 3, 4)]
    assert np.all(np.diff(factors) > 0.5)
