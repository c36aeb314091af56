import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from playing import IDS, agrees, options_for
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecNormalize

import cics_gym as cg

SPAWNED = """
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

env = make_vec_env("cics_gym:CICS-PBPI-v0", 2, env_kwargs={"illegal_action": "raise"},
                   vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "spawn"})
MaskablePPO("MlpPolicy", env, n_steps=32, gamma=1).learn(128)
env.close()
"""


@pytest.mark.parametrize("env_id", IDS)
def test_maskable_ppo_trains_on_it_without_an_illegal_action(env_id):
    env = VecNormalize(cg.SB3VecEnv(env_id, 8, illegal_action="raise", **options_for(env_id)), gamma=1)
    assert MaskablePPO("MlpPolicy", env, n_steps=16, n_epochs=1, gamma=1, seed=0).learn(256).num_timesteps == 256


@pytest.mark.heavy
def test_masks_work_in_spawned_subprocesses():
    subprocess.run([sys.executable, "-c", SPAWNED], check=True)


def test_sb3s_own_factory_works_and_plays_the_same_episodes():
    theirs, ours = make_vec_env("CICS-PBPI-v0", 3, seed=4), cg.SB3VecEnv("CICS-PBPI-v0", 3, seed=4)
    np.testing.assert_array_equal(theirs.reset(), ours.reset())
    for _ in range(20):
        actions = ours.action_masks().argmax(axis=1)
        for one, other in zip(theirs.step(actions)[:3], ours.step(actions)[:3], strict=True):
            np.testing.assert_array_equal(one, other)


def test_it_answers_sb3s_questions_truthfully():
    env = cg.SB3VecEnv("CICS-PB-v0", 2, seed=0)
    assert env.get_attr("render_mode") == [None, None]
    assert (env.has_attr("action_masks"), env.has_attr("nothing")) == (True, False)
    assert (env.env_is_wrapped(Monitor), env.env_is_wrapped(gym.wrappers.TimeLimit)) == ([True] * 2, [False] * 2)
    first = env.reset()
    kept = first.copy()
    env.seed(0)
    assert not np.array_equal(env.step(np.zeros(2, int))[0], first), "a seed waits for the next reset"
    np.testing.assert_array_equal(first, kept)
    np.testing.assert_array_equal(env.reset(), first)


@pytest.mark.parametrize("width", [1, 7, 64])
def test_the_score_does_not_depend_on_the_number_of_environments(width):
    instance = cg.instance_set("CICS-PBPI-v0", "validation", n=3)[0]
    env = cg.SB3VecEnv("CICS-v0", width, instance=instance, seed=0)
    returns, _ = evaluate_policy(cg.make_agent("random", env, seed=0), env, 1344, return_episode_rewards=True)
    assert agrees(returns, -cg.evaluate("random", instance).value)


def test_a_finished_episode_is_reported_as_a_monitor_reports_it():
    ours = cg.SB3VecEnv("CICS-PBPI-v0", 3, seed=5, pool_size=20)
    theirs = make_vec_env("CICS-PBPI-v0", 3, seed=5, env_kwargs={"pool_size": 20})
    ours.reset(), theirs.reset()
    rng, episodes = np.random.default_rng(0), []
    for _ in range(60):
        actions = (rng.random((3, 25)) + 0.1 * ours.action_masks()).argmax(axis=1)  # some are illegal
        for own, monitored in zip(ours.step(actions)[3], theirs.step(actions)[3], strict=True):
            assert ("episode" in own) == ("episode" in monitored)
            if "episode" in own:
                episodes.append(own["illegal_action"])
                assert (own["episode"]["r"], own["episode"]["l"]) == pytest.approx(
                    (monitored["episode"]["r"], monitored["episode"]["l"]), abs=1e-6
                )
    assert set(episodes) == {True, False}
