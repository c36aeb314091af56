"""The judge of outside policies: a plain reset-and-step loop, which uses nothing of the package but its environments.

It plays every combination of hidden values equally often, so for a deterministic policy its mean is exact.
"""

import functools
import itertools

import gymnasium as gym
import numpy as np

VALUES, COSTS = [[1.0, 9.0], [3.0, 6.0], [0.0, 10.0]], [0.5, 0.25, 1.0]
BOXES = [
    {"type": "pandora", "values": values, "probs": [0.5, 0.5], "cost": cost}
    for values, cost in zip(VALUES, COSTS, strict=True)
]
INSTANCE = {"version": 1, "objective": "min", "constraint": {"type": "uniform", "k": 1}, "alternatives": BOXES}
COMBINATIONS = list(itertools.product(*VALUES))
# Recorded cases, in which some combinations are more common than others.
ROWS = [COMBINATIONS[at] for at in (0, 7, 3, 7, 5, 1, 6, 2, 4, 7, 6, 5)]


def bare(on_cases):
    if on_cases:
        return gym.make("cics_gym:CICS-Replay-v0", cases={"values": ROWS, "costs": COSTS})
    return gym.make("cics_gym:CICS-v0", instance=INSTANCE)


@functools.cache
def seeds():
    """One for each combination of values, found by opening a box and paying for it."""
    env, found = bare(False), {}

    def value(seed, box):
        env.reset(seed=seed), env.step(2 * box)
        return -env.step(2 * box + 1)[1]

    for seed in itertools.count():
        found.setdefault(tuple(value(seed, box) for box in range(3)), seed)
        if len(found) == len(COMBINATIONS):
            return list(found.values())


class Dealer(gym.Wrapper):
    """Innermost, it chooses each episode whatever the wrappers ask for, and adds up the natural rewards."""

    deal, cost = None, 0.0

    def reset(self, *, seed=None, options=None):
        self.cost = 0.0
        return self.env.reset(**(self.deal or {}))

    def step(self, action):
        result = self.env.step(action)
        self.cost -= result[1]
        return result


def legal_actions(env, info):
    layer = env
    while isinstance(layer, gym.Wrapper):
        if hasattr(layer, "action_masks"):
            return layer.action_masks()
        layer = layer.env
    return info["action_mask"].astype(bool)


def costs_by_hand(wrap, make_player, on_cases, rounds):
    """(rounds, combinations or cases). `make_player(env)` gives a function that starts an episode and returns `act`."""
    dealer = Dealer(bare(on_cases))
    env = wrap(dealer)
    begin, costs = make_player(env), []
    deals = [{"options": {"case": at}} for at in range(len(ROWS))] if on_cases else [{"seed": x} for x in seeds()]
    for turn, deal in itertools.product(range(rounds), range(len(deals))):
        # Each round starts one later, so that a policy which alternates meets every deal in each of its moods.
        dealer.deal = deals[(deal + turn * (not on_cases)) % len(deals)]
        (observation, info), act, done = env.reset(), begin(), False
        while not done:
            observation, _, done, truncated, info = env.step(act(observation, legal_actions(env, info)))
            assert not truncated
            assert not info["illegal_action"]
        costs.append(dealer.cost)
    return np.reshape(costs, (rounds, -1))
