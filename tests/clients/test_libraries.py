"""The examples in examples/clients, against the real libraries. `make clients` installs those and runs this."""

import re
import subprocess
import sys

import gymnasium as gym
import minari
import numpy as np
import pytest
import record_with_minari
import task
import torch
import train_with_tianshou
import train_with_torch
import train_with_torchrl
from gymnasium.utils.env_checker import data_equivalence
from playing import IDS, agrees, options_for
from samples import ROOT
from tianshou.data import Collector
from tianshou.env import DummyVectorEnv
from torchrl.envs import ExplorationType, GymEnv, GymWrapper, check_env_specs, set_exploration_type

import cics_gym as cg

EXAMPLES = ["train_with_torch", "train_with_tianshou", "train_with_torchrl", "record_with_minari"]
INSTANCE = cg.instance_set(task.ENV_ID, "validation", n=task.BOXES)[0]
EPISODES = 2000
# Minari's recorder leaves its temporary folders to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore:Implicitly cleaning up <TemporaryDirectory:ResourceWarning")


def on_one_instance():
    """The examples' observations with the natural reward, so that a return is minus the cost."""
    return gym.make("CICS-v0", instance=INSTANCE, observation=task.OPTIONS["observation"])


def plain_returns(env, act):
    returns = np.zeros(EPISODES)
    for seed in range(EPISODES):
        (observation, info), done = env.reset(seed=seed), False
        while not done:
            observation, reward, done, _, info = env.step(act(observation, info["action_mask"]))
            returns[seed] += reward
    return returns


def assert_score_agrees(policy, env, returns):
    score = cg.evaluate(policy, INSTANCE, env=env)
    assert (score.method, score.illegal) == ("exact", 0)
    assert agrees(returns, -score.value)
    assert not agrees(returns, -1.2 * score.value), "too few episodes to tell"


@pytest.fixture
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


@pytest.mark.parametrize("example", EXAMPLES)
def test_each_example_learns_and_prints_its_gap_beside_the_baselines(example, tmp_path):
    script = ROOT / "examples" / "clients" / f"{example}.py"
    printed = subprocess.run([sys.executable, script], cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True)
    gaps = {name: float(percent) / 100 for name, percent in re.findall(r"(\S+) +(\S+)%", printed.stdout)}
    assert list(gaps) == ["agent", "best-commit", "lookahead"]
    assert 0 <= gaps["agent"] < task.mean_gap("random") / 5


def test_the_score_of_a_torch_module_is_what_it_earns():
    actor = train_with_torch.train(updates=100)

    @torch.no_grad()
    def act(observation, mask):
        return np.where(mask, actor(torch.as_tensor(observation)).numpy(), -np.inf).argmax()

    assert_score_agrees(actor, gym.make(task.ENV_ID, **task.OPTIONS), plain_returns(on_one_instance(), act))


def test_the_score_of_a_tianshou_policy_is_what_its_collector_sees():
    policy = train_with_tianshou.train(steps=3200)
    envs = DummyVectorEnv([lambda: train_with_tianshou.with_mask(on_one_instance())] * 20)
    envs.seed(0)
    returns = Collector(policy, envs).collect(n_episode=EPISODES, reset_before_collect=True).returns
    assert_score_agrees(train_with_tianshou.for_scoring(policy), train_with_tianshou.make_env(), returns)


def test_the_score_of_a_torchrl_actor_is_what_its_rollouts_see():
    actor = train_with_torchrl.train(rounds=5)
    batch = gym.make_vec(
        "CICS-v0", EPISODES, autoreset_mode="Disabled", instance=INSTANCE, observation=task.OPTIONS["observation"]
    )
    envs = GymWrapper(train_with_torchrl.with_mask(batch), categorical_action_encoding=True)
    envs.set_seed(0)
    longest_episode = 2 * task.BOXES + 2
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        played = envs.rollout(longest_episode, actor, break_when_any_done=False)["next"]
    rewards, done = played["reward"].squeeze(-1).numpy(), played["done"].squeeze(-1).numpy()
    assert done.any(axis=1).all()
    in_first_episode = np.arange(longest_episode) <= done.argmax(axis=1, keepdims=True)
    env = train_with_torchrl.with_mask(gym.make(task.ENV_ID, **task.OPTIONS))
    assert_score_agrees(train_with_torchrl.for_scoring(actor), env, (rewards * in_first_episode).sum(axis=1))


@pytest.mark.parametrize("env_id", IDS)
def test_torchrl_makes_every_id_by_name(env_id):
    check_env_specs(GymEnv(env_id, **options_for(env_id)))


def test_torchrl_still_reports_an_unknown_option():
    with pytest.raises(TypeError, match="unknown option 'boxes'"):
        GymEnv(task.ENV_ID, boxes=3)


def test_a_minari_data_set_replays_in_its_recovered_environment(datasets):
    record_with_minari.record(cg.MaskInObservation(on_one_instance()), episodes=50)
    dataset = minari.load_dataset(record_with_minari.DATASET_ID)
    env = dataset.recover_environment()
    assert dataset.total_episodes == 50
    for seed, episode in enumerate(dataset.iterate_episodes()):
        first, _ = env.reset(seed=seed)
        later, rewards, terminated, _, _ = zip(*[env.step(action) for action in episode.actions], strict=True)
        replayed = {key: np.stack([each[key] for each in (first, *later)]) for key in first}
        assert data_equivalence(replayed, episode.observations, exact=True)
        assert list(rewards) == episode.rewards.tolist()
        assert terminated[-1]
    assert env.unwrapped.instance == INSTANCE

    imitator = record_with_minari.imitate(dataset, updates=50)

    @torch.no_grad()
    def act(observation, mask):
        return imitator({key: torch.as_tensor(part) for key, part in observation.items()}).argmax().item()

    assert_score_agrees(imitator, env, plain_returns(env, act))


def test_minari_can_leave_the_seeding_to_the_environment(datasets):
    recorder, plain = minari.DataCollector(gym.make(task.ENV_ID)), gym.make(task.ENV_ID)
    recorder.reset(seed=0)
    plain.reset(seed=0)
    assert data_equivalence(recorder.reset(options={"minari_autoseed": False}), plain.reset(), exact=True)
    recorder.close()


def test_minari_records_without_a_spec_that_holds_a_function(datasets):
    with pytest.warns(UserWarning, match="constraint: a set cost function cannot be written"):
        minari.DataCollector(gym.make(task.ENV_ID, n=3, constraint=cg.SetCost(len))).close()
