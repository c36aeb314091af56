import itertools
import random
from collections import defaultdict

import numpy as np
import pytest
import samples

import cics_gym as cg

GRID = np.linspace(-5, 45, 101)


def curve(weighted_laws):
    return sum(weight * np.minimum.outer(GRID, law.values) @ law.probs for weight, law in weighted_laws)


def committed(family, count=25):
    for seed in range(count):
        (alternative,) = cg.Instance([samples.alternative(random.Random(seed), family)]).alternatives
        yield from itertools.islice(cg.all_commitments(alternative), 6)


def received_and_due(commitment, trajectories):
    """Per state that is reached, the expected shares that it gets and its expected cost."""
    alternative, (choice,) = commitment.alternative, commitment.choices
    totals = defaultdict(lambda: np.zeros(2))
    for each in trajectories:
        for name, share in zip(each.states, each.shares, strict=False):
            state = alternative.state_names.index(name)
            totals[name] += each.prob * np.array([share, alternative.mdp.actions[state][choice[state]].cost])
    return totals.values()


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.parametrize("family", samples.FAMILIES)
def test_chain_shares_cover_each_cost_and_give_the_chains_surrogate(family, objective):
    sign = 1 if objective == "min" else -1
    for commitment in committed(family):
        trajectories = cg.cost_shares(commitment, objective)
        assert all(min(each.shares, default=0) >= 0 for each in trajectories)
        assert all(
            each.amortized.values == pytest.approx([each.value + sign * sum(each.shares)]) for each in trajectories
        )
        assert all(got == pytest.approx(due, abs=1e-10) for got, due in received_and_due(commitment, trajectories))
        mixed = curve([(each.prob, each.amortized) for each in trajectories])
        assert mixed == pytest.approx(curve([(1, cg.surrogate(commitment, objective))]), abs=1e-10)


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.parametrize("family", samples.FAMILIES)
def test_cost_sharing_cost_dominance_and_action_independence(family, objective):
    sign = 1 if objective == "min" else -1
    for commitment in committed(family):
        trajectories = cg.amortize(commitment, objective)
        assert all(
            each.amortized.mean == pytest.approx(each.value + sign * sum(each.shares), abs=1e-9)
            for each in trajectories
        )
        assert all(got <= due + 1e-9 for got, due in received_and_due(commitment, trajectories))
        mixed = curve([(each.prob, each.amortized) for each in trajectories])
        assert mixed == pytest.approx(curve([(1, cg.surrogate(commitment.alternative, objective))]), abs=1e-9)


def test_example_1_has_the_papers_shares():
    (mdp,) = cg.Instance.load(cg.example_path("water-filling")).alternatives
    shares = {each.states[-1]: each.shares[0] for rule in cg.all_commitments(mdp) for each in cg.cost_shares(rule)}
    assert shares == pytest.approx({"a": 4 / 3, "b": 0, "c": 1 / 2, "d": 0})


def test_an_action_independent_share_can_be_negative():
    (only,) = cg.amortize(cg.Commitment(samples.paper_example().coin_or_sure(), {"s": "sure"}))
    assert only.shares == pytest.approx([-0.5])


def test_the_coupling_exists_exactly_under_second_order_dominance():
    rng, coupled = random.Random(0), 0
    for _ in range(600):
        x, z = (cg.Distribution(**samples.law(rng, rng.randint(1, 6))) for _ in range(2))
        if rng.random() < 0.2:
            z = cg.Distribution([*z.values[:-1], "inf"], z.probs)
        if all(x.expected_min(y) <= z.expected_min(y) + 1e-12 for y in (*x.values, *z.values)):
            coupling, coupled = cg.dominance_coupling(x, z), coupled + 1
            assert all(law.mean <= value + 1e-9 for value, law in coupling.items())
            assert curve(zip(z.probs, coupling.values(), strict=True)) == pytest.approx(curve([(1, x)]), abs=1e-10)
        else:
            with pytest.raises(cg.NotApplicableError):
                cg.dominance_coupling(x, z)
    assert 100 < coupled < 500
