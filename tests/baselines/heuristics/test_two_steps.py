"""`lookahead-2` against a search that is written out plainly."""

import pytest
from brute_force import BruteForce

import cics_gym as cg
from cics_gym.baselines.policies import make_policy
from cics_gym.theory.analysis import Analysis


@pytest.mark.parametrize("family", ["PBPI", "PBOI", "APB", "WS"])
def test_its_moves_are_the_best_of_a_full_search_two_moves_deep(family):
    for instance in cg.instance_set(f"CICS-{family}-Hard-v1", "validation")[:3]:
        analysis = Analysis(instance)
        game, policy = analysis.game, make_policy("lookahead-2", analysis)

        def after(state, move, depth, game=game, bound=analysis.potential.value):
            cost, successors = game.step(state, move)
            if depth == 1:
                return cost + sum(p * bound(to) for to, p in successors)
            return cost + sum(p * min(after(to, each, 1) for each in game.moves(to)) for to, p in successors if to)

        state = game.start
        while state is not None:
            ((move, _),) = policy.decide(state, None)
            assert after(state, move, 2) == pytest.approx(min(after(state, each, 2) for each in game.moves(state)))
            state = game.step(state, move).successors[-1][0]


def test_it_is_optimal_on_chains_and_is_not_in_the_portfolio():
    instance = cg.instance_set("CICS-Chain-v0", "validation", n=4)[0]
    assert cg.evaluate("lookahead-2", instance).value == pytest.approx(BruteForce(instance.to_dict()).opt())
    hard = cg.instance_set("CICS-PBPI-Hard-v1", "validation")[:5]
    assert sum(cg.evaluate("lookahead-2", x).value - cg.evaluate("portfolio", x).value for x in hard) < 0
