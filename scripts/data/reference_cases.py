"""Recompute every stored answer of the reference cases in exact rational arithmetic, and report any that differs.

python scripts/data/reference_cases.py [FILE ...]

The files are `tests/cases/*.jsonl` by default. The arithmetic is in `tests/support/brute_force.py`, and the package is
never imported. An answer passes only if it is the float nearest to the exact result. The exit status is 1 otherwise.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

TESTS = Path(__file__).parents[2] / "tests"
sys.path.insert(0, str(TESTS / "support"))
from brute_force import BruteForce, best_commit, rational  # noqa: E402

FIGURES = {
    "opt": lambda instance: BruteForce(instance).opt(),
    "bound": lambda instance: BruteForce(instance).bound(),
    "best_commit": best_commit,
}


def answers(path: Path) -> Iterator[tuple[str, float, Fraction]]:
    """Yield each answer's place, its stored value and its exact one."""
    for line in path.read_text().splitlines():
        case = json.loads(line)
        for figure, stored in case["expect"].items():
            exact = FIGURES[figure](rational(case["instance"]))
            assert not isinstance(exact, float), "a float has entered the arithmetic"
            yield f"{path.name}: {case['name']}: {figure}", stored, exact


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path, default=sorted((TESTS / "cases").glob("*.jsonl")))
    checked = differing = 0
    for path in parser.parse_args(arguments).files:
        for place, stored, exact in answers(path):
            checked += 1
            if stored != float(exact):
                differing += 1
                print(f"{place} is stored as {stored!r}, but is {exact} = {float(exact)!r}")
    print(f"{checked} answers recomputed, {differing} differ")
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
