"""The Hard IDs: perturbed, shuffled variants of instances that were mined against the fast baselines."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from cics_gym.model import fields
from cics_gym.model.alternative import Alternative
from cics_gym.model.files.json_file import read_json
from cics_gym.model.instance import SINGLE_SELECTION, Instance
from cics_gym.problems.draws import Draws
from cics_gym.problems.problem import SPLIT_SIZES, Problem, check_options
from cics_gym.problems.shapes import SHAPES, perturbed
from cics_gym.problems.source import Frame, Source
from cics_gym.problems.spread_of_opt import touches_three
from cics_gym.storage import data_folder

MINED_NAME = re.compile(r"against-[\w-]+/(train|validation|test)-\d+(/\d+)?")


@cache
def mined_instances(family: str, split: str) -> list[dict[str, Any]]:
    return [
        each for each in read_json(data_folder("envs") / "mined" / f"{family}.json")["mined"] if each["split"] == split
    ]


def _name(mined: dict[str, Any]) -> str:
    return f"against-{mined['against']}/{mined['split']}-{mined['number']}"


@dataclass(frozen=True)
class Hard(Problem):
    """An episode takes a mined training instance, and one of `variants` perturbations of each alternative."""

    family: str
    variants: int
    pool_seed: int

    def options(self) -> dict[str, Any]:
        return {"variants": self.variants, "pool_seed": self.pool_seed}

    def _variant(self, vector: Sequence[float], draws: Draws) -> Alternative:
        return SHAPES[self.family].build(perturbed(vector, draws))

    def instances(self, split: str, seed: str) -> Sequence[Instance]:
        draws, parents, found = Draws(f"{seed}/{split}"), mined_instances(self.family, split), list[Instance]()
        while len(found) < SPLIT_SIZES[split]:
            turn, at = divmod(len(found), len(parents))
            alternatives = draws.shuffled([self._variant(vector, draws) for vector in parents[at]["vectors"]])
            instance = Instance(
                alternatives, objective=SHAPES[self.family].objective, name=f"{_name(parents[at])}/{turn}"
            )
            if split == "train" or touches_three(instance):
                found.append(instance)
        return found

    @property
    def source(self) -> Source:
        return _pooled(self)


@lru_cache(maxsize=4)
def _pooled(problem: Hard) -> Source:
    draws, pool, frames = Draws(f"pool/{problem.pool_seed}"), list[Alternative](), []
    for mined in mined_instances(problem.family, "train"):
        places = []
        for vector in mined["vectors"]:
            places.append(range(len(pool), len(pool) + problem.variants))
            pool += [problem._variant(vector, draws) for _ in range(problem.variants)]
        frames.append(Frame(SINGLE_SELECTION, places, _name(mined)))
    return Source(pool, frames, SHAPES[problem.family].objective, shuffle=True)


def _hard(family: str) -> Callable[..., Problem]:
    def build(variants: int = 3, pool_seed: int = 0, **options: Any) -> Problem:
        check_options(options, ("variants", "pool_seed"))
        return Hard(family, fields.integer(variants, "variants", least=1), fields.integer(pool_seed, "pool_seed"))

    return build


PBPI, PBOI, APB, WS = map(_hard, ("PBPI", "PBOI", "APB", "WS"))


def hard_problem_of(instance: Instance) -> Problem | None:
    """The Hard problem whose name and kind the instance bears. Unlike its origin, these survive a file."""
    if MINED_NAME.fullmatch(instance.name or "") and instance.constraint.type == SINGLE_SELECTION.type:
        for family, shape in SHAPES.items():
            example = shape.build(mined_instances(family, "train")[0]["vectors"][0])
            if ({each.type for each in instance.alternatives}, instance.objective) == ({example.type}, shape.objective):
                return _hard(family)()
    return None
