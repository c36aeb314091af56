import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from playing import IDS, make, options_for

import cics_gym as cg
from cics_gym.envs.engine.dynamics import AHEAD
from cics_gym.envs.vector import CICSVectorEnv

WIDTH = 5


def mostly_legal(rng, masks):
    return (masks * (1 + rng.random(masks.shape)) + 3 * (rng.random(masks.shape) < 0.002)).argmax(axis=1)


def assert_same(ours, theirs):
    assert data_equivalence(ours, theirs, exact=True), (ours, theirs)


def compare_with_sync(env_id, mode, steps=40, width=WIDTH, **options):
    native = gym.make_vec(env_id, width, autoreset_mode=mode, **options_for(env_id), **options)
    sync = SyncVectorEnv([lambda: make(env_id, **options)] * width, autoreset_mode=mode)
    assert isinstance(native, CICSVectorEnv)
    assert native.metadata["autoreset_mode"] == sync.metadata["autoreset_mode"]
    assert (native.observation_space, native.action_space) == (sync.observation_space, sync.action_space)
    assert_same(native.reset(seed=3), sync.reset(seed=3))
    rng = np.random.default_rng(0)
    for _ in range(steps):
        np.testing.assert_array_equal(native.action_masks(), sync.call("action_masks"))
        actions = mostly_legal(rng, native.action_masks())
        assert_same(result := native.step(actions), sync.step(actions))
        if native.autoreset_mode is AutoresetMode.DISABLED and (ended := result[2] | result[3]).any():
            assert_same(native.reset(options={"reset_mask": ended}), sync.reset(options={"reset_mask": ended}))


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("env_id", IDS)
def test_the_native_form_equals_sync_vector_env_step_for_step(env_id, mode):
    compare_with_sync(env_id, mode)


@pytest.mark.parametrize("env_id", IDS)
def test_a_batch_wide_enough_to_prefetch_plays_the_same(env_id):
    compare_with_sync(env_id, AutoresetMode.NEXT_STEP, 20, width=4 * AHEAD)


@pytest.mark.parametrize("mode", [mode.value for mode in AutoresetMode])
def test_modes_as_strings_and_a_step_limit(mode):
    compare_with_sync("CICS-PBPI-v0", mode, max_episode_steps=3)


@pytest.mark.parametrize("env_id", IDS)
def test_index_features_and_advantages_are_the_same_in_both_forms(env_id):
    compare_with_sync(env_id, AutoresetMode.NEXT_STEP, 15, observation="index", reward="advantage")


@pytest.mark.parametrize("env_id", IDS)
def test_the_sb3_form_plays_the_same_trajectories(env_id):
    ours = cg.SB3VecEnv(env_id, WIDTH, **options_for(env_id))
    native = gym.make_vec(env_id, WIDTH, autoreset_mode="SameStep", **options_for(env_id))
    ours.seed(3)
    np.testing.assert_array_equal(ours.reset(), native.reset(seed=3)[0])
    rng = np.random.default_rng(0)
    for _ in range(40):
        np.testing.assert_array_equal(ours.env_method("action_masks"), native.action_masks())
        actions = mostly_legal(rng, native.action_masks())
        (seen, rewards, done, infos), (expected, paid, ended, _, info) = ours.step(actions), native.step(actions)
        assert_same((seen, rewards, done), (expected, paid.astype(np.float32), ended))
        for e in np.flatnonzero(done):
            np.testing.assert_array_equal(infos[e]["terminal_observation"], info["final_obs"][e])
            assert infos[e]["illegal_action"] == info["final_info"]["illegal_action"][e]


def test_sub_environment_i_is_seeded_seed_plus_i():
    env = gym.make_vec("CICS-PBPI-v0", 3)
    np.testing.assert_array_equal(env.reset(seed=0)[0][1:], env.reset(seed=1)[0][:2])
    np.testing.assert_array_equal(env.reset(seed=[2, 1, 0])[0][::-1], env.reset(seed=0)[0])
    assert not np.array_equal(*(gym.make_vec("CICS-PBPI-v0", 3).reset()[0] for _ in range(2)))


def test_a_seeded_reset_in_mid_episode_equals_a_new_environment():
    used, new = (gym.make_vec("CICS-SpanningTree-v0", WIDTH, max_episode_steps=6) for _ in range(2))
    used.reset(seed=9)
    for _ in range(4):
        used.step(used.action_masks().argmax(axis=1))
    assert_same(used.reset(seed=1), new.reset(seed=1))
    for _ in range(15):
        actions = new.action_masks().argmax(axis=1)
        assert_same(used.step(actions), new.step(actions))


def test_a_refused_step_changes_no_environment():
    env = gym.make_vec("CICS-PB-v0", 2, illegal_action="raise")
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])
    env.reset(seed=0)
    for actions in ([0, 1], [0, 99], [0.5, 0], [0]):
        with pytest.raises(cg.IllegalActionError):
            env.step(actions)
    assert env.call("state") == ((0,) * 8,) * 2


def test_the_selection_graph_can_be_dropped_and_rebuilt(monkeypatch):
    monkeypatch.setattr("cics_gym.envs.engine.core.MAX_GRAPH_ENTRIES", 0)
    monkeypatch.setattr("cics_gym.envs.engine.core.incidence_rules", lambda *_: None)
    compare_with_sync("CICS-SetCover-v0", AutoresetMode.SAME_STEP)


def test_baseline_agents_and_q_values_work_on_a_vector_environment():
    env = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec("CICS-PBPI-v0", WIDTH))
    agent, (observations, _) = cg.make_agent("opt", env), env.reset(seed=0)
    for _ in range(20):
        actions, q_values = agent.predict(observations)[0], cg.optimal_q_values(env)
        assert q_values[range(WIDTH), actions] == pytest.approx(q_values.max(axis=1))
        observations, *_ = env.step(actions)
    assert len(env.return_queue) > WIDTH
