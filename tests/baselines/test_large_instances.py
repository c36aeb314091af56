"""The bound, paired scores, `replan` and `solve` where selections are too many to list."""

import copy
import dataclasses
import math
import pickle
import signal
import threading
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import samples
from brute_force import BruteForce, rational
from playing import played_cost, played_value

import cics_gym as cg
from cics_gym.baselines.heuristics.index_policy import IndexPolicy
from cics_gym.baselines.heuristics.replan import ReplanPolicy
from cics_gym.baselines.policies import make_policy
from cics_gym.baselines.simulation.episodes import sample_episodes
from cics_gym.baselines.simulation.walk import walk
from cics_gym.model.game import ACCEPT
from cics_gym.model.instance import as_instance
from cics_gym.problems.draws import Draws
from cics_gym.problems.instance_sets import make_problem
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.bounds.sampled_bound import sampled_bound

BEYOND_QUOTAS = ("graphic", "matching", "set_cover", "facility_location")


def drawn(env_id, seed=0, **options):
    return make_problem(env_id, **options).draw(Draws(str(seed)))


def small(seed, *arguments, **options):
    content = samples.instance(seed, *arguments, **options)
    return samples.rescaled(content, plus=-5) if seed % 4 == 0 else content


def z_score(estimate, truth):
    return (estimate.value - truth) / (estimate.stderr + 1e-9)


def assert_unbiased(scores):
    assert max(map(abs, scores)) < 4.5
    assert abs(sum(scores)) < 4 * math.sqrt(len(scores))


def test_the_sampled_bound_covers_the_exact_one():
    scores = []
    for seed in range(40):
        content = small(seed, constraints=(samples.CONSTRAINTS[seed % 8],))
        analysis = Analysis(as_instance(content))
        game, atoms = analysis.game, analysis.surrogates.atoms
        bound = sampled_bound(game, atoms, analysis.tables.first_state, game.start, seed, draws=200)
        scores.append(z_score(bound.signed(game.sign), BruteForce(rational(content)).bound()))
    assert_unbiased(scores)
    assert np.mean(np.abs(scores) < 1.96) >= 0.85


def test_a_lottery_that_no_draw_meets_shows_in_the_error():
    lottery = cg.PandoraBox([0, 1e9], [1 - 1e-8, 1e-8], 0)
    analysis = Analysis(cg.Instance([lottery], cg.Matching([[0, 1]]), "max"))
    bound = sampled_bound(analysis.game, analysis.surrogates.atoms, analysis.tables.first_state, (0,), draws=100)
    assert abs(z_score(bound, -10)) < 2


def test_a_rare_disaster_shows_in_the_error_only_if_it_cannot_be_avoided():
    edges = [(i, j) for i in range(8) for j in range(i)]
    boxes = [cg.PandoraBox([1 + i / 30, 3], [0.5, 0.5], 0.1) for i in range(28)]
    risky, safe = cg.PandoraBox([1, 1e6], [1 - 1e-5, 1e-5], 0.1), cg.PandoraBox([1], [1], 0.1)
    bridge, spare = (cg.Graphic([*edges, last]) for last in ((0, 99), (0, 1)))
    truth = cg.surrogate_bound(cg.Instance([*boxes, safe], bridge)).value + 10
    assert abs(z_score(cg.surrogate_bound(cg.Instance([*boxes, risky], bridge)), truth)) < 2
    assert cg.surrogate_bound(cg.Instance([*boxes, risky], spare)).stderr < 0.05


@pytest.mark.heavy
def test_a_lottery_shows_in_the_error_of_a_policy_and_a_large_component_does_not_hold_up_solve():
    plain = drawn("CICS-Matching-Large-v0", family="pandora")
    lottery = cg.PandoraBox([0, 1e6], [1 - 1e-5, 1e-5], 0.1)
    instance = cg.Instance([*plain.alternatives, lottery], cg.Matching([*plain.constraint.edges, (98, 99)]), "max")
    assert abs(z_score(cg.evaluate("index", instance), cg.evaluate("index", plain).value + 9.9)) < 2
    assert "too large to search" in cg.solve(instance).reason


def test_subclasses_are_solved_as_far_as_their_rules_allow():
    class Renamed(cg.SetCover):
        def best_selection(self, weights, objective):
            return super().best_selection(weights, objective)

    class Changed(cg.SetCover):
        def stop_cost(self, selection, n, objective):
            return super().stop_cost(selection, n, objective)

    plain = drawn("CICS-SetCover-Large-v0", n=70)
    stock = cg.solve(plain)
    renamed, changed = (
        cg.solve(cg.Instance(plain.alternatives, kind(plain.constraint.sets))) for kind in (Renamed, Changed)
    )
    assert (renamed.lower, renamed.upper) == pytest.approx((stock.lower, stock.upper))
    assert 0 < changed.lower < stock.lower < stock.upper <= changed.upper
    assert changed.action()[1] == "open"


@pytest.mark.parametrize(("name", "policy"), [("SetCover", "replan"), ("SetCover", "index"), ("SpanningTree", "index")])
def test_an_agent_can_be_copied_in_mid_episode(name, policy):
    env = gym.make(f"CICS-{name}-Large-v0")
    agent = cg.make_agent(policy, env)
    env.reset(seed=0)
    env.step(agent.predict(None)[0])
    assert copy.deepcopy(agent).predict(None) == pickle.loads(pickle.dumps(agent)).predict(None) == agent.predict(None)


@pytest.mark.parametrize(
    ("name", "n", "k", "published", "error"),
    [
        ("SpanningTree", 50, 19, 68.13, 0.08),
        ("Matching", 50, 12, 75.86, 0.13),
        ("SetCover", 50, 40, 86.54, 0.14),
        ("FacilityLocation", 30, 40, 72.26, 0.08),
    ],
)
@pytest.mark.heavy
def test_the_bound_agrees_with_figures_from_another_solver(name, n, k, published, error):
    env = gym.make(f"CICS-{name}-v0", n=n, k=k)
    env.reset(seed=1)
    bound = cg.surrogate_bound(env.unwrapped.instance)
    assert bound.stderr < error
    assert abs(bound.value - published) < 3 * math.hypot(error, bound.stderr)


@pytest.mark.parametrize("family", [*samples.FAMILIES, "chain"])
@pytest.mark.sweep(4)
def test_paired_losses_are_unbiased(family):
    scores = []
    for seed in range(8):
        content = small(seed, (family,), (samples.CONSTRAINTS[seed],))
        policy, reference = (
            ("random", "index", "commit", "replan")[(seed + len(family)) % 4],
            BruteForce(rational(content)),
        )
        truth = reference.sign * (played_value(policy, content) - reference.bound())
        scores.append(z_score(cg.loss_to_bound(policy, content, episodes=300, seed=seed), truth))
    assert_unbiased(scores)


def test_paired_losses_of_outside_policies_are_unbiased_even_if_they_end_illegally():
    def careless(observation, mask):
        return len(mask) - 1 if observation[3] > cut else int(mask.argmax())

    def batched(observations, masks):
        return [careless(*pair) for pair in zip(observations, masks, strict=True)]

    instance = drawn("CICS-SetCover-v0", n=4)
    largest = max(box.values[-1] for box in instance.alternatives)
    cut = 1.01 * instance.alternatives[0].values[0] / largest  # the fourth number is the first box's value
    exact = cg.evaluate(careless, instance)
    assert 0 < exact.illegal < 1
    for policy in (careless, cg.adapt(batched, batched=True)):
        loss = cg.loss_to_bound(policy, instance, episodes=500)
        assert abs(z_score(loss, exact.value - cg.surrogate_bound(instance).value)) < 4
        assert loss.illegal == pytest.approx(exact.illegal, abs=0.1)


def test_the_index_policy_on_chains_under_a_matroid_loses_nothing_in_every_episode():
    loss = cg.loss_to_bound("index", drawn("CICS-SpanningTree-Large-v0", family="chain"), episodes=50)
    assert abs(loss.value) < 1e-12


def test_replan_attains_the_bound_on_chains_under_a_matroid():
    for seed in range(40):
        content = small(seed, ("chain", "pandora"), samples.MATROIDS)
        assert played_value("replan", content) == pytest.approx(BruteForce(content).opt(), abs=1e-9)


def test_replan_is_legal_and_a_function_of_the_state_for_every_family_and_constraint():
    for seed in range(48):
        content = small(seed, constraints=(samples.CONSTRAINTS[seed % 8],))
        analysis = Analysis(as_instance(content))
        visits, other = walk(ReplanPolicy(analysis), 10**6), ReplanPolicy(Analysis(analysis.instance))
        for state, move, *_ in reversed(visits):
            assert move in analysis.game.moves(state)
            ((again, _),) = other.decide(state, None)
            assert again == move or again.slot == move.slot == ACCEPT  # the final acceptances may come in any order
        for policy in (other, ReplanPolicy(analysis, commitments="commit")):
            assert played_cost(policy) >= analysis.game.sign * BruteForce(content).opt() - 1e-9


def test_replan_avoids_infinite_values():
    risky, safe = cg.PandoraBox([0, math.inf], [0.9, 0.1], 0.1), cg.PandoraBox([5], [1], 0)
    instance = cg.Instance([risky, safe, risky, safe], cg.SetCover([[0], [0], [1], [1]]))
    assert cg.evaluate("replan", instance).value == pytest.approx(2 * (0.1 + 0.1 * 5))


def side_by_side(parts):
    field = parts[0].constraint.listed
    rows = [[f"{at}.{x}" for x in row] for at, each in enumerate(parts) for row in getattr(each.constraint, field)]
    order = np.random.default_rng(0).permutation(len(rows))
    alternatives = [alternative for each in parts for alternative in each.alternatives]
    constraint = dataclasses.replace(parts[0].constraint, **{field: [rows[i] for i in order]})
    return cg.Instance([alternatives[i] for i in order], constraint, parts[0].objective)


@pytest.mark.parametrize("kind", ["graphic", "transversal", "matching", "set_cover"])
@pytest.mark.heavy
def test_ten_disjoint_components_give_the_sum_of_their_values(kind):
    parts = [drawn("CICS-PBPI-v0", seed, n=5, k=2, constraint=kind) for seed in range(10)]
    whole = side_by_side(parts)
    solution, bound = cg.solve(whole), cg.surrogate_bound(whole)
    assert solution.exact
    assert solution.value == pytest.approx(sum(cg.solve(each).value for each in parts), abs=1e-9)
    assert bound.exact
    assert bound.value == pytest.approx(sum(cg.surrogate_bound(each).value for each in parts), abs=1e-9)
    assert cg.advise(whole)[0].value == pytest.approx(solution.value)
    assert abs(z_score(cg.loss_to_bound("opt", whole, episodes=30), whole.sign * (solution.value - bound.value))) < 4


def test_a_split_game_has_the_q_values_of_the_whole(monkeypatch):
    whole = side_by_side([drawn("CICS-PBPI-v0", seed, n=3, k=1, support=2, constraint="matching") for seed in (0, 1)])
    unsplit, looking = cg.solve(whole).q_values(), cg.evaluate("lookahead", whole).value
    monkeypatch.setattr("cics_gym.model.components.MOST_UNSPLIT", 0)
    solution = cg.solve(whole)
    assert len(solution._game.components) == 2
    assert solution.q_values() == pytest.approx(unsplit)
    assert -played_cost(solution.policy) == pytest.approx(solution.value)
    assert cg.evaluate("lookahead", whole).value == pytest.approx(looking)


@pytest.mark.parametrize("kind", BEYOND_QUOTAS)
def test_known_values_are_solved_exactly_at_any_size(kind):
    instance = drawn("CICS-PB-v0", n=100, k=30, constraint=kind, support=1)
    totals = [each.values[0] + instance.sign * each.cost for each in instance.alternatives]
    best = instance.constraint.best_selection(totals, instance.objective)
    expected = sum(totals[i] for i in best) + instance.constraint.stop_cost(best, 100, instance.objective)
    solution = cg.solve(instance)
    assert solution.exact
    assert cg.surrogate_bound(instance).exact
    assert solution.value == pytest.approx(expected) == instance.sign * played_cost(solution.policy)
    assert cg.advise(instance)[0].method == "exact"


@pytest.mark.heavy
def test_a_large_cover_gets_both_brackets_a_policy_and_a_move():
    instance = cg.instance_set("CICS-SetCover-Large-v0", "validation")[0]
    solution = cg.solve(instance)
    likely = solution.statistical
    assert solution.lower < likely.lower < likely.upper < min(solution.upper, 1.03 * likely.lower)
    assert (likely.policy_name, solution.exact) == ("replan", False)
    assert likely.lower < np.mean(sample_episodes(solution.policy, 20, seed=9).costs) * 1.1
    (advice,) = cg.advise(instance, {3: "accepted", 4: instance.alternatives[4].state_names[-1]})
    assert (advice.method, "may not be optimal" in advice.certainty) == ("sampled", True)
    assert advice.alternative != 3
    assert 0 <= advice.loss < 0.03 * advice.value < 0.03 * likely.upper
    (hurried,) = cg.advise(instance, time_limit=0)
    assert hurried.method == "bracket"


@pytest.mark.heavy
def test_the_statistical_bracket_holds_opt(monkeypatch):
    contents = [drawn("CICS-PBPI-v0", 1, n=5, constraint=kind).to_dict() for kind in BEYOND_QUOTAS]
    monkeypatch.setattr("cics_gym.theory.selections.MAX_LISTED_ALTERNATIVES", 0)
    monkeypatch.setattr("cics_gym.theory.bounds.sampled_bound.BOUND_WORK", 300)
    for content in contents:
        likely = cg.solve(content).statistical
        margin = 2 * likely.policy_value.stderr
        assert likely.lower - margin <= BruteForce(content).opt() <= likely.upper + margin


def test_long_histories_get_every_move_by_the_index_rule():
    rng = np.random.default_rng(0)
    boxes = [cg.PandoraBox(rng.uniform(0, 100, 2000).tolist(), [1 / 2000] * 2000, 1 + i) for i in range(5)]
    moves = cg.advise(cg.Instance(boxes))
    assert [each.alternative for each in moves] == np.argsort([cg.index(box) for box in boxes]).tolist()
    assert moves[0].loss == 0 < moves[1].loss


def test_q_values_from_the_bound_equal_searched_ones(monkeypatch):
    monkeypatch.setattr("cics_gym.solver.optimum.MOST_OUTCOMES_SOLVED", 0)
    for seed in range(20):
        content = small(seed, ("chain", "pandora"), samples.MATROIDS)
        assert cg.solve(content).q_values() == pytest.approx(BruteForce(content).q_values(), abs=1e-9)


def hard_cover():
    rng = np.random.default_rng(0)
    sets = [rng.choice(300, 12, replace=False).tolist() for _ in range(900)]
    return cg.Instance([cg.PandoraBox([1], [1], 0)] * 900, cg.SetCover(sets))


def test_a_time_limit_and_ctrl_c_reach_inside_an_integer_program():
    solution = cg.solve(instance := hard_cover(), time_limit=0.5)
    assert not solution.exact
    assert 1 < solution.lower < solution.upper < 300
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it otherwise
    threading.Timer(1.0, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        instance.constraint.best_selection([1] * 900, "min")


@dataclasses.dataclass(frozen=True)
class OddOnly(cg.Constraint):
    type, objectives = "odd", ("max",)

    def candidates(self, selection, n):
        return [i for i in range(1, n, 2) if i not in selection]

    def stop_cost(self, selection, n, objective):
        return 0.0

    def can_finish(self, selection, pool, n, objective):
        return True


@dataclasses.dataclass(frozen=True)
class SolvedOddOnly(OddOnly):
    step: int = 2

    def best_selection(self, weights, objective):
        return {i for i in range(1, len(weights), self.step) if weights[i] > 0}


def test_a_plug_in_needs_best_selection_only_for_large_sizes():
    box = cg.PandoraBox([0, 4], [0.5, 0.5], 1)
    assert cg.evaluate("replan", cg.Instance([box] * 4, OddOnly(), "max")).value == pytest.approx(2)
    with pytest.raises(cg.LimitError, match="best_selection"):
        cg.surrogate_bound(cg.Instance([box] * 70, OddOnly(), "max"))
    large = cg.Instance([box] * 70, SolvedOddOnly(), "max")
    assert abs(z_score(cg.surrogate_bound(large), 35)) < 4
    assert abs(cg.loss_to_bound("replan", large, episodes=5).value) < 1e-9
    with pytest.raises(cg.CICSError, match="rules do not allow"):
        cg.surrogate_bound(cg.Instance([box] * 70, SolvedOddOnly(step=1), "max"))


def test_a_walk_gives_up_early_only_on_trees_that_are_too_large():
    class Counting(IndexPolicy):
        asked = 0

        def decide(self, state, memory):
            Counting.asked += 1
            return super().decide(state, memory)

    assert walk(Counting(Analysis(drawn("CICS-SetCover-Large-v0"))), 50_000) is None
    assert Counting.asked < 10_000
    policies = [
        make_policy("commit", Analysis(drawn("CICS-PBPI-v0", seed, n=40, k=k, support=2)))
        for seed in range(4)
        for k in (3, 4)
    ]
    with mock.patch("cics_gym.baselines.simulation.walk.WALK_PATIENCE", 10**12):
        trees = [(policy, len(visits)) for policy in policies if (visits := walk(policy, 8000))]
    assert sum(size > 500 for _, size in trees) >= 2
    assert all(walk(policy, size) for policy, size in trees)
