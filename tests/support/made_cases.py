"""Recorded cases for tests."""

import numpy as np

import cics_gym as cg

RULES = ("index", "best-single", "best-fixed-set", "conditional-index", "fitted")


def twins(copies=200):
    """Two boxes cost 1 each, and are both 0 or both 10."""
    return cg.Cases([[0, 0], [10, 10]] * copies, costs=1)


def dependent(seed, count=60, n=4, **settings):
    """With outcomes and labels, and no two values alike."""
    rng = np.random.default_rng(seed)
    values = rng.normal(1, 1, (count, 1)) + rng.normal(0, 1, (count, n))
    given = {"outcomes": values + rng.normal(0, 1, (count, n)), "labels": rng.integers(3, size=(count, n))}
    return cg.Cases(values, np.linspace(0.02, 0.3, n), **given | settings)


def drawn_from(instance, count, seed):
    rng, boxes = np.random.default_rng(seed), instance.alternatives
    values = np.transpose([rng.choice(box.values, count, p=box.probs) for box in boxes])
    return cg.Cases(values, [box.cost for box in boxes], objective=instance.objective, k=instance.constraint.k)


def stepped_returns(env, choose, count):
    """Per case, the return of a plain Gymnasium loop."""
    returns = []
    for case in range(count):
        (observation, info), total, done = env.reset(options={"case": case}), 0.0, False
        while not done:
            observation, reward, done, _, info = env.step(choose(observation, info["action_mask"].astype(bool)))
            total += reward
        returns.append(total)
    return np.array(returns)
