"""The package against the stored answers in `cases/`.

Each answer is the exact rational result for the instance beside it, rounded to a float. To check them, run
`python scripts/data/reference_cases.py`: it recomputes all of them in fractions with `brute_force.py`, which shares
no code with the package, and reports any that differs.
"""

import pytest
from samples import cases

import cics_gym as cg

CASES = cases("paper") + cases("small")


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
@pytest.mark.sweep(3)
def test_opt_bound_and_best_commit_match(case, tier):
    instance = cg.Instance.from_dict(case["instance"])
    found = {
        "opt": cg.solve(instance),
        "bound": cg.surrogate_bound(instance),
        "best_commit": cg.evaluate("best-commit", instance),
    }
    for name, expected in case["expect"].items():
        assert found[name].exact
        assert found[name].value == pytest.approx(expected, rel=0, abs=1e-9), name
