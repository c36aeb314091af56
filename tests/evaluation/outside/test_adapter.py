"""Policies and wrappers that we did not write are scored as they really play, or refused with the cause."""

import copy
import os
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from playing import agrees
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

import cics_gym as cg

TWO = cg.Instance(
    [cg.PartialInspectionBox([0, 9], [0.5, 0.5], 1, 0.25), cg.PartialInspectionBox([2, 5], [0.25, 0.75], 0.5, 0.125)]
)
SMALL = cg.instance_set("CICS-PBPI-v0", "validation", n=3)[0]
OPEN_0, PEEK_0, ACCEPT_0, OPEN_1, PEEK_1, ACCEPT_1 = range(6)
VALUE = 3  # the column of the first box's value, which is shown as a share of 9
# Open the first box and take a 0; otherwise open the second and take that.
THRESHOLD_COST = 1 + 0.5 * (0.5 + 4.25)
EPISODES = {"episodes": 500}


def plain(instance=TWO, **options):
    return gym.make("CICS-v0", instance=instance, **options)


def threshold(observation, mask):
    if mask[OPEN_0]:
        return OPEN_0
    if observation[VALUE] < 0.5:
        return ACCEPT_0
    return OPEN_1 if mask[OPEN_1] else ACCEPT_1


def rollout_costs(env, act, count=500):
    """A plain loop, as a user would write it."""
    costs = np.zeros(count)
    for seed in range(count):
        (observation, _), done = env.reset(seed=seed), False
        while not done:
            observation, reward, done, _, _ = env.step(act(observation, env.get_wrapper_attr("action_masks")()))
            costs[seed] -= reward
    return costs


def vector_costs(env, predict, count=500):
    """The first episode of each sub-environment after each reset, in an SB3 vector environment."""
    costs = []
    env.seed(0)
    while len(costs) < count:
        observations, state, starts = env.reset(), None, np.ones(env.num_envs, bool)
        total, running = np.zeros(env.num_envs), np.ones(env.num_envs, bool)
        while running.any():
            actions, state = predict(observations, state, starts, np.stack(env.env_method("action_masks")))
            observations, rewards, starts, _ = env.step(actions)
            total, running = total - rewards * running, running & ~starts
        costs += list(total)
    return np.array(costs)


def masked(model):
    return lambda seen, state, starts, masks: model.predict(seen, action_masks=masks, deterministic=True)


def assert_matches(estimate, costs):
    spread = np.hypot(estimate.stderr, np.std(costs) / np.sqrt(len(costs)))
    assert abs(estimate.value - np.mean(costs)) <= 4 * spread + 1e-6


def assert_exactly(estimate, expected):
    assert (estimate.method, estimate.value) == ("exact", pytest.approx(expected))


def assert_sampled(estimate, expected, cause):
    assert estimate.method == "sampled"
    assert cause in str(estimate)
    assert abs(estimate.value - expected) <= 4 * estimate.stderr + 1e-9


def normalised(inner):
    env = VecNormalize(inner, norm_reward=False, gamma=1.0)
    model = MaskablePPO("MlpPolicy", env, n_steps=16, batch_size=32, n_epochs=1, seed=3, device="cpu").learn(128)
    return model, env


@pytest.mark.parametrize(
    "inner",
    [lambda: cg.SB3VecEnv("CICS-v0", 8, instance=SMALL), lambda: DummyVecEnv([lambda: Monitor(plain(SMALL))] * 2)],
)
@pytest.mark.filterwarnings("ignore:The environment is already wrapped with a `Monitor`")
@pytest.mark.heavy
def test_vec_normalize_is_applied_with_frozen_statistics_and_left_as_it_was(inner):
    model, env = normalised(VecMonitor(inner()) if inner().num_envs > 2 else inner())
    model.policy.set_training_mode(True)
    before = copy.deepcopy((env.obs_rms.mean, env.obs_rms.count, env.get_attr("state"), env.returns))
    estimate = cg.evaluate(model, SMALL, env=env)
    assert cg.evaluate(model, SMALL) == estimate, "without env=, the model's own is used"
    sampled = cg.evaluate(model, SMALL, env=env, budget=0, **EPISODES)
    np.testing.assert_equal((env.obs_rms.mean, env.obs_rms.count, env.get_attr("state"), env.returns), before)
    assert (env.training, model.policy.training, estimate.exact) == (True, True, True)
    env.training = False
    costs = vector_costs(env, masked(model))
    assert_matches(estimate, costs)
    assert_matches(sampled, costs)
    assert not agrees(costs, cg.evaluate(model, SMALL, env=plain(SMALL)).value), "the statistics matter here"


def test_a_model_file_that_was_trained_under_vec_normalize_asks_for_it(tmp_path):
    model, env = normalised(cg.SB3VecEnv("CICS-v0", 8, instance=SMALL))
    model.save(tmp_path / "model")
    loaded = MaskablePPO.load(tmp_path / "model", device="cpu")
    with pytest.raises(cg.CICSError, match="VecNormalize"):
        cg.evaluate(loaded, SMALL)
    assert cg.evaluate(loaded, SMALL, env=env) == cg.evaluate(model, SMALL)


def test_sub_environments_in_other_processes_are_stood_in_for_or_refused():
    def make():
        return Monitor(gym.make("cics_gym:CICS-PBPI-v0", n=3, pool_size=4))

    model, env = normalised(SubprocVecEnv([make] * 2, "fork"))
    local = VecNormalize(DummyVecEnv([make]))
    local.obs_rms = env.obs_rms
    assert cg.evaluate(model, SMALL) == cg.evaluate(model, SMALL, env=local)
    env.close()
    hidden = SubprocVecEnv([lambda: wrappers.TransformObservation(make(), np.negative, None)], "fork")
    with pytest.raises(cg.CICSError, match="TransformObservation runs in another process"):
        cg.evaluate(threshold, SMALL, env=hidden)
    hidden.close()


class Negated(gym.ObservationWrapper):
    def observation(self, observation):
        return -observation


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.TransformObservation(plain(), np.negative, None),
        lambda: Negated(plain()),
        lambda: wrappers.TimeLimit(wrappers.TransformReward(Negated(plain()), abs), 50),
        lambda: ActionMasker(Negated(plain()), lambda env: env.unwrapped.action_masks()),
        lambda: DummyVecEnv([lambda: Negated(plain())] * 2),
        lambda: gym.make_vec("CICS-v0", 2, "sync", instance=TWO, wrappers=[Negated]),
        lambda: wrappers.vector.TransformObservation(gym.make_vec("CICS-v0", 3, instance=TWO), np.negative),
    ],
)
def test_observation_wrappers_are_applied(make):
    def policy(observation, mask):
        return threshold(-observation, mask)

    assert_exactly(cg.evaluate(policy, TWO, env=make()), THRESHOLD_COST)
    assert_matches(cg.evaluate(policy, TWO, env=make(), budget=0, **EPISODES), [THRESHOLD_COST])


def test_gymnasiums_running_normalisation_is_frozen_and_a_running_episode_goes_on():
    env = wrappers.NormalizeObservation(plain())
    rollout_costs(env, lambda _, mask: mask.argmax(), 50)
    env.reset(seed=0)
    env.step(OPEN_0)
    mean, spread, state = env.obs_rms.mean.copy(), np.sqrt(env.obs_rms.var + env.epsilon), env.unwrapped.state
    assert_exactly(cg.evaluate(lambda seen, mask: threshold(seen * spread + mean, mask), TWO, env=env), THRESHOLD_COST)
    np.testing.assert_array_equal(env.obs_rms.mean, mean)
    assert (env.update_running_mean, env.unwrapped.state) == (True, state)
    assert env.step(ACCEPT_0)[2]


def test_the_mask_reaches_a_policy_inside_the_observation():
    env = cg.MaskInObservation(plain(), "obs", "mask")
    assert_exactly(cg.evaluate(lambda seen, _: threshold(seen["obs"], seen["mask"]), TWO, env=env), THRESHOLD_COST)
    model = MaskablePPO("MultiInputPolicy", env, seed=0, device="cpu")
    costs = rollout_costs(env, lambda seen, mask: model.predict(seen, action_masks=mask, deterministic=True)[0])
    assert_matches(estimate := cg.evaluate(model, TWO, env=env), costs)
    assert estimate.exact


@pytest.mark.parametrize(("env_id", "name"), [("CICS-APB-v0", "root-dominant"), ("CICS-PBOI-v0", "open-or-grab")])
def test_a_policy_behind_the_committed_view_is_walked_over_the_views_coins(env_id, name):
    instance = cg.instance_set(env_id, "validation", n=3)[0]
    view = cg.CommittedView(gym.make(env_id, n=3, pool_size=9, observation="index"), name)

    def best_index(observation, mask):
        return np.argmin(np.where(mask, np.append(instance.sign * observation.reshape(3, -1)[:, -1], 0), np.inf))

    assert_exactly(cg.evaluate(best_index, instance, env=view), cg.evaluate(name, instance).value)


def test_wrappers_with_memory_are_really_played():
    stacked = wrappers.FrameStackObservation(plain(), 2)
    assert_sampled(
        cg.evaluate(lambda seen, mask: threshold(seen[-1], mask), TWO, env=stacked, **EPISODES),
        THRESHOLD_COST,
        "FrameStackObservation",
    )
    env = VecFrameStack(cg.SB3VecEnv("CICS-v0", 16, instance=SMALL), 2)
    model = MaskablePPO("MlpPolicy", env, seed=1, device="cpu")
    estimate = cg.evaluate(model, SMALL, **EPISODES)
    assert "VecFrameStack" in estimate.note
    assert_matches(estimate, vector_costs(env, masked(model)))


def test_wrappers_that_change_actions_or_masks_are_really_played():
    class Reversed(gym.ActionWrapper):
        def action(self, action):
            return 6 - action

        def action_masks(self):
            return self.unwrapped.action_masks()[::-1]

    def reversed_threshold(observation, mask):
        return 6 - threshold(observation, mask[::-1])

    assert_sampled(cg.evaluate(reversed_threshold, TWO, env=Reversed(plain()), **EPISODES), THRESHOLD_COST, "Reversed")
    second_only = ActionMasker(plain(), lambda env: env.unwrapped.action_masks() & (np.arange(7) >= OPEN_1))
    assert_sampled(cg.evaluate(lambda _, mask: mask.argmax(), TWO, env=second_only, **EPISODES), 4.75, "ActionMasker")


def test_noise_on_a_rare_occasion_is_noticed():
    class Glitching(gym.ObservationWrapper):
        def observation(self, observation):
            return observation + (self.np_random.random() < 1e-9)

    assert_sampled(cg.evaluate(threshold, TWO, env=Glitching(plain()), **EPISODES), THRESHOLD_COST, "draws random")


def test_an_episode_that_a_wrapper_cuts_short_is_refused():
    with pytest.raises(cg.CICSError, match="ended an episode after 2 moves"):
        cg.evaluate(threshold, TWO, env=plain(max_episode_steps=2))


def test_evaluation_writes_nothing_to_the_users_monitor(tmp_path):
    env = Monitor(plain(), str(tmp_path / "log"))
    cg.evaluate(threshold, TWO, env=env)
    env.close()
    assert (env.get_episode_rewards(), (tmp_path / "log.monitor.csv").read_text().count("\n")) == ([], 2)


def test_a_policy_that_reads_its_environment_sees_the_episode_being_scored():
    env = gym.make("CICS-PBPI-v0", n=3, pool_size=4)
    estimate = cg.evaluate(lambda *_: cg.optimal_q_values(env).argmax(), SMALL, env=env, **EPISODES)
    assert_sampled(estimate, cg.solve(SMALL).value, "real episodes")


def test_a_policy_that_foresees_its_luck_is_scored_by_what_it_pays():
    env = plain()

    def clairvoyant(observation, mask):
        if mask[OPEN_0] and mask[OPEN_1] and copy.deepcopy(env.unwrapped).step(OPEN_0)[0][VALUE] > 0.5:
            return OPEN_1
        return ACCEPT_1 if mask[ACCEPT_1] else threshold(observation, mask)

    assert_sampled(cg.evaluate(clairvoyant, TWO, env=env, **EPISODES), 0.5 * 1 + 0.5 * 4.75, "copies the environment")


class Planner:
    """Opens both boxes and takes the second. It counts its steps in the state that `predict` returns."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False, action_masks=None):
        state = np.zeros(1, int) if state is None else state
        state += 1
        return np.array([OPEN_0, OPEN_1, ACCEPT_1])[state - 1], state


def test_recurrent_state_is_carried_along_each_branch():
    assert_exactly(cg.evaluate(Planner(), TWO), 1 + 4.75)
    assert_matches(cg.evaluate(Planner(), TWO, budget=0, **EPISODES), [1 + 4.75])


def test_recurrent_ppo_keeps_its_memory():
    env = DummyVecEnv([plain])
    model = RecurrentPPO("MlpLstmPolicy", env, seed=9, device="cpu", policy_kwargs={"lstm_hidden_size": 8})
    with torch.no_grad():
        model.policy.lstm_actor.weight_hh_l0.mul_(20)
    costs = vector_costs(env, lambda seen, state, starts, _: model.predict(seen, state, starts, True), 150)
    wiped = vector_costs(env, lambda seen, *_: model.predict(seen, deterministic=True), 40)
    assert not agrees(costs, wiped.mean()), "its memory matters here"
    assert_matches(walked := cg.evaluate(model, TWO), costs)
    assert walked.exact
    assert_matches(cg.evaluate(model, TWO, budget=0, episodes=100), costs)


class Remembering:
    """Peeks at the first box and opens it. Then it takes it if the *peek* showed a 0, which only its memory says."""

    def __init__(self):
        self.steps = []

    def reset(self):
        self.steps = []

    def predict(self, observation, action_masks):
        self.steps.append(observation.copy())
        if len(self.steps) <= 2:
            return [PEEK_0, OPEN_0][len(self.steps) - 1], None
        return (ACCEPT_0 if self.steps[1][VALUE + 2] == 0 else threshold(np.ones(4), action_masks)), None


def test_hidden_memory_is_noticed_played_in_order_and_put_back():
    agent, env = Remembering(), plain()
    assert env.unwrapped.layout.columns[VALUE + 2].name == "peeked_value"
    assert_sampled(cg.evaluate(agent, TWO, **EPISODES), THRESHOLD_COST + 0.25, "keeps memory")
    assert agent.steps == []


def test_a_function_with_a_plan_in_its_closure_is_played_in_order():
    plan = []

    def follow(observation, mask):
        if mask[OPEN_0]:
            plan[:] = [OPEN_0, OPEN_1, ACCEPT_1]
        return plan.pop(0)

    assert_sampled(cg.evaluate(follow, TWO, **EPISODES), 1 + 4.75, "keeps memory")


def test_memory_that_matters_only_on_a_rare_branch_is_noticed():
    rare = cg.Instance([cg.PartialInspectionBox([0, 9], [1 - 1e-6, 1e-6], 1, 0.25), TWO.alternatives[1]])
    seen = {"bad": False}

    def sticky(observation, mask):
        seen["bad"] = not mask[OPEN_0] and (seen["bad"] or (mask[OPEN_1] and observation[VALUE] > 0.5))
        return (OPEN_1 if mask[OPEN_1] else ACCEPT_1) if seen["bad"] else mask.argmax()

    assert "keeps memory" in cg.evaluate(sticky, rare, episodes=20).note


OWN_RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "coin",
    [
        lambda: OWN_RNG.random(),
        lambda: np.random.rand(),  # noqa: NPY002
        lambda: random.random(),
        lambda: torch.rand(()).item(),
    ],
)
def test_the_rarest_coin_is_noticed_and_no_generator_is_left_disturbed(coin):
    def exploring(observation, mask):
        return mask.argmax() if coin() < 1e-12 else threshold(observation, mask)

    def states():
        return OWN_RNG.bit_generator.state, np.random.get_state(), random.getstate(), torch.get_rng_state().numpy()  # noqa: NPY002

    before = states()
    assert_sampled(cg.evaluate(exploring, TWO, **EPISODES), THRESHOLD_COST, "draws random numbers")
    np.testing.assert_equal(states(), before)


def test_coins_that_no_generator_shows_are_noticed_by_asking_again():
    assert not cg.evaluate(lambda _, mask: np.flatnonzero(mask)[-(os.urandom(1)[0] < 20)], TWO, episodes=20).exact


def network(*middle, outputs=7):
    torch.manual_seed(0)
    return torch.nn.Sequential(
        torch.nn.Linear(plain().observation_space.shape[0], 16), *middle, torch.nn.Linear(16, outputs)
    )


def greedy(net):
    return lambda seen, mask: np.where(mask, net(torch.as_tensor(seen)[None])[0].detach().numpy(), -np.inf).argmax()


def test_dropout_is_sampled_repeatably_until_it_is_turned_off():
    class Model:
        net = network(torch.nn.Dropout(0.5))

        def predict(self, observation, action_masks, deterministic=True):
            return greedy(self.net)(observation, action_masks), None

    estimate = cg.evaluate(Model(), TWO, **EPISODES)
    assert (estimate.method, cg.evaluate(Model(), TWO, **EPISODES), Model.net.training) == ("sampled", estimate, True)
    assert_matches(estimate, rollout_costs(plain(), greedy(Model.net)))
    Model.net.eval()
    assert cg.evaluate(Model(), TWO).exact


def test_batch_statistics_of_a_network_are_put_back():
    net = network(torch.nn.Unflatten(1, (4, 4)), torch.nn.BatchNorm1d(4), torch.nn.Flatten())
    before = copy.deepcopy(net.state_dict())
    assert_matches(cg.evaluate(net, TWO, **EPISODES), rollout_costs(plain(), greedy(copy.deepcopy(net))))
    assert all(torch.equal(before[name], each) for name, each in net.state_dict().items())


@pytest.mark.heavy
def test_torch_modules_and_batched_functions_are_asked_in_batches():
    net, sizes = network(torch.nn.Tanh()), []

    class ActorCritic(torch.nn.Module):
        def forward(self, observations, action_mask):
            return net(observations).masked_fill(~action_mask, -torch.inf), observations.sum(dim=1)

    def logits(observations, masks):
        sizes.append(len(masks))
        return net(torch.as_tensor(observations))

    def softmax(seen, mask):
        return (
            torch.softmax(net(torch.as_tensor(seen)).masked_fill(~torch.as_tensor(mask), -torch.inf), -1)
            .detach()
            .numpy()
        )

    expected, soft = cg.evaluate(greedy(net), TWO), cg.evaluate(softmax, TWO)
    assert_matches(expected, rollout_costs(plain(), greedy(net)))
    for policy in (net, ActorCritic(), cg.adapt(logits, batched=True, returns="logits")):
        assert_exactly(cg.evaluate(policy, TWO), expected.value)
        assert_exactly(cg.evaluate(policy, TWO, deterministic=False), soft.value)
    assert_exactly(cg.evaluate(cg.adapt(softmax, batched=True), TWO), soft.value)
    assert max(sizes) > 100


class Forwarding:
    def __init__(self, model):
        self._model = model

    def __getattr__(self, name):
        return getattr(self._model, name)


class SingularMask:
    def predict(self, observation, action_mask=None):
        return threshold(observation, action_mask), None


class BatchesOnly:
    def predict(self, observations, deterministic, action_masks):
        return np.array([threshold(*pair) for pair in zip(observations, action_masks, strict=True)]), None


@pytest.mark.parametrize(
    "policy",
    [
        SingularMask(),
        SingularMask().predict,
        Forwarding(SingularMask()),
        BatchesOnly(),
        lambda observation, deterministic=True, action_mask=None: threshold(observation, action_mask),
        lambda observation, *, masks: threshold(observation, masks),
        lambda mask, observation: threshold(observation, mask),
    ],
)
def test_the_mask_arrives_whatever_it_is_called(policy):
    assert_exactly(cg.evaluate(policy, TWO), THRESHOLD_COST)


def test_a_forwarded_sb3_model_is_the_model():
    model = MaskablePPO("MlpPolicy", plain(observation="index"), seed=0, device="cpu")
    for deterministic in (True, False):
        assert cg.evaluate(Forwarding(model), TWO, deterministic=deterministic) == cg.evaluate(
            model, TWO, deterministic=deterministic
        )


def model_with(predict):
    return type("Model", (), {"predict": predict})()


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda observation: 0, r"expected function\(observation, mask\), got the parameters \(observation\)"),
        (lambda observation, mask, info: 0, r"expected function\(observation, mask\)"),
        (lambda observation, deterministic=True: 0, r"expected function\(observation, mask\)"),
        (model_with(lambda self, observation, info: (0, None)), r"expected predict\(observation, state=None"),
        (model_with(lambda self, observation, legal_mask=None: (0, None)), r"expected predict\(observation"),
        (model_with(lambda self, observation, action_masks: action_masks.argmax(-1)), r"\(action, state\)"),
        (torch.nn.GRU(3, 3), r"expected forward\(observations\)"),
        (SingularMask, "is a class"),
        (cg.adapt(lambda observations, masks: 0, batched=True), "must answer for each"),
        (lambda observation, mask: mask - 0.5, "returns='logits'"),
    ],
)
def test_a_wrong_signature_or_answer_is_told_the_expected_one(policy, cause):
    with pytest.raises(cg.CICSError, match=cause):
        cg.evaluate(policy, TWO)


@pytest.mark.parametrize(("env_id", "options"), [("CICS-PBPI-Hard-v0", {}), ("CICS-Mixed-v0", {"n": 2})])
def test_an_instance_is_laid_out_as_its_id_lays_it_out(env_id, options):
    env, shapes = gym.make(env_id, **options), set()

    def spy(observation, mask):
        shapes.add((observation.shape, len(mask)))
        return mask.argmax()

    env.reset(seed=0)
    instances = [*cg.instance_set(env_id, "validation", **options)[:6], env.unwrapped.instance]
    for instance in instances + [each.to_dict() for each in instances if "Hard" in env_id]:
        cg.evaluate(spy, instance)
    assert shapes == {(env.observation_space.shape, env.action_space.n)}
    cg.evaluate(spy, TWO, env="CICS-PBPI-v0")
    assert (gym.make("CICS-PBPI-v0").observation_space.shape, 25) in shapes


def test_regret_is_charged_to_the_same_play_that_is_scored():
    stacked = wrappers.FrameStackObservation(plain(), 2)
    loss = THRESHOLD_COST - cg.solve(TWO).value
    assert_exactly(
        cg.regret_breakdown(lambda seen, mask: threshold(-seen, mask), TWO, env=Negated(plain())).total, loss
    )
    assert_matches(cg.regret_breakdown(lambda seen, mask: threshold(seen[-1], mask), TWO, env=stacked).total, [loss])
