"""The Hard IDs: perturbed, shuffled variants of instances that were mined against the fast baselines."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from cics_gym import fields
from cics_gym.model.alternative import Alternative
from cics_gym.model.instance import SINGLE_SELECTION, Instance
from cics_gym.problems.draws import Draws
from cics_gym.problems.problem import SPLIT_SIZES, Problem, check_options
from cics_gym.problems.shapes import NOISE, SHAPES, perturbed
from cics_gym.problems.source import Source, Template
from cics_gym.problems.spread_of_opt import touches_three
from cics_gym.reading.files.json_file import read_json
from cics_gym.storage import data_folder

MINED_NAME = re.compile(r"(against-[\w-]+|(un)?seen-shape)/(train|validation|test)-\d+(/\d+)?")
# A variant moves each number by up to this share, which depends on the version of the ID.
VARIANT_NOISE = (NOISE, 0.03)


def mined_path(family: str, version: int) -> Path:
    return data_folder("envs") / "mined" / f"{family}{f'-v{version}' * (version > 0)}.json"


@cache
def mined_instances(family: str, split: str, version: int = 0) -> list[dict[str, Any]]:
    return [each for each in read_json(mined_path(family, version))["mined"] if each["split"] == split]


@dataclass(frozen=True)
class Hard(Problem):
    """An episode takes a mined training instance, and one of `variants` perturbations of each alternative."""

    family: str
    variants: int
    pool_seed: int
    version: int = 0

    def options(self) -> dict[str, Any]:
        return {"variants": self.variants, "pool_seed": self.pool_seed}

    def _parents(self, split: str) -> list[dict[str, Any]]:
        return mined_instances(self.family, split, self.version)

    def _name(self, parent: dict[str, Any]) -> str:
        """Name an instance by its subset: the policy it was mined against, or whether training has its tree's shape."""
        subset = f"against-{parent['against']}"
        if self.version:
            is_seen = any(each["shape"] == parent["shape"] for each in self._parents("train"))
            subset = "seen-shape" if is_seen else "unseen-shape"
        return f"{subset}/{parent['split']}-{parent['number']}"

    def _variant(self, vector: Sequence[float], draws: Draws) -> Alternative:
        return SHAPES[self.family].build(perturbed(vector, draws, VARIANT_NOISE[self.version]))

    def instances(self, split: str, seed: str) -> Sequence[Instance]:
        draws, parents, found = Draws(f"{seed}/{split}"), self._parents(split), list[Instance]()
        while len(found) < SPLIT_SIZES[split]:
            turn, at = divmod(len(found), len(parents))
            alternatives = draws.shuffled([self._variant(vector, draws) for vector in parents[at]["vectors"]])
            name = f"{self._name(parents[at])}/{turn}"
            instance = Instance(alternatives, objective=SHAPES[self.family].objective, name=name)
            if split == "train" or touches_three(instance):
                found.append(instance)
        return found

    @property
    def source(self) -> Source:
        return _pooled(self)


@lru_cache(maxsize=4)
def _pooled(problem: Hard) -> Source:
    draws, pool, templates = Draws(f"pool/{problem.pool_seed}"), list[Alternative](), []
    for mined in problem._parents("train"):
        positions = []
        for vector in mined["vectors"]:
            positions.append(range(len(pool), len(pool) + problem.variants))
            pool += [problem._variant(vector, draws) for _ in range(problem.variants)]
        templates.append(Template(SINGLE_SELECTION, positions, problem._name(mined)))
    return Source(pool, templates, SHAPES[problem.family].objective, shuffle=True)


def _hard(family: str, version: int = 0) -> Callable[..., Problem]:
    def build(variants: int = 3, pool_seed: int = 0, **options: Any) -> Problem:
        check_options(options, ("variants", "pool_seed"))
        variants = fields.integer(variants, "variants", least=1)
        return Hard(family, variants, fields.integer(pool_seed, "pool_seed"), version)

    return build


_FAMILIES = ("PBPI", "PBOI", "APB", "WS")
PBPI, PBOI, APB, WS = map(_hard, _FAMILIES)
PBPI_1, PBOI_1, APB_1, WS_1 = (_hard(family, version=1) for family in _FAMILIES)


def hard_problem_of(instance: Instance) -> Problem | None:
    """Return the Hard problem whose name and kind the instance bears. Unlike its origin, these survive a file.

    Both versions of a family's ID have the same layout, so the first stands for either.
    """
    if MINED_NAME.fullmatch(instance.name or "") and instance.constraint.type == SINGLE_SELECTION.type:
        for family, shape in SHAPES.items():
            example = shape.build(mined_instances(family, "train")[0]["vectors"][0])
            if ({each.type for each in instance.alternatives}, instance.objective) == ({example.type}, shape.objective):
                return _hard(family)()
    return None
