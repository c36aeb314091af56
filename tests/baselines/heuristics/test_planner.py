"""The planner's outside options are those of brute force, and with the true curves its moves are `lookahead`'s."""

import math
import random

import numpy as np
import pytest
import samples
from brute_force import BruteForce

import cics_gym as cg
from cics_gym.baselines.heuristics.lookahead import LookaheadPolicy
from cics_gym.baselines.planner import planner
from cics_gym.baselines.planner.planner import Curves, Planner
from cics_gym.baselines.planner.policy import PlannerPolicy
from cics_gym.baselines.planner.quotas import quota_options
from cics_gym.baselines.policy import RandomPolicy
from cics_gym.baselines.simulation.walk import walk
from cics_gym.theory.analysis import Analysis

HUGE = 1e6


def true_options(judge, accepted, weights):
    """The best completion without each alternative, less the best with it for free, among what the rules can reach."""
    reached = {accepted}
    for _ in range(judge.n):
        reached |= {each | {i} for each in reached for i in range(judge.n) if judge.may_add(each, i)}
    costs = {each: judge.final_cost(each) + sum(weights[i] for i in each - accepted) for each in reached}

    def least(i, has_it):
        return min((cost for each, cost in costs.items() if (i in each) == has_it), default=math.inf)

    members = [i for i in range(judge.n) if judge.may_add(accepted, i)]
    return (
        members,
        [least(i, False) - least(i, True) + weights[i] for i in members],
        costs[accepted] - min(costs.values()),
    )


def check_options(content, seed, find=None, error=1e-6):
    judge, instance, rng = BruteForce(content), cg.Instance.from_dict(content), random.Random(seed)
    own, accepted = Planner(instance.constraint, instance.n, instance.objective), frozenset()
    while any(judge.may_add(accepted, i) for i in range(judge.n)):
        weights = [rng.uniform(0.1, 9) * judge.sign + (judge.sign < 0) for _ in range(judge.n)]
        members, options, stop_loss = true_options(judge, accepted, weights)
        drawn = np.array(weights)[None, members, None]
        found, found_stop = find(accepted, drawn) if find else own.option_finder(accepted, HUGE)[2](drawn)
        assert found.ravel().clip(max=1e3) == pytest.approx(np.clip(options, None, 1e3), abs=error)
        assert stop_loss == math.inf or (found_stop.item() > 1e-9) == (stop_loss > 1e-9)
        accepted |= {rng.choice(members)}


@pytest.mark.parametrize("kind", samples.CONSTRAINTS[2:])
def test_listed_outside_options_are_those_of_brute_force(kind):
    for seed in range(15):
        check_options(samples.instance(seed, ["pandora"], [kind], n=6), seed)


@pytest.mark.parametrize("objective", ["min", "max"])
def test_so_are_those_of_a_quota_of_kruskals_algorithm_and_of_a_solver(objective, monkeypatch, tier):
    monkeypatch.setattr(planner, "FEW_ALTERNATIVES", 0)
    monkeypatch.setattr(planner, "selections_of", lambda *_: None)
    for seed in range(6):
        for kind in ("graphic", "transversal", "linear"):
            check_options(samples.instance(seed, ["pandora"], [kind], objective, n=6), seed)
        content, cap = samples.instance(seed, ["pandora"], ["uniform"], objective, n=5), HUGE * (objective == "min")
        k = content["constraint"]["k"]
        check_options(content, seed, lambda accepted, drawn, k=k, cap=cap: quota_options(k - len(accepted), cap, drawn))


@pytest.mark.parametrize(
    ("rule", "objective"),
    [
        ({"type": "matching", "edges": [[0, 1], [1, 2], [1, 3], [3, 4], [4, 5], [3, 6]]}, "max"),
        ({"type": "set_cover", "sets": [[0], [0, 1], [1], [1, 2], [2, 3], [2], [3]]}, "min"),
        ({"type": "facility_location", "distances": [[1, 9, 4], [8, 2, 3]]}, "min"),
    ],
)
def test_messages_are_exact_on_a_tree_and_the_local_search_between_two_sites(rule, objective, monkeypatch):
    monkeypatch.setattr(planner, "FEW_ALTERNATIVES", 0)
    boxes = [{"type": "pandora", "values": [1], "probs": [1], "cost": 0}] * len(list(rule.values())[1])
    for seed in range(6):
        check_options(
            {"version": 1, "objective": objective, "constraint": rule, "alternatives": boxes}, seed, error=0.02
        )


@pytest.mark.parametrize("kind", samples.CONSTRAINTS)
def test_with_the_true_curves_each_loss_is_the_advantage_and_the_move_is_lookaheads(kind):
    for seed in range(8):
        analysis = Analysis(cg.Instance.from_dict(samples.instance(seed, constraints=[kind], n=3)))
        game, curves = analysis.game, Curves.of(analysis.tables, analysis.surrogates)
        assert np.prod([max(np.subtract(*analysis.surrogates.atoms[1::-1])[a:b]) for a, b in spans(analysis)]) <= 256
        own, theirs, width = (
            PlannerPolicy(analysis),
            LookaheadPolicy(analysis),
            analysis.tables.slot.max(initial=-1) + 2,
        )
        for state in list(dict.fromkeys(visit.state for visit in walk(RandomPolicy(analysis), 10**5)))[::7]:
            moves, accepted = game.moves(state), np.array([state]) < 0
            planned = Planner(game.constraint, 3, game.instance.objective)
            losses = planned.losses(curves, analysis.table_states(state)[None], accepted, width)[0]
            found = [losses[-1 if i < 0 else i * width + slot % width] for i, slot in moves]
            assert found == pytest.approx(analysis.potential.advantages(state, moves), abs=1e-7)
            assert own.decide(state, None) == theirs.decide(state, None)


def spans(analysis):
    return zip(analysis.tables.first_state[:-1], analysis.tables.first_state[1:], strict=True)


def test_an_infinite_value_is_never_accepted():
    risky = cg.PandoraBox([0, math.inf], [0.5, 0.5], cost=0.1)
    for constraint in (cg.Uniform(1), cg.SetCover([[0], [0, 1], [0, 1]])):
        instance = cg.Instance([risky, risky, cg.PandoraBox([4, 6], [0.5, 0.5], cost=1)], constraint)
        assert cg.evaluate("sampled-lookahead", instance).value == pytest.approx(
            cg.evaluate("lookahead", instance).value
        )


@pytest.mark.parametrize("name", ["SpanningTree", "Matching", "SetCover", "FacilityLocation"])
@pytest.mark.sweep(2)
def test_under_a_large_constraint_a_move_does_not_depend_on_the_batch_and_play_nears_the_bound(name):
    analysis = Analysis(instance := cg.instance_set(f"CICS-{name}-Large-v0", "validation", n=16)[0])
    rng, states = random.Random(0), [analysis.game.start]
    while len(states) < 12:
        move = rng.choice([each for each in analysis.game.moves(states[-1]) if each.alternative >= 0])
        states.append(analysis.game.step(states[-1], move).successors[-1][0])
    points = [(state, None) for state in states]
    assert PlannerPolicy(analysis).decide_many(points) == [PlannerPolicy(analysis).decide(*each) for each in points]
    loss = cg.loss_to_bound("sampled-lookahead", instance, episodes=30)
    assert loss.value - 3 * loss.stderr < 0.02 * abs(cg.surrogate_bound(instance).value)
