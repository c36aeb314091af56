import gymnasium as gym
import numpy as np
import pytest
import torch
from made_cases import RULES, dependent, drawn_from, stepped_returns, twins
from replay_settings import coverage, simulated
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

import cics_gym as cg
from cics_gym.baselines.registry import POLICIES
from cics_gym.evaluation.backtests.figures import Dependence, half_width, saving_against, stderr_over
from cics_gym.evaluation.backtests.promise import check_promise

CASES = dependent(0)


def replay(cases=CASES, **options):
    return gym.make("CICS-Replay-v0", cases=cases, **options)


def assert_is_mean_return(estimate, returns, sign=1):
    assert (estimate.method, estimate.episodes) == ("sampled", len(returns))
    assert estimate.value == pytest.approx(-sign * returns.mean(), rel=1e-12)
    assert estimate.stderr == pytest.approx(returns.std(ddof=1) / np.sqrt(len(returns)))


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.parametrize("name", [*RULES, "myopic"])
def test_a_named_policy_pays_the_mean_return_of_stepping(name, objective):
    env = replay(cases := dependent(0, objective=objective))
    agent = cg.make_agent(name, env)
    returns = stepped_returns(env, lambda seen, mask: agent.predict(seen, action_masks=mask)[0], len(cases))
    assert_is_mean_return(cg.backtest(name, cases, cases), returns, cases.sign)
    assert cg.backtest(agent, cases, cases) == cg.backtest(name, cases, cases)


def network():
    torch.manual_seed(0)
    return torch.nn.Linear(replay().observation_space.shape[0], 9)


def greedy(module):
    def choose(observation, mask):
        with torch.no_grad():
            return np.where(mask, module(torch.as_tensor(observation, dtype=torch.float32)), -np.inf).argmax(axis=-1)

    return choose


def test_every_form_of_a_policy_pays_the_mean_return_of_stepping():
    module = network()
    returns = stepped_returns(replay(), greedy(module), len(CASES))
    for policy in (greedy(module), cg.adapt(greedy(module), batched=True), module):
        assert_is_mean_return(cg.backtest(policy, CASES, CASES), returns)


def test_wrappers_are_applied_and_left_in_mid_episode_as_they_were():
    env = gym.wrappers.TransformObservation(replay(), lambda seen: -9 * seen, None)
    choose = greedy(network())
    returns = stepped_returns(env, choose, len(CASES))
    env.reset(options={"case": 3})
    env.step(0)
    assert_is_mean_return(cg.backtest(choose, CASES, CASES, env=env), returns)
    assert cg.backtest(choose, CASES, CASES).value != pytest.approx(-returns.mean())
    assert env.step(1)[1] == -CASES.outcomes[3, 0]
    with pytest.raises(cg.CICSError, match="remove the step limit"):
        cg.backtest(choose, CASES, CASES, env=replay(max_episode_steps=1))


def test_an_sb3_model_plays_in_its_own_normalised_environment():
    env = VecNormalize(cg.SB3VecEnv("CICS-Replay-v0", 7, cases=CASES, observation="index"), gamma=1)
    model = MaskablePPO(cg.EquivariantPolicy, env, n_steps=8, batch_size=56, n_epochs=1, seed=0).learn(56)

    def choose(seen, mask):
        return model.predict(env.normalize_obs(seen), deterministic=True, action_masks=mask)[0]

    assert_is_mean_return(cg.backtest(model, CASES, CASES), stepped_returns(replay(observation="index"), choose, 60))


def test_a_value_that_training_never_saw_is_shown_and_paid_as_recorded(request):
    train, test, shown = twins(), cg.Cases([[1.5, 1], [17, 16]], 1), []

    def watching(observation, mask):
        shown.append(observation[3].item())
        return 0 if mask[0] else 1

    def rule(instance, states, legal):
        shown.append(states[0])
        return legal[0]

    assert cg.backtest(watching, train, test).value == 1 + (1.5 + 17) / 2
    cg.register_policy("first", rule)
    request.addfinalizer(lambda: POLICIES.pop("first"))
    assert cg.backtest("first", train, test).value == 1 + (1.5 + 17) / 2
    assert shown == pytest.approx([0, 0.15, 0, 1.7, "closed", "closed", "opened 1.5", "opened 17"])
    # Each index is 2, so 1.5 is accepted at once, and 17 only loses to 16.
    assert cg.backtest("index", train, test).value == (2.5 + 18) / 2


def test_an_illegal_policy_is_charged_and_reported():
    found = cg.backtest(lambda observation, mask: 0, twins(2), twins(2))
    assert (found.illegal, found.value > 12) == (1, True)


def test_cross_validation_pays_each_case_by_a_rule_that_never_saw_it():
    """Whichever case is left out, the box that was best in the others is the bad one in it."""
    cases = cg.Cases([[0, 10], [10, 0]], 0)
    assert (cg.backtest("best-single", cases).value, cg.backtest("best-single", cases, cases).value) == (10, 5)


def test_cases_drawn_from_an_independent_instance_agree_with_evaluate():
    for seed, instance in enumerate(cg.instance_set("CICS-PB-v0", "validation")[:8]):
        found = cg.backtest("index", drawn_from(instance, 4000, seed))
        assert abs(found.value - cg.evaluate("index", instance).value) < 4 * found.stderr


@pytest.mark.heavy
def test_the_promise_is_seldom_doubted_on_independent_cases():
    instances = cg.instance_set("CICS-PB-v0", "validation", n=3)[:30]
    assert sum(check_promise(drawn_from(each, 100, seed)).differs for seed, each in enumerate(instances)) <= 2
    assert check_promise(twins(50)).differs


def test_a_savings_interval_covers_the_truth_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        reference = rng.gamma(4, size=200)
        share, stderr = saving_against(0.2 * reference + rng.normal(1.2, 0.3, 200), reference, Dependence())
        covered += abs(share - 0.5) < half_width(stderr, 200)
    assert 925 < covered < 975
    assert saving_against(np.zeros(200), rng.normal(0, 1, 200), Dependence()) is None


def test_the_error_of_a_time_series_allows_for_long_spells():
    spells = np.repeat(np.random.default_rng(0).normal(size=10), 100)
    assert stderr_over(spells, Dependence(ordered=True)) > 9 * stderr_over(spells, Dependence())


@pytest.mark.heavy
def test_a_cross_validated_interval_allows_for_a_choice_among_tied_alternatives():
    covers, marked = coverage("best-single", 100, trials=300)
    assert (0.92 <= covers.mean() <= 0.985, marked.any()) == (True, False)


def test_a_clear_choice_widens_no_interval():
    cases = simulated(np.random.default_rng(0), 300, n=4, lead=2, autocorrelation=None)
    assert cg.backtest("best-single", cases).stderr == pytest.approx(cases.values[:, 0].std(ddof=1) / 300**0.5)


def test_solve_and_backtest_give_one_interval():
    rules = check_promise(CASES).rules
    assert [each.paid for each in rules] == [cg.backtest(each.name, CASES) for each in rules]


@pytest.mark.parametrize("held_out", [False, True])
@pytest.mark.parametrize(("autocorrelation", "least", "most"), [(0, 0, 0.12), (0.98, 0.98, 1)])
def test_the_interval_of_a_time_series_holds_or_says_that_it_does_not(held_out, autocorrelation, least, most):
    covers, marked = coverage("best-single", 300, trials=100, autocorrelation=autocorrelation, held_out=held_out)
    assert (covers | marked).mean() >= 0.92
    assert least <= marked.mean() <= most


def test_a_short_series_is_marked_and_a_constant_or_a_cycle_is_not():
    def note(values):
        return cg.backtest("best-single", cg.Cases(values, 1, ordered=True)).note

    assert "the interval does not hold" in note([[0], [10]] * 6)
    assert note([[0], [10]] * 107) == note([[0.1]] * 214) == "cross-validated"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"train": "prices.csv"}, "train: expected Cases"),
        ({"test": dependent(0, k=2)}, "test: k: is 2, but that of train is 1"),
        ({"test": dependent(0, labels=None)}, "test: labels"),
        ({"env": "CICS-PB-v0"}, "env: "),
        ({"env": replay(twins())}, "env: has 2 alternatives"),
    ],
)
def test_what_does_not_fit_is_refused(arguments, message):
    with pytest.raises(cg.CICSError, match=message):
        cg.backtest(lambda observation, mask: mask.argmax(), **{"train": CASES} | arguments)
