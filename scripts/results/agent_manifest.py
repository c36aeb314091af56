"""Fill in what each shipped agent was trained on, in agents/manifest.json, from the recipe in its checkpoint.

python scripts/results/agent_manifest.py [NAME ...]
"""

import itertools
import json
import sys
from collections import defaultdict

from cics_gym.agents.pretrained import MANIFEST, Shipped, traits_of
from cics_gym.agents.recipe import Recipe
from cics_gym.problems.draws import Draws
from cics_gym.storage import write_atomically

SAMPLE = 200
# The planner makes these no concern of the network's.
PLANNED = ("kind of constraint", "number of alternatives", "number to select")


def training_instances(env):
    """Draw from the environment's pool. Then take each template once, so that a rare one is not missed."""
    source, draws = env.problem().source, Draws("manifest")
    drawn = (draws.below(len(source.templates)) for _ in range(SAMPLE))
    for template in itertools.chain(drawn, range(len(source.templates))):
        yield source.instance(template, [each[draws.below(len(each))] for each in source.templates[template].positions])


def trained_on(shipped):
    recipe, seen = Recipe.from_fields(shipped.agent.training["recipe"]), defaultdict(set)
    for env in recipe.envs if "cases" not in shipped.plays else ():
        for instance in training_instances(env):
            for name, trait in traits_of(instance).items():
                seen[name].add(trait if isinstance(trait, str) else float(f"{trait:.3g}"))
    kept = {name: sorted(each) for name, each in seen.items() if "local_q" not in recipe.phases or name not in PLANNED}
    return {name: each if isinstance(each[0], str) else [each[0], each[-1]] for name, each in kept.items()}


if __name__ == "__main__":
    rows = json.loads(MANIFEST.read_text("utf-8"))["agents"]
    for row in rows:
        if row["name"] in (sys.argv[1:] or [row["name"]]):
            row["trained_on"] = trained_on(Shipped(**row))
    write_atomically(MANIFEST, '{"version": 1, "agents": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]}\n")
