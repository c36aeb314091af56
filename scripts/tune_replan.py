"""Compare `commit` and the variants of `replan` on the Large IDs' validation sets.

    python scripts/tune_replan.py [ID ...]

Each figure is the mean gap to the bound in percent, with its standard error. All variants meet the same hidden draws.
"""

import sys

import numpy as np

import cics_gym as cg
from cics_gym.baselines.policies import make_policy
from cics_gym.baselines.replan import ReplanPolicy
from cics_gym.evaluation.expectation import bound_loss
from cics_gym.problems.catalogue import CATALOGUE
from cics_gym.theory.analysis import Analysis

EPISODES, BOUND_DRAWS = 4, 20
VARIANTS = {
    "commit": lambda analysis: make_policy("commit", analysis),
    **{f"caution {caution}": lambda analysis, c=caution: ReplanPolicy(analysis, c) for caution in (0, 0.25, 0.5)},
    "committed": lambda analysis: ReplanPolicy(analysis, commitments="commit"),
}


def gaps(instance, number):
    analysis = Analysis(instance)
    bound = abs(analysis.potential.estimate(analysis.game.start, draws=BOUND_DRAWS).value)
    return [100 * bound_loss(build(analysis), EPISODES, number).value / bound for build in VARIANTS.values()]


if __name__ == "__main__":
    for env_id in sys.argv[1:] or [each for each in CATALOGUE if "-Large-" in each]:
        found = np.array([gaps(each, number) for number, each in enumerate(cg.instance_set(env_id, "validation"))])
        errors = found.std(axis=0, ddof=1) / np.sqrt(len(found))
        figures = zip(VARIANTS, found.mean(axis=0), errors, strict=True)
        print(f"{env_id}:", ", ".join(f"{name} {mean:.2f} ± {error:.2f}" for name, mean, error in figures), flush=True)
