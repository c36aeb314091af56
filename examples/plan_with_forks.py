"""A Monte Carlo planner: it tries each legal move in forks of the environment, and plays on by a simple rule.

A fork knows what the episode has shown and no more. A `copy.deepcopy` would hold the very values that are still hidden.
"""

import gymnasium as gym
import numpy as np

import cics_gym

instance = cics_gym.example_path("two-suppliers")
env, rng = gym.make("CICS-v0", instance=instance), np.random.default_rng(0)


def first_legal(observation, mask):
    return int(mask.argmax())


def simulated_return(action, seed):
    fork, total, done = env.unwrapped.fork(seed), 0.0, False
    while not done:
        observation, reward, done, _, info = fork.step(action)
        total, action = total + reward, first_legal(observation, info["action_mask"])
    return total


def planner(observation, mask):
    seeds = rng.integers(2**32, size=20)  # all moves meet the same draws
    return max(np.flatnonzero(mask), key=lambda action: sum(simulated_return(action, seed) for seed in seeds))


print("the simple rule:", cics_gym.evaluate(first_legal, instance))
print("the planner:", cics_gym.evaluate(planner, instance, env=env, episodes=50))
print("the optimum:", cics_gym.solve(instance).estimate)
