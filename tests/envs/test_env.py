import subprocess
import sys

import brute_force
import gymnasium as gym
import numpy as np
import pytest
import samples
from gymnasium.utils.env_checker import check_env
from playing import DRAWN_IDS, IDS, INSTANCE_IDS, legal_choice, make
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import cics_gym as cg
from cics_gym.envs.observations.observer import Observer
from cics_gym.model.game import Game


def test_importing_the_package_loads_neither_torch_nor_numba():
    code = "import sys, cics_gym; assert not {'torch', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_without_warnings(env_id):
    check_env(make(env_id).unwrapped)
    sb3_check_env(make(env_id))


def follow_rules(env, seed):
    """One random episode, with each step compared against the rules as written in Python."""
    rng, (observation, info), done = np.random.default_rng(seed), env.reset(seed=seed), False
    game = Game(env.instance)
    observer = Observer(game, layout=env.layout)
    while not done:
        state, (expected, masks) = env.state, observer.observe([env.state])
        np.testing.assert_array_equal(observation, expected[0])
        np.testing.assert_array_equal(info["action_mask"], masks[0])
        np.testing.assert_array_equal(env.action_masks(), masks[0])
        action = legal_choice(rng, masks[0])
        cost, successors = game.step(state, env.layout.decode(action))
        observation, reward, done, truncated, info = env.step(action)
        assert reward == pytest.approx(-cost, rel=1e-12)
        assert (None if done else env.state) in dict(successors)
        assert observation in env.observation_space
        assert not truncated


@pytest.mark.parametrize("observation", ["raw", "index"])
@pytest.mark.parametrize("env_id", INSTANCE_IDS)
def test_the_kernel_follows_the_rules(env_id, observation):
    env = make(env_id, observation=observation).unwrapped
    for seed in range(12):
        follow_rules(env, seed)


@pytest.mark.parametrize("objective", ["min", "max"])
def test_the_kernel_follows_the_rules_on_a_list_of_odd_instances(objective):
    contents = [samples.instance(seed, objective=objective) for seed in range(120)]
    contents = [samples.rescaled(each, 10.0 ** (seed % 16 - 6), -(seed % 3)) for seed, each in enumerate(contents)]
    env = gym.make("CICS-v0", instance=[each for each in contents if each["objective"] == objective]).unwrapped
    for seed in range(300):
        follow_rules(env, seed)


def test_the_mask_is_legality_as_brute_force_sees_it():
    for seed in range(150):
        content = samples.instance(seed, ("pandora",), n=4)
        env, reference = gym.make("CICS-v0", instance=content).unwrapped, brute_force.BruteForce(content)
        rng, (_, info), done, state = np.random.default_rng(seed), env.reset(seed=seed), False, list(reference.start)
        while not done:
            legal = {env.decode_action(action) for action in np.flatnonzero(info["action_mask"])}
            assert legal == set(reference.q_values(tuple(state)))
            action = legal_choice(rng, info["action_mask"])
            i, name = env.decode_action(action)
            _, _, done, _, info = env.step(action)
            if name != "stop":
                state[i] = brute_force.TAKEN if name == "accept" else ("end", 0)


def test_an_infinite_value_cannot_be_accepted():
    env = gym.make("CICS-v0", instance=samples.ROOT / "envs" / "peeking-gap.json").unwrapped
    accept, allowed = env.encode_action(1, "accept"), set()
    for seed in range(20):
        env.reset(seed=seed)
        env.step(env.encode_action(1, "open"))
        allowed.add((env.instance.alternatives[1].state_names[env.state[1]], bool(env.action_masks()[accept])))
    assert allowed == {("opened 2", True), ("opened inf", False)}


@pytest.mark.parametrize("reward", ["natural", "advantage"])
@pytest.mark.parametrize("env_id", ["CICS-PBPI-v0", "CICS-PBOI-v0", "CICS-FacilityLocation-v0"])
def test_an_illegal_action_ends_the_episode_below_any_legal_return(env_id, reward):
    env, rng = make(env_id, reward=reward), np.random.default_rng(0)

    def total(seed, illegal_after):
        (_, info), rewards, done = env.reset(seed=seed), [], False
        while not done:
            cheat = len(rewards) == illegal_after
            _, paid, done, _, info = env.step(legal_choice(rng, info["action_mask"] != cheat))
            rewards.append(paid)
            assert info["illegal_action"] == cheat
        return sum(rewards)

    for seed in range(10):
        assert -np.inf < total(seed, 0) == pytest.approx(total(seed, 0 if env_id == "CICS-PBOI-v0" else 1))
        assert total(seed, 0) < min(total(seed, None) for _ in range(10))


def test_raising_names_the_action_and_the_legal_ones_and_changes_nothing():
    env = gym.make("CICS-PB-v0", n=2, illegal_action="raise").unwrapped
    env.reset(seed=0)
    with pytest.raises(cg.IllegalActionError, match=r"1 \(accept alternative 0\) is illegal; legal are 0 \(open"):
        env.step(1)
    for action in (-1, 5, 0.5):
        with pytest.raises(cg.IllegalActionError):
            env.step(action)
    assert env.state == (0, 0)


def test_stepping_a_finished_episode_asks_for_a_reset():
    env = gym.make("CICS-PBOI-v0").unwrapped
    env.reset(seed=0)
    assert env.step(env.encode_action(None, "stop"))[1:3] == (0.0, True)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


@pytest.mark.parametrize("env_id", IDS)
def test_actions_round_trip_through_their_names(env_id):
    env = make(env_id).unwrapped
    env.reset(seed=3)
    assert [env.encode_action(*env.decode_action(a)) for a in range(env.action_space.n)] == list(
        range(env.action_space.n)
    )


def test_what_a_box_holds_depends_neither_on_the_order_nor_on_the_action():
    env = gym.make("CICS-PBPI-v0").unwrapped

    def revealed(seed, order, name):
        env.reset(seed=seed)
        for i in order:
            env.step(env.encode_action(i, name))
        return [box.mdp.keys[state][1] for box, state in zip(env.instance.alternatives, env.state, strict=True)]

    for seed in range(30):
        assert revealed(seed, range(8), "open") == revealed(seed, reversed(range(8)), "peek")


@pytest.mark.parametrize("env_id", [each for each in DRAWN_IDS if each != "CICS-Mouselab-v0"])
def test_test_instances_are_never_played_but_have_the_same_layout(env_id):
    env = make(env_id).unwrapped
    held_out = cg.instance_set(env_id, "test")
    assert not set(env.engine.source.pool) & {each for instance in held_out for each in instance.alternatives}
    for instance in held_out[:10]:
        assert Observer(Game(instance)).layout.columns == env.layout.columns
