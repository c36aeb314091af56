import math
from statistics import NormalDist

import pytest
from scipy import optimize, stats

import cics_gym as cg

LAWS = {"gamma": stats.gamma(2), "lognormal": stats.lognorm(1), "exponential": stats.expon(), "pareto": stats.pareto(3)}


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.parametrize("cost", [0.2, 0.003])
@pytest.mark.parametrize("name", LAWS)
def test_an_index_is_within_a_percent_of_that_by_integration(name, cost, objective):
    law = LAWS[name]

    def gain(index):
        side = {"ub": index} if objective == "min" else {"lb": index}
        return law.expect(lambda value: abs(value - index), **side) - cost

    expected = optimize.brentq(gain, law.support()[0] + 1e-6, law.isf(1e-6), xtol=1e-5)
    binned = cg.Distribution.from_continuous(law)
    assert (len(binned.values), binned.mean) == (50, pytest.approx(law.mean(), rel=1e-6))
    assert cg.index(cg.PandoraBox(binned.values, binned.probs, cost), objective=objective) == pytest.approx(
        expected, rel=0.01
    )


@pytest.mark.parametrize(
    ("law", "message"), [(stats.cauchy(), "so heavy"), (stats.gamma(-1), r"ppf\("), ([1], "a ppf")]
)
def test_a_law_without_a_mean_is_refused(law, message):
    with pytest.raises(cg.CICSError, match=f"^law: .*{message}"):
        cg.Distribution.from_continuous(law)


# Each law has the expected gain over a value `g` in closed form.
GAINS = {
    "normal": (stats.norm(), lambda g: stats.norm.pdf(g) - g * stats.norm.sf(g)),
    "exponential": (stats.expon(), lambda g: math.exp(-g)),
    "gamma": (stats.gamma(2), lambda g: (g + 2) * math.exp(-g)),
    "lognormal": (
        stats.lognorm(1),
        lambda g: math.exp(0.5) * stats.norm.sf(math.log(g) - 1) - g * stats.norm.sf(math.log(g)),
    ),
    "pareto": (stats.pareto(3), lambda g: 0.5 / g**2),
}


@pytest.mark.parametrize("name", GAINS)
def test_with_200_points_an_index_is_within_a_percent_at_costs_down_to_1e_8(name):
    law, gain = GAINS[name]
    binned, least = cg.Distribution.from_continuous(law, 200), max(law.support()[0], -9) + 1e-9
    for cost in (1e-2, 1e-4, 1e-6, 1e-8):
        box = cg.PandoraBox(binned.values, binned.probs, cost)
        best = optimize.brentq(lambda g, cost=cost: gain(g) - cost, least, 1e5)
        worst = optimize.brentq(lambda g, cost=cost: gain(g) + g - law.mean() - cost, least, 1e5)
        assert (cg.index(box, "max"), cg.index(box, "min")) == pytest.approx((best, worst), rel=0.01)


class NormalUpTo:
    """This is the standard normal, but for levels nearer to 0 or 1 than `least`, where it breaks down."""

    def __init__(self, least):
        self.least = least

    def ppf(self, level):
        return NormalDist().inv_cdf(level) if min(level, 1 - level) > self.least else math.inf

    def isf(self, level):
        return self.ppf(1 - level)


@pytest.mark.parametrize(("least", "last_value"), [(0, 7), (1e-13, 4)])
def test_a_law_that_breaks_down_far_out_is_binned_as_far_as_it_goes(least, last_value):
    binned = cg.Distribution.from_continuous(NormalUpTo(least), 200)
    assert binned.values[-1] == pytest.approx(last_value, abs=0.2)
    assert math.fsum(p * v**2 for v, p in zip(binned.values, binned.probs, strict=True)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("law", [stats.f(29, 18), stats.moyal(), stats.pearson3(-2), stats.powernorm(4.4)])
def test_scipys_laws_without_a_far_tail_keep_their_mean_with_200_points(law):
    binned = cg.Distribution.from_continuous(law, 200)
    assert math.fsum(p * v for v, p in zip(binned.values, binned.probs, strict=True)) == pytest.approx(
        law.mean(), abs=1e-6
    )


@pytest.mark.heavy
def test_the_default_keeps_its_values_and_warns_of_an_index_in_its_last_bin():
    binned = cg.Distribution.from_continuous(NormalDist())
    box = cg.PandoraBox(binned.values, binned.probs, 1e-8)
    for compute in (lambda: cg.index(box, "max"), lambda: cg.solve(cg.Instance([box] * 2))):
        with pytest.warns(cg.CICSWarning, match="last bin"):
            compute()
    assert binned.values[-1] == pytest.approx(3.91, abs=0.005)
    finer = cg.Distribution.from_continuous(NormalDist(), 200)
    assert cg.index(cg.PandoraBox(finer.values, finer.probs, 1e-8), "max") == pytest.approx(5.3045, rel=0.001)
