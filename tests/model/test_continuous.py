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
