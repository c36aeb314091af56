"""The solver against brute force on one seeded instance. The tests run a few, and a script runs thousands."""

import random
from unittest import mock

import pytest
import samples
from brute_force import TAKEN, BruteForce
from playing import played_cost

import cics_gym as cg
from cics_gym.model.game import ACCEPT, STOP, Game
from cics_gym.solver import optimum as solver


def check_against_brute_force(seed):
    content = samples.instance(seed, n=4 if seed % 10 == 0 else None)
    content = samples.rescaled(content, plus=-5) if seed % 7 == 0 else content
    reference, solution = BruteForce(content), cg.solve(content)
    assert solution.exact
    assert solution.value == pytest.approx(reference.opt(), abs=1e-9)
    check_along_an_episode(reference, solution, random.Random(seed))
    for budget in (1, 3_000, 20_000):
        with mock.patch.object(solver, "SEARCH_BUDGET", budget):
            check_bracket(reference, cg.solve(content, time_limit=0))
    check_bracket(reference, cg.solve(content, memory_limit=0))


def check_bracket(reference, cut):
    assert cut.lower - 1e-9 <= reference.opt() <= cut.upper + 1e-9
    assert cut.exact == (cut.reason is None) == (cut.lower == cut.upper)
    assert played_cost(cut.policy) <= reference.sign * cut.value + 1e-9


def check_along_an_episode(reference, solution, rng):
    game, theirs = Game(solution.instance), list(reference.start)
    state = game.start
    while state is not None:
        expected = reference.q_values(tuple(theirs))
        best = (min if reference.sign > 0 else max)(expected.values())
        assert solution.q_values(state) == pytest.approx(expected, abs=1e-9)
        assert solution.state_value(state) == pytest.approx(best, abs=1e-9) == expected[solution.action(state)]
        move = rng.choice(game.moves(state))
        successors, (i, name) = game.step(state, move).successors, game.name(move)
        outcome = rng.randrange(len(successors))
        if move != STOP:
            theirs[i] = TAKEN if move.slot == ACCEPT else reference.menu(i, theirs[i])[name][1][outcome][0]
        state = successors[outcome][0]
