"""Seeded instance dicts for property tests. Small whole numbers make ties and zeros common."""

import json
import random
import runpy
import types
from pathlib import Path

from brute_force import AMOUNTS

ROOT = Path(__file__).parents[2]
FAMILIES = ("pandora", "partial_inspection", "optional_inspection", "additive", "weighing_scale", "staged", "mdp")
MATROIDS = ("uniform", "partition", "graphic", "transversal", "linear")
CONSTRAINTS = (*MATROIDS, "matching", "set_cover", "facility_location")


def cases(name):
    return [json.loads(line) for line in (ROOT / "tests" / "cases" / f"{name}.jsonl").read_text().splitlines()]


def probs(rng, size):
    weights = [rng.choice([0, 1, 1, 2, 3, 5, 9]) for _ in range(size)]
    weights[rng.randrange(size)] += 1
    return [weight / sum(weights) for weight in weights]


def value(rng):
    return rng.choice([0, 1, 2, 3, 5, 8, 13, 21]) if rng.random() < 0.6 else round(rng.uniform(0, 20), 2)


def cost(rng):
    return rng.choice([0, 0.1, 0.25, 0.5, 1, 1, 2, 3, round(rng.uniform(0, 2), 2)])


def law(rng, size=3):
    return {"values": [value(rng) for _ in range(size)], "probs": probs(rng, size)}


def alternative(rng, family):
    """`family` is a file type, or "chain" for an `mdp` with one action per state."""
    if family in ("mdp", "chain"):
        states = {f"t{j}": {"value": value(rng)} for j in range(3)}
        for name in ("c", "b", "a"):
            actions = {}
            for action in ("x", "y")[: 1 if family == "chain" else rng.choice([1, 2, 2])]:
                targets = rng.sample(sorted(states), rng.randint(1, 3))
                actions[action] = {"cost": cost(rng), "next": dict(zip(targets, probs(rng, len(targets)), strict=True))}
            states[name] = {"actions": actions}
        return {"type": "mdp", "start": "a", "states": states}
    if family == "additive":
        return {"type": family, "parts": [{**law(rng, 2), "cost": cost(rng)} for _ in range(2)]}
    if family == "partial_inspection":
        return {"type": family, **law(rng), "open_cost": 2 * cost(rng), "peek_cost": cost(rng) / 2}
    if family == "staged":
        tests = [
            {"cost": cost(rng) / 4, "likelihood": [probs(rng, 2), probs(rng, 2)]} for _ in range(rng.randint(0, 2))
        ]
        return {"type": family, **law(rng, 2), "open_cost": 2 * cost(rng), "tests": tests}
    return {"type": family, **law(rng), "cost": cost(rng)}


def constraint(rng, kind, n):
    def some(population):
        return rng.sample(range(population), rng.choice([0, 1, 1, 2, 2, 2]))

    if kind == "uniform":
        return {"type": kind, "k": rng.choice([1, 1, 2, rng.randint(0, n)])}
    if kind == "partition":
        order, cut = rng.sample(range(n), n), rng.randint(1, n - 1)
        return {"type": kind, "groups": [order[:cut], order[cut:]], "capacities": [1, rng.randint(0, 2)]}
    if kind in ("graphic", "matching"):
        vertices = 3 if kind == "graphic" else 4
        edges = [rng.sample(range(vertices), 2) if rng.random() < 0.9 else [0, 0] for _ in range(n)]
        return {"type": kind, "edges": edges}
    if kind == "transversal":
        return {"type": kind, "neighbors": [some(3) for _ in range(n)]}
    if kind == "linear":
        return {"type": kind, "vectors": [[rng.randint(-1, 2) for _ in range(2)] for _ in range(n)]}
    if kind == "set_cover":
        return {"type": kind, "sets": [some(3) for _ in range(n)]}
    clients = [rng.randint(0, 12) for _ in range(3)]
    return {"type": kind, "distances": [[abs(x - c) for c in clients] for x in rng.sample(range(13), n)]}


def instance(seed, families=FAMILIES, constraints=CONSTRAINTS, objective=None, n=None):
    rng = random.Random(seed)
    n = n or rng.choice([2, 3, 3, 3])
    kind = rng.choice(constraints)
    forced = {"matching": "max", "set_cover": "min", "facility_location": "min"}.get(kind)
    alternatives = [alternative(rng, rng.choice(families)) for _ in range(n)]
    if rng.random() < 0.2:
        alternatives[-1] = alternatives[0]
    return {
        "version": 1,
        "objective": forced or objective or rng.choice(["min", "max"]),
        "constraint": constraint(rng, kind, n),
        "alternatives": alternatives,
    }


def rescaled(content, times=1, plus=0, field=None):
    """Every amount of money multiplied by `times`, and every value then raised by `plus`."""
    if isinstance(content, dict):
        return {key: rescaled(item, times, plus, key) for key, item in content.items()}
    if isinstance(content, list):
        return [rescaled(item, times, plus, field) for item in content]
    if field in ("value", "values"):
        return content * times + plus
    return content * times if field in AMOUNTS else content


def paper_example():
    """The example script, as a module, for the instances that it builds."""
    return types.SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / "reproduce_paper.py")))


def reward_agent_path(env_id):
    return ROOT / "agents" / f"rl-{env_id.split('-')[1].lower()}.zip"
