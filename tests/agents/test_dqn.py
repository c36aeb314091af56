"""MaskableDQN masks everywhere, learns the Q-values that brute force gives, and behaves as an SB3 algorithm does."""

from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest
import torch
from brute_force import BruteForce
from owners_loop import INSTANCE
from samples import ROOT, reward_agent_path
from sb3_contrib.common.maskable.callbacks import MaskableEvalCallback
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.evaluation import evaluate_policy as unmasked_evaluation
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, VecNormalize

import cics_gym as cg
from cics_gym.agents import training
from cics_gym.agents.dqn.soap import Soap
from cics_gym.agents.recipe import load_recipe, shipped_recipes
from cics_gym.benchmark.suites import SUITES
from cics_gym.envs.engine.core import ModelEngine

QUICK = {"learning_starts": 64, "batch_size": 32, "buffer_size": 4096, "train_freq": 1, "seed": 0, "device": "cpu"}
TWO = INSTANCE | {"alternatives": INSTANCE["alternatives"][:2]}


def strict(count=16, instance=TWO):
    return cg.SB3VecEnv("CICS-v0", count, instance=instance, illegal_action="raise")


@pytest.mark.parametrize("policy", ["MlpPolicy", "EquivariantPolicy", cg.EquivariantPolicy])
@pytest.mark.parametrize("temperature", [None, (1.0, 0.1)])
@pytest.mark.sweep(3)
def test_it_never_acts_or_explores_illegally_and_a_saved_model_plays_the_same(policy, temperature, tmp_path):
    model = cg.MaskableDQN(policy, strict(), temperature=temperature, average_rate=0.1, optimizer="soap", **QUICK)
    model.learn(640).save(tmp_path / "model")
    loaded = cg.MaskableDQN.load(tmp_path / "model", strict())
    assert cg.evaluate(loaded, TWO) == cg.evaluate(model, TWO)
    assert (cg.evaluate(model, TWO).exact, loaded.temperature, loaded.average_rate) == (True, temperature, 0.1)
    assert loaded.learn(160, reset_num_timesteps=False).num_timesteps == 800


@pytest.mark.parametrize("widening", [0.0, 0.5])
@pytest.mark.heavy
def test_it_learns_the_optimal_q_values_with_their_gaps_widened(widening):
    """Illegal actions are never trained, so a target that did not mask them would be far off."""
    dear = TWO | {"alternatives": [TWO["alternatives"][0], TWO["alternatives"][1] | {"cost": 1.25}]}
    settings = QUICK | {"batch_size": 256, "buffer_size": 40_000, "target_update_interval": 64, "tau": 0.2}
    model = cg.MaskableDQN(
        "MlpPolicy",
        strict(64, dear),
        learning_rate=lambda remaining: 0.01 * remaining,
        exploration_final_eps=1.0,
        advantage_learning=widening,
        advantage_clip=100,
        average_rate=0.02,
        optimizer="soap",
        policy_kwargs={"net_arch": [32, 32], "activation_fn": torch.nn.Tanh},
        **settings,
    ).learn(40_000)
    costs = np.array([BruteForce(dear).q_values()[box, "open"] for box in range(2)])
    expected = -costs.min() - (costs - costs.min()) / (1 - widening)
    start = torch.tensor(gym.make("CICS-v0", instance=dear).reset()[0])
    assert model.policy.q_net_average(start[None])[0, [0, 2]].tolist() == pytest.approx(expected.tolist(), abs=0.2)
    assert cg.evaluate(model, dear).value == pytest.approx(costs.min())


def test_boltzmann_exploration_draws_by_the_softmax_over_legal_actions():
    model = cg.MaskableDQN("MlpPolicy", strict(), temperature=(0.05, 0.05), **QUICK)
    observation, mask = gym.make("CICS-v0", instance=TWO).reset()[0], np.array([1, 0, 1, 1, 0], bool)
    model.exploration_rate = 0.3
    actions, _ = model.predict(np.tile(observation, (20_000, 1)), action_masks=np.tile(mask, (20_000, 1)))
    weights = mask * np.exp(model.q_net(torch.tensor(observation)[None])[0].detach().numpy() / 0.05)
    expected = 0.7 * weights / weights.sum() + 0.3 * mask / 3
    assert np.bincount(actions, minlength=5) / 20_000 == pytest.approx(expected, abs=0.015)


def test_a_truncated_episode_bootstraps_from_its_own_last_mask():
    model = cg.MaskableDQN("MlpPolicy", gym.make("CICS-v0", instance=TWO, max_episode_steps=1), **QUICK).learn(20)
    batch = model.replay_buffer.sample_masked(50)
    assert batch.goes_on.all()
    assert batch.next_masks.gather(1, batch.actions + 1).all(), "what was opened can be accepted"
    assert not batch.next_masks.gather(1, batch.actions).any()


@pytest.mark.parametrize("vector", [None, DummyVecEnv, pytest.param(SubprocVecEnv, marks=pytest.mark.heavy)])
def test_under_a_narrower_mask_it_bootstraps_from_that_or_refuses(vector):
    def make():
        env = gym.make("cics_gym:CICS-v0", instance=TWO, max_episode_steps=1)
        return ActionMasker(env, lambda own: own.unwrapped.action_masks() & (np.arange(5) < 2))

    model = cg.MaskableDQN("MlpPolicy", vector([make]) if vector else make(), **QUICK)
    if vector is SubprocVecEnv:
        with closing(model.env), pytest.raises(cg.CICSError, match="mask of its last state is not known"):
            model.learn(20)
    else:
        own = list(model.env.envs)
        assert model.learn(20).replay_buffer.sample_masked(5).next_masks.tolist() == [[0, 1, 0, 0, 0]] * 5
        assert model.env.envs == own


def test_evaluating_without_masks_warns_and_names_the_remedy():
    with pytest.warns(cg.CICSWarning, match="no action_masks.*MaskableEvalCallback"):
        unmasked_evaluation(cg.MaskableDQN("MlpPolicy", strict(), **QUICK), cg.SB3VecEnv("CICS-v0", instance=TWO), 1)


def test_a_transition_without_masks_and_a_network_that_gives_nan_are_refused():
    model = cg.MaskableDQN("MlpPolicy", env := strict(), **QUICK)
    with pytest.raises(cg.CICSError, match="add_masks"):
        model.replay_buffer.add(env.reset(), env.reset(), np.zeros(16), np.zeros(16), np.zeros(16), [{}] * 16)
    agent, local = cg.load_agent(reward_agent_path("CICS-PBPI-v0")), cg.load_agent(ROOT / "agents" / "local-pbpi.zip")
    instance = cg.instance_set("CICS-PBPI-v0", "validation")[0]
    for own, played in ((model, TWO), (agent, instance), (local, instance)):
        for weights in own.policy.parameters():
            weights.data.fill_(np.nan)
        for policy in (own, lambda seen, mask, own=own: own.predict(seen, deterministic=True, action_masks=mask)[0]):
            with pytest.raises(cg.CICSError, match="nan"):
                cg.evaluate(policy, played)


def test_load_takes_the_settings_that_the_model_was_made_with_and_no_others(tmp_path):
    made = {"policy_kwargs": {"width": 8}, "optimizer": "soap"}
    cg.MaskableDQN("EquivariantPolicy", strict(), **made, **QUICK).save(tmp_path / "model")
    assert isinstance(cg.MaskableDQN.load(tmp_path / "model", **made).policy.optimizer, Soap)
    for name, other in {"policy_kwargs": {"width": 9}, "optimizer": "adam"}.items():
        with pytest.raises(cg.CICSError, match=f"{name}: the model"):
            cg.MaskableDQN.load(tmp_path / "model", **{name: other})
    with pytest.raises(cg.CICSError, match="net_arch is for MlpPolicy"):
        cg.MaskableDQN("EquivariantPolicy", strict(), policy_kwargs={"net_arch": [8]})


def test_soap_calls_its_closure():
    weights = torch.ones(2, requires_grad=True)
    loss = Soap([weights], lr=1.0).step(lambda: ((own := weights.sum()).backward(), own)[1])
    assert (loss.item(), weights.max().item() < 1) == (2, True)


def test_sb3s_logger_callbacks_and_evaluation_see_whole_episodes(tmp_path):
    model = cg.MaskableDQN("MlpPolicy", VecNormalize(strict(), gamma=1.0), **QUICK)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    callback = MaskableEvalCallback(VecNormalize(strict(2)), eval_freq=10, n_eval_episodes=4, verbose=0)
    model.learn(320, callback)
    model.logger.close()
    assert {"rollout/ep_rew_mean", "train/loss", "eval/mean_reward"} <= set(
        (tmp_path / "progress.csv").read_text().splitlines()[0].split(",")
    )
    plain = cg.MaskableDQN("MlpPolicy", strict(), **QUICK)
    returns, _ = evaluate_policy(plain, strict(), 2000, return_episode_rewards=True)
    assert -np.mean(returns) == pytest.approx(cg.evaluate(plain, TWO).value, abs=4 * np.std(returns) / 2000**0.5)


@pytest.mark.parametrize("env_id", ["CICS-PBPI-v0", "CICS-SetCover-v0"])
def test_renumbering_alternatives_and_nodes_only_renumbers_the_q_values(env_id):
    env = cg.SB3VecEnv(env_id, 4, seed=0, pool_size=20)
    network, layout = cg.MaskableDQN("EquivariantPolicy", env, **QUICK).q_net, env.engine.layout
    blocks, order = torch.tensor(env.reset()).unflatten(1, (layout.n, -1)), torch.randperm(layout.n)
    own = len(layout.columns) - len(layout.constraint)
    columns = torch.cat([torch.arange(own), own + torch.randperm(len(layout.constraint))])
    before, after = (network(each.flatten(1)) for each in (blocks, blocks[:, order][..., columns]))
    torch.testing.assert_close(after[:, :-1], before[:, :-1].unflatten(1, (layout.n, -1))[:, order].flatten(1))


def test_soap_finds_the_least_squares_solution_and_is_adam_for_a_vector():
    generator = torch.Generator().manual_seed(0)
    x, y = torch.randn(50, 6, generator=generator), torch.randn(50, 3, generator=generator)
    weights, ours, theirs = (torch.zeros(shape, requires_grad=True) for shape in ((6, 3), 6, 6))
    soap, adam = Soap([weights, ours], lr=0.02), torch.optim.Adam([theirs], betas=(0.9, 0.99))
    for step in range(1, 401):
        soap.param_groups[0]["lr"] = rate = 0.02 * (1 - step / 401)
        adam.param_groups[0]["lr"] = rate * min(1, step / 100)
        soap.zero_grad(), adam.zero_grad()
        for each, wanted in ((weights, y), (ours, y[:, 0]), (theirs, y[:, 0])):
            (x @ each - wanted).square().mean().backward()
        soap.step(), adam.step()
        if step == 30:
            torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(weights.detach(), torch.linalg.lstsq(x, y).solution, atol=2e-3, rtol=0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"advantage_learning": 1}, "advantage_learning: must be below 1"),
        ({"temperature": 0.5}, "temperature: expected a first and a last"),
        ({"average_rate": 0}, "average_rate: "),
        ({"optimizer": "sgd"}, "optimizer: "),
        ({"n_steps": 3}, "n_steps: "),
        ({"replay_buffer_kwargs": {"recent_share": 80}}, "recent_share: "),
        ({"replay_buffer_class": ReplayBuffer}, "replay_buffer_class: "),
    ],
)
def test_a_bad_setting_is_named(options, cause):
    with pytest.raises(cg.CICSError, match=cause):
        cg.MaskableDQN("MlpPolicy", strict(), **options)


def test_an_environment_without_masks_is_refused():
    with pytest.raises(cg.CICSError, match="has no action_masks"):
        cg.MaskableDQN("MlpPolicy", gym.make("CartPole-v1"), **QUICK).learn(1)


def small(name, env_id="CICS-PBPI-v0"):
    content = load_recipe(name).to_dict() | {"validations": 2, "validation_instances": 1, "first_validation": None}
    content["envs"] = [{"id": env_id, "options": {"n": 3, "pool_size": 20}}]
    (phase,) = load_recipe(name).phases
    return content | {phase: content[phase] | {"steps": 1024, "environments": 16, "batch_size": 64}}


@pytest.mark.parametrize("name", ["dqn", "dqn-mlp", "local-q"])
@pytest.mark.heavy
def test_a_recipe_trains_resumes_and_gives_a_greedy_agent(name, tmp_path):
    class StopError(Exception):
        pass

    def stop_late(steps):
        if steps > 600:
            raise StopError

    with pytest.raises(StopError):
        cg.train(small(name), tmp_path, report=stop_late)
    reported = []
    agent = cg.train(small(name), tmp_path, report=reported.append)
    assert (reported[0], reported[-1], agent.training["track"]) == (512 + 16, 1024, load_recipe(name).track)
    instance = cg.instance_set("CICS-PBPI-v0", "validation", n=3)[0]
    assert cg.evaluate(agent, instance, deterministic=False) == cg.evaluate(agent, instance)
    assert cg.evaluate(agent, instance).value / cg.solve(instance).value - 1 == pytest.approx(
        agent.training["validation_gap"]
    )


FROM_REWARDS = {"model-free": "natural", "known-constraint": "scaled"}


@pytest.mark.parametrize("name", [name for name in shipped_recipes() if load_recipe(name).track in FROM_REWARDS])
@pytest.mark.sweep(3)
def test_a_learner_from_rewards_is_given_only_what_its_track_allows(name, tmp_path, monkeypatch):
    """Each step is compared with a plain environment's. While it learns, all that knows the model is out of reach."""
    track = load_recipe(name).track
    steps = []

    class Spied(VecEnv):
        """It has no engine, and answers for nothing but masks and, if the track allows, the briefing."""

        def __init__(self, problem, count, seed, **options):
            inner = cg.SB3VecEnv(problem, count, seed=seed, **options)
            own = {"n": 3, "pool_size": 20, "reward": FROM_REWARDS[track]}
            plain, briefing = (
                gym.make_vec("CICS-PBPI-v0", count, autoreset_mode="SameStep", **own),
                inner.engine.briefing(),
            )
            known = {"render_mode": None, "action_masks": None} | (
                {"briefing": briefing} if track != "model-free" else {}
            )
            assert briefing == (inner.engine.layout, own["reward"], None, 1.0)

            def step_wait():
                observations, rewards, _, _, info = plain.step(inner.engine.batch.actions)
                given = inner.step_wait()
                np.testing.assert_equal(given[:2], (observations, rewards.astype(np.float32)))
                np.testing.assert_equal(inner.action_masks(), info["action_mask"])
                steps.append({key for each in given[3] for key in each})
                return given

            self.reset = lambda: (plain.reset(seed=inner._seeds), inner.reset())[1]
            self.seed, self.step_async, self.step_wait = inner.seed, inner.step_async, step_wait
            self.get_attr = lambda name, indices=None: [known[name]] * count
            self.env_method = lambda name, indices=None: (
                list(inner.action_masks()) if name == "action_masks" else forbidden()
            )
            super().__init__(count, inner.observation_space, inner.action_space)

    def forbidden(*_):
        raise AssertionError("the learner asked about the instance")

    Spied.__abstractmethods__ = frozenset()
    monkeypatch.setattr(training, "SB3VecEnv", Spied)
    for method in ("analysis", "local_states", "sample_analysis", "forked", "__deepcopy__"):
        monkeypatch.setattr(ModelEngine, method, forbidden)
    assert cg.train(small(name), tmp_path).training["track"] == track
    assert len(steps) >= 1024 // 16
    allowed = {"action_mask", "illegal_action", "terminal_observation", "TimeLimit.truncated", "episode"}
    assert set().union(*steps) == allowed


def test_the_reference_learners_keep_to_the_budget():
    recipes = [load_recipe(name) for name in SUITES["core"].references if name in shipped_recipes()]
    assert max(each.steps_played for each in recipes) <= SUITES["core"].budget
