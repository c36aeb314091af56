import gymnasium as gym
import numpy as np
import pytest
import samples
from playing import agrees, episode_return, legal_choice, make
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import cics_gym as cg
from cics_gym.baselines.policies import make_policy
from cics_gym.baselines.simulation.episodes import sample_episodes
from cics_gym.evaluation.expectation import expected_cost
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.sampling.intervals import LEAST_EPISODES, MOST_EPISODES

SMALL = cg.instance_set("CICS-PBPI-v0", "validation", n=3)[0]


def uniform(observation, mask):
    return mask / mask.sum()


def test_a_function_is_walked_exactly():
    first = SMALL.alternatives[0]
    estimate = cg.evaluate(lambda observation, mask: np.flatnonzero(mask)[0], SMALL)
    assert estimate.exact
    assert estimate.value == pytest.approx(first.open_cost + first.distribution.mean)


def test_a_function_that_returns_probabilities_is_walked_exactly():
    assert cg.evaluate(uniform, SMALL).exact
    assert cg.evaluate(uniform, SMALL).value == pytest.approx(cg.evaluate("random", SMALL).value)


@pytest.mark.parametrize("exploring", [1, 0.02])
def test_a_function_that_flips_its_own_coins_is_noticed_and_sampled(exploring):
    rng = np.random.default_rng(0)

    def flipping(observation, mask):
        return legal_choice(rng, mask) if rng.random() < exploring else np.flatnonzero(mask)[0]

    def odds(observation, mask):
        return exploring * uniform(observation, mask) + (1 - exploring) * (np.arange(len(mask)) == mask.argmax())

    sampled = cg.evaluate(flipping, SMALL)
    assert sampled.method == "sampled"
    assert abs(sampled.value - cg.evaluate(odds, SMALL).value) < 4 * sampled.stderr


class Sampler:
    def __init__(self, model, deterministic):
        self.model, self.deterministic = model, deterministic

    def predict(self, observation, action_masks):
        return self.model.predict(observation, action_masks=action_masks, deterministic=self.deterministic)


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize("observation", ["raw", "index"])
@pytest.mark.heavy
def test_an_sb3_model_is_worth_what_it_earns_in_the_environment(observation, deterministic):
    env = gym.make("CICS-v0", instance=SMALL, observation=observation)
    model = MaskablePPO("MlpPolicy", gym.make("CICS-PBPI-v0", n=3, observation=observation), seed=1)
    estimate = cg.evaluate(model, SMALL, deterministic=deterministic)
    assert estimate.exact
    assert agrees([episode_return(env, Sampler(model, deterministic), seed) for seed in range(500)], -estimate.value)


def test_a_model_for_another_problem_is_refused():
    with pytest.raises(cg.CICSError, match="do not fit this instance"):
        cg.evaluate(MaskablePPO("MlpPolicy", gym.make("CICS-WS-v0")), SMALL)


@pytest.mark.parametrize("budget", [0, 50_000])
@pytest.mark.heavy
def test_an_unmasked_policy_is_charged_the_environments_forfeit(budget):
    env = gym.make("CICS-v0", instance=SMALL)
    env.reset(seed=0)
    forfeit = -sum(env.step(0)[1] for _ in range(2))
    estimate = cg.evaluate(lambda observation, mask: 0, SMALL, budget=budget)
    assert estimate.illegal == pytest.approx(1)
    assert estimate.value == pytest.approx(forfeit, abs=4 * estimate.stderr + 1e-9)
    assert "end illegally" in str(estimate)
    assert (
        0
        < cg.evaluate(PPO("MlpPolicy", env, seed=0, device="cpu"), SMALL, deterministic=False, budget=budget).illegal
        < 1
    )


@pytest.mark.parametrize("answer", [99, -1, 0.5, "open", np.ones(10)])
def test_a_nonsense_answer_is_an_error(answer):
    with pytest.raises(cg.CICSError, match="policy"):
        cg.evaluate(lambda observation, mask: answer, SMALL)


@pytest.mark.heavy
def test_sampled_intervals_cover_the_exact_value_across_constraints():
    errors = []
    for seed in range(150):
        content, name = samples.instance(seed), ("random", "commit", "myopic")[seed % 3]
        exact, sampled = cg.evaluate(name, content), cg.evaluate(name, content, budget=0, episodes=600, seed=seed)
        assert not sampled.exact
        if sampled.stderr > 1e-12:
            errors.append(abs(sampled.value - exact.value) / sampled.stderr)
    assert len(errors) > 50
    assert 0.88 <= np.mean(np.array(errors) < 1.96) < 1


def test_advantages_cut_the_variance_a_hundredfold():
    analyses = map(Analysis, cg.instance_set("CICS-PBPI-v0", "validation")[:20])
    samples_ = [sample_episodes(make_policy("commit", each), 500, 0, scored=True) for each in analyses]
    assert sum(each.costs.var() for each in samples_) > 100 * sum(each.scores.var() for each in samples_)


def test_policies_meet_the_same_draws():
    analysis = Analysis(cg.Instance(SMALL.alternatives, cg.Uniform(3)))
    opening, peeking = (
        sample_episodes(make_policy(name, analysis), 200, 5, scored=True).costs
        for name in ("always-open", "always-peek")
    )
    assert peeking - opening == pytest.approx(sum(box.peek_cost for box in SMALL.alternatives))


def test_regret_adds_up_to_the_loss_against_opt():
    for seed in range(40):
        content, name = samples.instance(seed), ("random", "commit", "myopic", "opt")[seed % 4]
        total, *parts = cg.regret_breakdown(name, content)
        assert total.value == pytest.approx(abs(cg.evaluate(name, content).value - cg.solve(content).value), abs=1e-8)
        assert total.value == pytest.approx(sum(part.value for part in parts))
    sampled = cg.regret_breakdown("random", SMALL, budget=0)
    for estimate, exact in zip(sampled, cg.regret_breakdown("random", SMALL), strict=True):
        assert abs(estimate.value - exact.value) <= 4 * estimate.stderr


def preferring(instance, *moves):
    env = gym.make("CICS-v0", instance=instance).unwrapped
    order = [env.encode_action(*move) for move in moves]
    return lambda observation, mask: next(action for action in order if mask[action])


CHEAP, SURE = cg.PandoraBox([0, 10], [0.5, 0.5], 1), cg.GeneralMDP("s", {"s": {"value": 4}})


@pytest.mark.parametrize(
    ("alternatives", "moves", "kind", "loss"),
    [
        ([CHEAP, SURE], [(1, "accept")], "stopped_too_early", 1),
        ([cg.PandoraBox([5, 10], [0.5, 0.5], 1), SURE], [(0, "open"), (1, "accept")], "stopped_too_late", 1),
        ([cg.GeneralMDP("s", {"s": {"value": 6}}), SURE], [(0, "accept")], "wrong_alternative", 2),
        (
            [cg.PartialInspectionBox([0, 2], [0.5, 0.5], 1, 0.25), cg.PandoraBox([2, "inf"], [0.5, 0.5], 0)],
            [(1, "open"), (0, "open"), (0, "accept")],
            "wrong_local_action",
            1 / 8,
        ),
    ],
)
def test_each_kind_of_mistake_is_charged_to_its_own_account(alternatives, moves, kind, loss):
    instance = cg.Instance(alternatives)
    regret = cg.regret_breakdown(preferring(instance, *moves), instance)
    assert getattr(regret, kind).value == regret.total.value == pytest.approx(loss)


@pytest.mark.parametrize("env_id", ["CICS-PBPI-v0", "CICS-PBOI-v0", "CICS-SetCover-v0"])
def test_q_values_of_a_running_environment_are_returns_aligned_with_its_actions(env_id):
    env, rng = make(env_id), np.random.default_rng(0)
    (_, info), done = env.reset(seed=0), False
    solution = cg.solve(env.unwrapped.instance)
    while not done:
        q_values = cg.optimal_q_values(env)
        np.testing.assert_array_equal(np.isfinite(q_values), info["action_mask"])
        for move, value in solution.q_values(env.unwrapped.state).items():
            assert q_values[env.unwrapped.encode_action(*move)] == pytest.approx(-solution.instance.sign * value)
        _, _, done, _, info = env.step(legal_choice(rng, info["action_mask"]))


def test_luck_is_rescaled_so_that_an_alternatives_parts_stay_independent():
    """Without rescaling, a low first part would always be followed by a low second one."""
    coin = cg.Part([0, 1], [0.5, 0.5], 0)
    costs = sample_episodes(
        make_policy("index", Analysis(cg.Instance([cg.AdditiveBox([coin] * 3)]))), 4000, 0, scored=True
    ).costs
    assert np.bincount(costs.astype(int)) / 4000 == pytest.approx([1 / 8, 3 / 8, 3 / 8, 1 / 8], abs=0.03)


@pytest.mark.heavy
def test_intervals_cover_the_truth_when_losses_are_rare():
    instance = cg.instance_set("CICS-PBPI-v0", "validation", n=20, k=3)[2]
    truth = cg.evaluate("index", instance, budget=10**6)
    policy = make_policy("index", Analysis(instance))

    def coverage(least, most):
        runs = [expected_cost(policy, 0, least, seed, most_episodes=most) for seed in range(40)]
        return np.mean([abs(each.value - truth.value) <= 1.96 * each.stderr for each in runs])

    assert truth.exact
    assert coverage(LEAST_EPISODES, MOST_EPISODES) >= 0.92
    plain = [cg.Estimate.of_samples(sample_episodes(policy, 20, seed, scored=True).scores) for seed in range(40)]
    assert np.mean([abs(each.value - truth.value) <= 1.96 * each.stderr for each in plain]) < 0.5, "they are rare here"


def test_a_sample_grows_only_as_far_as_its_scores_need():
    analysis = Analysis(cg.instance_set("CICS-PBPI-v0", "validation")[0])
    sizes = [
        expected_cost(make_policy(name, analysis), 0, LEAST_EPISODES, most_episodes=MOST_EPISODES).episodes
        for name in ("random", "lookahead")
    ]
    assert sizes[0] <= 240 < sizes[1] == MOST_EPISODES
