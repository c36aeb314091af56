"""A generator of your own: boxes that are usually dear and now and then a bargain."""

from dataclasses import dataclass

import gymnasium as gym

import cics_gym


@dataclass(frozen=True)
class Bargains(cics_gym.Generator):
    support: int = 2
    chance: float = 0.1  # each field is an option of the environment

    def __call__(self, draws):
        """Take all randomness from `draws`, so that pools and splits are the same everywhere."""
        dear = self.support - 1
        values = [draws.uniform(0, 2), *[6 + value for value in draws.values(dear, top=4)]]
        probs = [self.chance, *[(1 - self.chance) / dear for _ in range(dear)]]
        cost = self.cost_scale * draws.uniform(0.1, 0.5)
        return cics_gym.PartialInspectionBox(values, probs, 3 * cost, cost)


cics_gym.register_generator("bargains", Bargains())

if __name__ == "__main__":
    env = gym.make("CICS-PBPI-v0", family="bargains", chance=0.2, n=4)
    env.reset(seed=0)
    print(env.unwrapped.instance.alternatives[0])
    held_out = cics_gym.instance_set("CICS-PBPI-v0", "test", family="bargains", chance=0.2, n=4)
    print("OPT of the first test instance:", cics_gym.solve(held_out[0]).value)
