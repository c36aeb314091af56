"""The compiled copies of policies, against the plain ones on the same hidden draws."""

import random

import numpy as np
import pytest
import samples
from plain_frugal import PLAIN

import cics_gym as cg
from cics_gym.baselines.heuristics.frugal import frugal_algorithm
from cics_gym.baselines.heuristics.index_policy import IndexPolicy
from cics_gym.baselines.policies import make_policy
from cics_gym.baselines.simulation.episodes import sample_episodes
from cics_gym.model.instance import as_instance
from cics_gym.problems.draws import Draws
from cics_gym.problems.instance_sets import make_problem
from cics_gym.problems.random_constraints import RANDOM_CONSTRAINTS
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.approximate_potentials import ForestPotential


def steps_but_stops(played):
    return [own[own[:, 0] >= 0].tolist() for own in np.split(played.steps, played.first[1:-1])]


@pytest.mark.parametrize("algorithm", PLAIN)
def test_frugal_picks(algorithm):
    kind, rng = "facility_location" if algorithm == "greedy-star" else "set_cover", random.Random(0)
    for seed in range(150):
        constraint = RANDOM_CONSTRAINTS[kind].draw(Draws(str(seed)), 12, 9)
        weights = [rng.choice([rng.randint(-1, 4), rng.uniform(0, 9)]) for _ in range(12)]
        assert frugal_algorithm(constraint, algorithm).picks(weights) == list(PLAIN[algorithm](constraint, weights))


@pytest.mark.parametrize("kind", ["graphic", "matching", "set_cover", "facility_location"])
def test_frugal_episodes(kind, monkeypatch):
    policies = []
    for seed in range(12):
        content = samples.instance(seed, [f for f in samples.FAMILIES if f != "optional_inspection"], (kind,), n=8)
        analysis = Analysis(as_instance(samples.rescaled(content, plus=-3) if seed % 3 == 0 else content))
        algorithm = "primal-dual" if kind == "set_cover" and seed % 2 else None
        policies += [IndexPolicy(analysis, None, algorithm), cg.CommittingPolicy("commit", algorithm).build(analysis)]
    compiled = [sample_episodes(policy, 20, seed=0) for policy in policies]
    monkeypatch.setattr(IndexPolicy, "compiled_episodes", lambda *_: None)
    for policy, played in zip(policies, compiled, strict=True):
        plain = sample_episodes(policy, 20, seed=0)
        assert played.costs == pytest.approx(plain.costs)
        assert steps_but_stops(played) == steps_but_stops(plain)


@pytest.mark.parametrize("name", ["lookahead", "myopic", "index"])
@pytest.mark.heavy
def test_episodes_under_quotas(name, monkeypatch):
    for seed in range(30):
        content = samples.instance(seed, constraints=("uniform", "partition"), n=7)
        policy = make_policy(name, Analysis(as_instance(content)))
        plain = sample_episodes(policy, 20, seed, scored=True)
        with monkeypatch.context() as patch:
            patch.setattr("cics_gym.baselines.simulation.compiled.LEAST_COMPILED", 0)
            patch.setattr(policy, "decide", None)
            compiled = sample_episodes(policy, 20, seed, scored=True)
        assert compiled.scores == pytest.approx(plain.scores)
        assert compiled.costs == pytest.approx(plain.costs)
        assert steps_but_stops(compiled) == steps_but_stops(plain)


@pytest.mark.parametrize("objective", ["min", "max"])
def test_sampled_forest_advantages_approach_the_exact_ones(objective, monkeypatch):
    monkeypatch.setattr("cics_gym.theory.bounds.approximate_potentials.POTENTIAL_SAMPLES", 20_000)
    analysis, rng = (
        Analysis(make_problem("CICS-SpanningTree-v0", objective=objective).draw(Draws("0"))),
        random.Random(0),
    )
    game, state = analysis.game, analysis.game.start
    sampled = ForestPotential(game, analysis.surrogates.atoms, analysis.tables.first_state)
    while state is not None:
        moves = game.moves(state)
        assert sampled.advantages(state, moves) == pytest.approx(analysis.potential.advantages(state, moves), abs=0.08)
        state = rng.choice(game.step(state, rng.choice(moves[:-1] or moves)).successors)[0]
