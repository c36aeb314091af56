"""A Monte Carlo planner: it tries each legal move in a batch of forks, and plays on by a simple rule.

A fork knows what the episode has shown and no more. A `copy.deepcopy` would hold the very values that are still hidden.
"""

import gymnasium as gym
import numpy as np

import cics_gym

ROLLOUTS = 200
instance = cics_gym.example_path("two-suppliers")
envs, rng = gym.make_vec("CICS-v0", 1, instance=instance), np.random.default_rng(0)


def first_legal(observation, mask):
    return int(mask.argmax())


def planner(observation, mask):
    moves = np.flatnonzero(mask)
    actions = moves.repeat(ROLLOUTS)
    forks = envs.unwrapped.fork(int(rng.integers(2**32)), rows=np.zeros_like(actions))
    returns, running = np.zeros(len(actions)), np.ones(len(actions), bool)
    while running.any():
        _, rewards, terminated, _, info = forks.step(actions)
        returns += rewards * running  # a row that has ended goes on to a new episode, which does not count
        running, actions = running & ~terminated, info["action_mask"].argmax(axis=1)
    return moves[returns.reshape(len(moves), ROLLOUTS).mean(axis=1).argmax()]


print("the simple rule:", cics_gym.evaluate(first_legal, instance))
print("the planner:", cics_gym.evaluate(planner, instance, env=envs, episodes=50))
print("the optimum:", cics_gym.solve(instance).estimate)
