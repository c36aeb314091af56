"""A fork knows what its episode has shown, and nothing that is still hidden."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from playing import agrees, legal_choice, make

import cics_gym as cg

FAMILIES = ["PB", "Chain", "PBPI", "PBOI", "APB", "WS", "Staged", "MDP", "Mixed", "ShortestPath", "SetCover"]


def optimal_return(env, solution):
    total, done = 0.0, False
    while not done:
        _, reward, done, _, _ = env.step(env.encode_action(*solution.action(env.state)))
        total += reward
    return total


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.sweep(4)
def test_optimal_play_in_forks_averages_the_states_optimal_value(family):
    """The first alternative is advanced again and again by its last action, such as a peek or a weighing."""
    env = gym.make(f"CICS-{family}-v0", n=3, pool_size=12).unwrapped
    env.reset(seed=1)
    solution = cg.solve(env.instance)
    for _ in range(3):
        returns = [optimal_return(env.fork(seed), solution) for seed in range(250)]
        assert agrees(returns, -env.instance.sign * solution.state_value(env.state))
        inspections = np.flatnonzero(env.action_masks()[: env.layout.slots])
        if not len(inspections):
            break
        env.step(inspections[-1])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.sweep(4)
def test_each_row_of_a_batched_fork_averages_its_own_states_optimal_value(family):
    envs, rows = gym.make_vec(f"CICS-{family}-v0", 3, n=3, pool_size=12).unwrapped, np.tile([2, 0], 250)
    envs.reset(seed=1)
    envs.step([np.flatnonzero(mask[: envs.get_attr("layout")[0].slots])[-1] for mask in envs.action_masks()])
    solutions, forks = list(map(cg.solve, envs.get_attr("instance"))), envs.fork(0, rows)
    returns, running = np.zeros(len(rows)), np.ones(len(rows), bool)
    while running.any():
        actions = forks.action_masks().argmax(axis=1)
        for e in np.flatnonzero(running):
            actions[e] = forks.engine.encode_action(e, *solutions[rows[e]].action(forks.engine.state(e)))
        _, rewards, done, _, _ = forks.step(actions)
        returns, running = returns + rewards * running, running & ~done
    for row in (0, 2):
        instance, state = envs.get_attr("instance")[row], envs.get_attr("state")[row]
        assert agrees(returns[rows == row], -instance.sign * solutions[row].state_value(state))


def test_batched_forks_after_a_weighing_draw_among_the_values_that_are_still_possible():
    scale = cg.WeighingScale([1, 2, 3, 4], [0.1, 0.2, 0.3, 0.4], cost=0.01)
    envs = gym.make_vec("CICS-v0", 12, instance=cg.Instance([scale])).unwrapped
    envs.reset(seed=0), envs.step([1] * 12)
    low, high = (envs.get_attr("state").index(each) for each in sorted(set(envs.get_attr("state"))))
    forks = envs.fork(0, [low] * 300 + [high] * 300)
    forks.step(forks.action_masks().argmax(axis=1))
    _, rewards, done, _, _ = forks.step(forks.action_masks().argmax(axis=1))
    halves = sorted(np.split(-rewards, 2), key=np.mean)
    assert (done.all(), set(halves[0]), set(halves[1])) == (True, {1, 2}, {3, 4})
    assert agrees(halves[0], 5 / 3)
    assert agrees(halves[1], 25 / 7)


def test_a_batched_fork_is_a_whole_environment_and_leaves_the_original_alone():
    envs, untouched = (gym.make_vec("CICS-PBPI-v0", 4, pool_size=12, max_episode_steps=2).unwrapped for _ in range(2))
    for each in (envs, untouched):
        each.reset(seed=3), each.action_space.seed(0), each.step([0] * 4)
    fork, twin = envs.fork(3, [1] * 9), envs.fork(3, [1] * 9)
    observations, _, _, truncated, _ = fork.step([3] * 9)
    assert (observations in fork.observation_space, truncated.all()) == (True, True)
    assert (observations == twin.step([3] * 9)[0]).all()
    assert len(np.unique(observations, axis=0)) > 1
    assert (len(fork.action_space.sample()), len(fork.reset()[0]), envs.fork().num_envs) == (9, 9, 4)
    assert (envs.step([3] * 4)[0] == untouched.step([3] * 4)[0]).all()
    assert (envs.action_space.sample() == untouched.action_space.sample()).all()
    for rows in ([4], [-1], [], [True], [0.0], 1):
        with pytest.raises(cg.CICSError, match="rows: "):
            envs.fork(0, rows)


def test_after_a_weighing_the_value_is_drawn_among_those_that_are_still_possible():
    scale = cg.WeighingScale([1, 2, 3, 4], [0.1, 0.2, 0.3, 0.4], cost=0.01)
    env = gym.make("CICS-v0", instance=cg.Instance([scale])).unwrapped

    def weighed_out(fork):
        while len(thresholds := np.flatnonzero(fork.action_masks()[: fork.layout.slots - 1])):
            fork.step(thresholds[0])
        while not (result := fork.step(fork.action_masks().argmax()))[2]:
            pass
        return round(-result[1])

    found = {}
    for seed in range(12):
        env.reset(seed=seed), env.step(1)
        found[weighed_out(copy.deepcopy(env)) > 2] = [weighed_out(env.fork(each)) for each in range(150)]
    assert (set(found[False]), set(found[True])) == ({1, 2}, {3, 4})
    assert agrees(found[False], 5 / 3)
    assert agrees(found[True], 25 / 7)


@pytest.mark.parametrize("options", [{}, {"observation": "index", "reward": "advantage"}])
def test_forking_leaves_the_originals_draws_as_they_were(options):
    def played(forks):
        env, seen = gym.make("CICS-PBPI-v0", pool_size=12, **options), []
        info, _ = env.reset(seed=0)[1], env.action_space.seed(0)
        for step in range(40):
            if forks:
                fork = env.unwrapped.fork(step)
                assert (fork.state, fork.instance) == (env.unwrapped.state, env.unwrapped.instance)
                fork.step(fork.action_space.sample(info["action_mask"])), fork.np_random.random(), fork.reset()
            observation, reward, done, _, info = env.step(env.action_space.sample(info["action_mask"]))
            seen.append((observation.tobytes(), reward, env.np_random.random()))
            info = env.reset()[1] if done else info
        return seen

    assert played(forks=True) == played(forks=False)


def test_a_seed_fixes_a_fork_and_does_not_give_away_the_episodes_own_draws():
    env = gym.make("CICS-PBPI-v0", pool_size=12).unwrapped

    def opened(each):
        return [each.step(3 * box)[0].tobytes() for box in range(8)]

    env.reset(seed=3)
    assert opened(env.fork(3)) == opened(env.fork(3)) != opened(env)


def test_a_planner_that_forks_is_not_taken_for_one_that_sees_its_draws():
    env, rng = gym.make("CICS-v0", instance=cg.example_path("peeking-gap")), np.random.default_rng(0)

    def planner(_, mask):
        fork = env.unwrapped.fork(0)
        best = cg.optimal_q_values(fork).argmax()
        fork.step(legal_choice(rng, mask))
        return best

    found = cg.evaluate(planner, cg.example_path("peeking-gap"), env=env, episodes=20)
    assert (found.value, "copies" in found.note) == (pytest.approx(15 / 8), False)
    env.reset(seed=0)
    with pytest.raises(cg.CICSError, match="not the one being played"):
        cg.evaluate(planner, cg.example_path("peeking-gap"))


def test_recorded_cases_and_an_unbegun_episode_cannot_be_forked():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make("CICS-PB-v0").unwrapped.fork(0)
    (env := make("CICS-Replay-v0")).reset()
    with pytest.raises(cg.CICSError, match="recorded cases have no model"):
        env.unwrapped.fork(0)
