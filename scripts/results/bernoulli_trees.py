"""Solve the Bernoulli trees of Callaway et al., "Learning to select computations" (UAI 2018).

python scripts/results/bernoulli_trees.py

Every node of a binary tree pays 1 or -1 with equal chances, and can be revealed at a cost. The agent then follows one
path from the root. The paper divides the return by the tree's height, and averages it over the costs.
"""

import statistics

import cics_gym as cg

COSTS = [2.0**power for power in range(-7, 1)]
# By height, the return that the paper sampled for optimal play, and the margin that it gives.
PUBLISHED = {2: (0.3610, 0.0044), 3: (0.3843, 0.0039)}


def optimal_return(height, cost):
    """The root's branches are the alternatives. Rewards are symmetric, so the best return is minus the least cost."""
    size = 2**height - 1
    branch = cg.HiddenTree([cg.Part([-1, 1], [0.5, 0.5], cost)] * size, [node // 2 for node in range(size - 1)])
    solution = cg.solve(cg.Instance([branch, branch]))
    assert solution.exact
    return -solution.value


def mean_return(height):
    return statistics.mean(optimal_return(height, cost) for cost in COSTS) / height


if __name__ == "__main__":
    for height, (published, margin) in PUBLISHED.items():
        print(f"height {height}: exactly {mean_return(height):.4f}, and they sampled {published:.4f} ± {margin}")
