import gymnasium as gym
import numpy as np
import pytest
from playing import agrees, make
from stable_baselines3.common.env_checker import check_env

import cics_gym as cg


@pytest.mark.parametrize("env_id", ["CICS-v0", "CICS-PBOI-v0", "CICS-Mixed-v0", "CICS-SetCover-v0"])
def test_the_committed_view_is_a_valid_environment(env_id):
    view = cg.CommittedView(make(env_id))
    check_env(view)
    assert view.action_space.n == view.unwrapped.layout.n + 1


@pytest.mark.parametrize(("env_id", "name"), [("CICS-APB-v0", "root-dominant"), ("CICS-PBOI-v0", "open-or-grab")])
@pytest.mark.heavy
def test_picking_the_best_index_in_the_committed_view_is_the_committing_policy(env_id, name):
    instance = cg.instance_set(env_id, "validation", n=3)[0]
    view = cg.CommittedView(gym.make("CICS-v0", instance=instance, observation="index"), name)
    returns = np.zeros(1500)
    for seed in range(len(returns)):
        (observation, info), done = view.reset(seed=seed), False
        while not done:
            np.testing.assert_array_equal(view.action_masks(), info["action_mask"])
            costs = np.append(instance.sign * observation.reshape(3, -1)[:, -1], 0)
            observation, reward, done, _, info = view.step(np.argmin(np.where(info["action_mask"], costs, np.inf)))
            returns[seed] += reward
    assert agrees(returns, -instance.sign * cg.evaluate(name, instance).value)
