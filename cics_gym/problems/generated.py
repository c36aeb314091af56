"""Problems whose alternatives and constraints are drawn at random."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError, LimitError
from cics_gym.model.constraints import CONSTRAINTS
from cics_gym.model.constraints.base import Constraint
from cics_gym.model.instance import MAX_ALTERNATIVES, MAX_TOTAL_TRANSITIONS, OBJECTIVES, Instance, read_constraint
from cics_gym.problems.draws import Draws
from cics_gym.problems.generators import GENERATORS, Additive, Generator
from cics_gym.problems.problem import SPLIT_SIZES, Problem, check_options
from cics_gym.problems.random_constraints import RANDOM_CONSTRAINTS
from cics_gym.problems.source import Source, Template

POOLED_CONSTRAINTS = 120
LARGE_K_PER_N = {"graphic": 19 / 50, "matching": 12 / 50, "set_cover": 40 / 50, "facility_location": 40 / 30}
# Gaps vary by about two points from one large instance to the next, and this many bring the mean within a quarter.
LARGE_TEST_SIZE = 400
SHARED_OPTIONS = ("n", "k", "constraint", "objective", "pool_size", "pool_seed")


@dataclass(frozen=True)
class Generated(Problem):
    """A generated problem draws from its generators in turn. The splits' alternatives are never in the pool."""

    generators: tuple[Generator, ...]
    n: int
    constraint: str | Constraint
    k: int
    objective: str
    pool_size: int
    pool_seed: int
    as_paths: bool = False
    test_size: int = SPLIT_SIZES["test"]

    def _constraint(self, draws: Draws) -> Constraint:
        if isinstance(self.constraint, Constraint):
            return self.constraint
        return RANDOM_CONSTRAINTS[self.constraint].draw(draws, self.n, self.k)

    def options(self) -> dict[str, Any]:
        """Return every option's value, or None for an option in which the generators differ."""
        own: dict[str, Any] = {}
        for generator in self.generators:
            for name, value in dataclasses.asdict(generator).items():
                own[name] = value if own.get(name, value) == value else None
        names = [name for each in self.generators for name, known in GENERATORS.items() if type(known) is type(each)]
        if self.as_paths:
            own.pop("parts")
        kind = {"edges": len(names) + 1} if self.as_paths else {"family": names[0] if len(names) == 1 else names}
        return kind | {name: getattr(self, name) for name in SHARED_OPTIONS} | own

    def draw(self, draws: Draws) -> Instance:
        first, count = draws.below(len(self.generators)), len(self.generators)
        alternatives = [self.generators[(first + i) % count](draws) for i in range(self.n)]
        return Instance(draws.shuffled(alternatives), self._constraint(draws), self.objective)

    def instances(self, split: str, seed: str) -> Sequence[Instance]:
        draws = Draws(f"{seed}/{split}")
        return [self.draw(draws) for _ in range(self.test_size if split == "test" else SPLIT_SIZES[split])]

    @property
    def source(self) -> Source:
        build = _pooled if isinstance(self.constraint, str) else _pooled.__wrapped__
        return build(self)


@lru_cache(maxsize=8)
def _pooled(problem: Generated) -> Source:
    draws, count = Draws(f"pool/{problem.pool_seed}"), len(problem.generators)
    share = -(-problem.pool_size // count)
    pool = [generator(draws) for generator in problem.generators for _ in range(share)]
    varies = isinstance(problem.constraint, str) and RANDOM_CONSTRAINTS[problem.constraint].varies
    templates = []
    for first in range(count * (-(-POOLED_CONSTRAINTS // count) if varies else 1)):
        starts = [(first + i) % count * share for i in range(problem.n)]
        templates.append(Template(problem._constraint(draws), [range(start, start + share) for start in starts]))
    return Source(pool, templates, problem.objective, shuffle=count > 1)


def families(family: str | Sequence[str], **options: Any) -> Generated:
    """Build a problem with alternatives of one family, or of several in equal shares."""
    names = fields.sequence([family] if isinstance(family, str) else family, "family", fields.text)
    defaults = [GENERATORS[fields.choice(name, "family", GENERATORS)] for name in names]
    own = [[field.name for field in dataclasses.fields(each)] for each in defaults]
    check_options(options, dict.fromkeys(["family", *SHARED_OPTIONS, *[name for each in own for name in each]]))
    generators = [
        dataclasses.replace(default, **{name: options[name] for name in taken if name in options})
        for default, taken in zip(defaults, own, strict=True)
    ]
    return _generated(generators, options)


def large(**options: Any) -> Problem:
    """Build a problem as `families` does, with a larger test set and `k` growing with `n` as at the Large defaults."""
    constraint = options.get("constraint")
    if options.get("k") is None and isinstance(constraint, str) and constraint in LARGE_K_PER_N:
        options["k"] = max(1, round(LARGE_K_PER_N[constraint] * fields.integer(options["n"], "n", 1, MAX_ALTERNATIVES)))
    return dataclasses.replace(families(**options), test_size=LARGE_TEST_SIZE)


def parallel_paths(edges: int = 3, **options: Any) -> Problem:
    """Build a problem whose alternatives are paths of 2 to `edges` boxed edges between the same two vertices."""
    check_options(options, ("edges", "support", "cost_scale", *SHARED_OPTIONS))
    own = {name: options[name] for name in ("support", "cost_scale") if name in options}
    lengths = range(2, fields.integer(edges, "edges", 2, 20) + 1)
    generators = [Additive(parts=length, **own) for length in lengths]
    return dataclasses.replace(_generated(generators, options), as_paths=True)


def _generated(generators: Sequence[Generator], options: Mapping[str, Any]) -> Generated:
    constraint, n, k = options.get("constraint", "uniform"), options.get("n", 8), options.get("k")
    n = fields.integer(n, "n", 1, MAX_ALTERNATIVES)
    if isinstance(constraint, str):
        drawn = RANDOM_CONSTRAINTS[fields.choice(constraint, "constraint", RANDOM_CONSTRAINTS)]
        k = fields.integer(drawn.default_k(n) if k is None else k, "k")
        objectives = CONSTRAINTS[constraint].objectives
    elif k is None:
        constraint = read_constraint(constraint)
        k, objectives = 0, constraint.objectives
    else:
        raise CICSError("k: has no meaning beside a constraint that is given in full")
    objective = fields.choice(options.get("objective", objectives[0]), "objective", OBJECTIVES)
    pool_size = fields.integer(options.get("pool_size", min(each.pool_size for each in generators)), "pool_size", 1)
    pool_seed = fields.integer(options.get("pool_seed", 0), "pool_seed")
    problem = Generated(tuple(generators), n, constraint, k, objective, pool_size, pool_seed)
    drawn_size = max(each.size[1] for each in problem.draw(Draws("check")).alternatives)  # this reports a misfit too
    if pool_size * drawn_size > MAX_TOTAL_TRANSITIONS:
        raise LimitError(
            f"pool_size: {pool_size:,} alternatives of this size pass the limit of {MAX_TOTAL_TRANSITIONS:,} "
            f"transitions; {MAX_TOTAL_TRANSITIONS // drawn_size:,} would fit"
        )
    return problem
