import signal
import threading
from unittest import mock

import numpy as np
import pytest
import samples
from brute_force import BruteForce
from playing import played_cost, played_value
from solver_check import check_against_brute_force, check_bracket

import cics_gym as cg
from cics_gym.problems.draws import Draws
from cics_gym.problems.instance_sets import make_problem
from cics_gym.solver import optimum as solver
from cics_gym.theory import selections
from cics_gym.theory.bounds import potential_choice, representation


def drawn(env_id, seed=0, **options):
    return make_problem(env_id, **options).draw(Draws(str(seed)))


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_values_q_values_and_brackets_agree_with_brute_force(first, tier):
    for seed in range(first, first + 50, 1 if tier == "always" else 3):
        check_against_brute_force(seed)


@pytest.mark.parametrize("env_id", ["CICS-PBPI-v0", "CICS-PBOI-v0", "CICS-SpanningTree-v0", "CICS-Matching-v0"])
def test_deeper_searches_agree_with_brute_force_and_their_brackets_only_narrow(env_id):
    for seed in range(3):
        instance = drawn(env_id, seed, n=5, k=2, support=2)
        reference, widths = BruteForce(instance.to_dict()), []
        assert cg.solve(instance).value == pytest.approx(reference.opt(), abs=1e-9)
        for budget in (1, 10**4, 10**5, 10**6):
            with mock.patch.object(solver, "SEARCH_BUDGET", budget):
                check_bracket(reference, cut := cg.solve(instance, time_limit=0))
            widths.append(cut.upper - cut.lower)
        assert np.all(np.diff(widths) <= 1e-12)


@pytest.mark.parametrize(
    ("variant", "published"), [("increasing", 39.965301513671875), ("decreasing", 30.139556884765625)]
)
def test_mouselab_has_its_published_optimal_return(variant, published):
    (instance,) = cg.instance_set("CICS-Mouselab-v0", variant=variant)
    assert -cg.solve(instance).value == pytest.approx(published, abs=1e-10)


def test_a_mouselab_without_forks_is_an_additive_box_that_may_be_taken_early():
    (instance,) = cg.instance_set("CICS-Mouselab-v0", variant="constant", branching=[2], cost=0.5)
    box = cg.OptionalInspectionBox([-10, -5, 5, 10], [0.25] * 4, 0.5)
    assert cg.solve(instance).value == pytest.approx(BruteForce(cg.Instance([box, box]).to_dict()).opt())


def test_identical_alternatives_share_their_states():
    box = cg.PartialInspectionBox([0, 3, 9], [0.1, 0.3, 0.6], 2, 0.4)
    solution = cg.solve(cg.Instance([box] * 40, cg.Uniform(2)))
    assert solution.exact
    assert solution._solver.states_seen < 1000


def test_a_partition_is_the_sum_of_its_groups():
    instance = drawn("CICS-PBPI-v0", n=60, constraint="partition", k=2)
    halves = [cg.Instance(instance.alternatives[start : start + 30], cg.Uniform(2)) for start in (0, 30)]
    assert cg.solve(instance).value == pytest.approx(sum(cg.solve(half).value for half in halves), abs=1e-10)


def test_a_memory_limit_gives_a_bracket_and_refuses_q_values():
    solution = cg.solve(drawn("CICS-PBPI-v0", n=30, k=8), memory_limit=1e6)
    assert (solution.exact, solution.estimate.method) == (False, "bracket")
    assert "memory" in solution.reason
    assert solution.lower < solution.upper == solution.value < 1.02 * solution.lower
    with pytest.raises(cg.LimitError, match="memory"):
        solution.q_values()


@pytest.mark.parametrize("constraint", ["graphic", "transversal", "matching", "set_cover", "facility_location"])
@pytest.mark.heavy
def test_brackets_hold_when_selections_are_too_many_to_list(constraint, monkeypatch):
    monkeypatch.setattr(selections, "MAX_LISTED_ALTERNATIVES", 0)
    for seed in range(30):
        content = samples.instance(seed, constraints=(constraint,))
        content = samples.rescaled(content, plus=-5) if seed % 3 == 0 else content
        check_bracket(BruteForce(content), cg.solve(content))


@pytest.mark.parametrize("constraint", ["graphic", "linear", "set_cover", "matching"])
def test_a_sampled_bound_says_so_and_is_near_the_exact_one(constraint, monkeypatch):
    instance = drawn("CICS-PBPI-v0", constraint=constraint, n=6)
    exact = cg.surrogate_bound(instance)
    monkeypatch.setattr(representation, "MAX_RANKED_ALTERNATIVES", 0)
    monkeypatch.setattr(potential_choice, "MAX_JOINT_ATOMS", 0)
    sampled = cg.surrogate_bound(instance)
    assert exact.exact
    assert not sampled.exact
    assert 0 < abs(sampled.value - exact.value) < 4 * sampled.stderr


def test_the_bound_for_large_quotas_equals_the_one_for_small(monkeypatch):
    contents = [samples.instance(seed, constraints=("uniform", "partition"), n=7) for seed in range(60)]
    small = [cg.surrogate_bound(each).value for each in contents]
    monkeypatch.setattr(potential_choice, "MAX_SCRATCH", 0)
    assert [cg.surrogate_bound(each).value for each in contents] == pytest.approx(small, abs=1e-10)


def test_many_chains_are_solved_without_a_search():
    instance = drawn("CICS-PB-v0", n=3000, k=40)
    solution = cg.solve(instance)
    assert solution.exact
    assert solution.value == pytest.approx(cg.surrogate_bound(instance).value)


def test_ctrl_c_reaches_a_running_search():
    cg.solve(drawn("CICS-PBPI-v0"))  # compiled first, so that the signal lands in the search
    instance = drawn("CICS-PBPI-v0", n=60, k=15)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it otherwise
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        cg.solve(instance, time_limit=60)


def test_lookahead_is_optimal_on_chains_and_myopic_is_not():
    losses = []
    for seed in range(40):
        content = samples.instance(seed, ("chain", "pandora"), samples.MATROIDS, "min")
        assert played_value("lookahead", content) == pytest.approx(BruteForce(content).opt(), abs=1e-9)
        losses.append(played_value("myopic", content) - BruteForce(content).opt())
    assert max(losses) > 1e-3


def test_states_can_be_named_and_impossible_ones_are_refused():
    solution = cg.solve(cg.example_path("peeking-gap"))
    assert solution.action(["closed", "opened 2"]) == (0, "peek")
    assert solution.action(["closed", "opened inf"]) == (0, "open")
    assert played_cost(solution.policy) == 15 / 8
    for state in (["closed"], ["closed", "opened 3"], ["accepted", "accepted"], [0, 9]):
        with pytest.raises(cg.CICSError, match="state"):
            solution.q_values(state)
