"""A player that reads only the text. It rebuilds the instance, and solves it by brute force."""

import functools
import re

from brute_force import TAKEN, BruteForce


def law(text):
    pairs = re.findall(r"(\S+) with chance ([\d.e-]*\d)", text)
    return {"values": [float(value) for value, _ in pairs], "probs": [float(prob) for _, prob in pairs]}


def box_of(text):
    costs = {verb: float(cost) for verb, cost in re.findall(r"To (\w+) costs ([\d.e-]*\d)", text)}
    if parts := re.findall(r"Part \d+ is (.*?), and probe-\d+ costs ([\d.e-]*\d)", text):
        return {"type": "additive", "parts": [law(own) | {"cost": float(cost)} for own, cost in parts]}
    if "peek" in costs:
        return {"type": "partial_inspection", "open_cost": costs["open"], "peek_cost": costs["peek"], **law(text)}
    if costs:
        kind = "weighing_scale" if "weigh" in costs else "optional_inspection" if "grab" in text else "pandora"
        return {"type": kind, "cost": costs.popitem()[1], **law(text)}
    states = {
        state: {"value": float(value)}
        for state, value in re.findall(r"In state (\d+), its value is fixed at (\S+)\.", text)
    }
    for state, verb, cost, rest in re.findall(r"In state (\d+), (\S+) costs (\S+) and leads to (.*)", text):
        following = {str(int(to)): prob for to, prob in zip(*law(rest).values(), strict=True)}
        states.setdefault(state, {"actions": {}})["actions"][verb] = {"cost": float(cost), "next": following}
    return {"type": "mdp", "start": "0", "states": states}


@functools.cache
def rebuilt(problem):
    boxes = re.split(r"\nBox \d+.*?: ", problem)[1:]
    if edges := re.findall(r"joins vertices (\d+), (\d+)", problem):
        constraint = {"type": "graphic" if "cycle" in problem else "matching", "edges": edges}
    else:
        constraint = {"type": "uniform", "k": int(re.search(r"Accept (?:exactly|at most) (\d+) of", problem)[1])}
    content = {"objective": "max" if "you receive" in problem else "min", "constraint": constraint}
    return content | {"version": 1, "alternatives": list(map(box_of, boxes))}


def local_state(box, words):
    """Translate where a box stands into the brute force's own terms."""
    if words == "accepted":
        return TAKEN
    if fixed := re.search(r"fixed at (\S+)", words):
        return "end", float(fixed[1])
    if found := re.fullmatch(r"(peeked|in state) (\S+)", words):
        return ("seen", float(found[2])) if found[1] == "peeked" else ("at", found[2])
    if ends := re.fullmatch(r"in \[(\S+), (\S+)\]", words):
        return tuple(at for at, value in enumerate(box["values"]) if float(ends[1]) <= value <= float(ends[2]))
    return tuple((j, float(x)) for j, x in enumerate(words.split(" + ")) if x not in ("?", "closed", "out of play"))


@functools.cache
def judge_of(problem):
    return BruteForce(rebuilt(problem))


def best_reply(prompt):
    problem, standing = (
        re.match(r"(.*?)\n(?:Your move|Now )", prompt, re.DOTALL)[1],
        re.search(r"\nNow (.*)\.", prompt)[1],
    )
    boxes = zip(rebuilt(problem)["alternatives"], standing.split("; "), strict=True)
    q_values = judge_of(problem).q_values(tuple(local_state(box, words.split(" is ", 1)[1]) for box, words in boxes))
    i, verb = (max if "you receive" in problem else min)(q_values, key=q_values.get)
    return "stop" if i is None else f"{verb} box {i + 1}"
