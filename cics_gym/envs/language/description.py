"""An instance and its states in plain English. Boxes are numbered from 1, and all numbers are exact."""

import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from cics_gym.errors import NotApplicableError
from cics_gym.model.alternative import Alternative
from cics_gym.model.constraints.base import renumber
from cics_gym.model.distribution import Distribution
from cics_gym.model.game import ACCEPT, ACCEPTED, STOP, Game, Move, State
from cics_gym.model.instance import Instance
from cics_gym.record import is_ours
from cics_gym.text import number_text

AIMS = {
    "min": "You pay for each action, and you pay the value of each box that you accept. Make the expected total least.",
    "max": "You pay for each action, and you receive the value of each box that you accept. Gain the most on average.",
}
RULES = "Boxes are independent. You can accept a box once its value is fixed. Text in double quotes is only a label."
OPENING = "To open a box shows and fixes its value."
FAMILY_RULES = {
    "pandora": OPENING,
    "partial_inspection": f"{OPENING} To peek only shows it, so you must still open it to accept it.",
    "optional_inspection": f"{OPENING} To grab it instead is free, and fixes its value at the mean.",
    "additive": "A box with parts is worth their sum. The action probe-j shows part j, and probing all fixes the sum.",
    "weighing_scale": "A box that is weighed cannot be opened. The action weigh-j shows whether its value is at most "
    "the j-th listed one, counted from 0. To settle is free, and fixes the value at the mean of what is still "
    "possible. It is also fixed once only one value is possible.",
    "tree": "A box with nodes is a tree, and the action reveal-j shows node j. To follow is free, and fixes the value "
    "at the least sum along a path from node 0 to a leaf, where a node that is not shown counts as its mean. Where "
    "such a box stands is given as its nodes' values in order, with ? for one that is not shown.",
}
# Each type of constraint has the goal under "min" and under "max", and a phrase for each box's part in it.
GOALS = {
    "graphic": (
        "edges that connect all that the edges can connect, with no cycle",
        "edges with no cycle, as many as you like",
        "joins vertices",
    ),
    "matching": ("", "edges of which no two share a vertex, as many as you like", "joins vertices"),
    "set_cover": ("sets that together cover every element, each adding a new one", "", "covers elements"),
    "transversal": (
        "as many boxes as can each fill a slot of its own",
        "boxes that can each fill a slot of its own",
        "may fill slots",
    ),
    "linear": (
        "a largest set of boxes whose vectors are independent",
        "boxes whose vectors are independent",
        "has the vector",
    ),
    "facility_location": (
        "one box or more, and stop. You then also pay each client's least distance to an accepted box",
        "",
        "is at these distances from the clients:",
    ),
}
RESERVED = re.compile(r"(accept|stop|box|action|no|not|if|is|or|so|to|i)\b")


def label(name: str, fallback: str) -> str:
    """Quote a user's name on one line. One that might be read as a move gives way to `fallback`."""
    looks_like_a_move = re.search(r"\bbox\W*\d|\bstop\b", unicodedata.normalize("NFKC", name).replace("_", " "), re.I)
    quoted = json.dumps(fallback if len(name) > 60 or looks_like_a_move else name, ensure_ascii=False)
    return "".join(each if each.isprintable() else json.dumps(each)[1:-1] for each in quoted)


def verbs_of(alternative: Alternative) -> list[str]:
    """Name the actions by slot. One of a user's keeps its name only if that is one plain word."""
    names = enumerate(alternative.mdp.action_names)
    return [
        x if re.fullmatch(r"[a-z]{1,20}(-\d+)?", x) and not RESERVED.match(x) else f"action-{slot}" for slot, x in names
    ]


def move_text(instance: Instance, move: Move) -> str:
    if move == STOP:
        return "stop"
    i, slot = move
    return f"{'accept' if slot == ACCEPT else verbs_of(instance.alternatives[i])[slot]} box {i + 1}"


def _family_of(box: Alternative) -> str:
    """A user's subclass may have changed the rules, so it is stated as a plain MDP."""
    return box.type if is_ours(type(box)) and box.type in FAMILY_RULES else ""


def problem_text(instance: Instance) -> str:
    """State all that optimal play needs."""
    goal, parts = _constraint_text(instance)
    families = [
        FAMILY_RULES[kind]
        for kind in dict.fromkeys(each.type for each in instance.alternatives)
        if kind in FAMILY_RULES
    ]
    lines = [
        f"There are {instance.n} boxes with hidden values. {AIMS[instance.objective]}",
        " ".join([RULES, *families]),
        goal,
    ]
    for number, (box, part) in enumerate(zip(instance.alternatives, parts, strict=True), 1):
        name = f" ({label(box.name, 'unnamed')})" if box.name else ""
        lines.append(f"Box {number}{name}: {part}{_box_text(box)}")
    return "\n".join(lines)


def _listed(numbers: Iterable[float]) -> str:
    return ", ".join(map(number_text, numbers)) or "none"


def _constraint_text(instance: Instance) -> tuple[str, list[str]]:
    rule: Any = instance.constraint
    how_many = "exactly" if instance.objective == "min" else "at most"
    if not rule.has_stock_rules() or rule.type not in ("uniform", "partition", *GOALS):
        raise NotApplicableError("constraint: is your own code, which cannot be put in words")
    if rule.type == "uniform":
        return f"Accept {how_many} {rule.k} of the boxes.", [""] * instance.n
    if rule.type == "partition":
        quotas = [
            f"{how_many} {min(k, len(own))} of the boxes {_listed(i + 1 for i in own)}"
            for own, k in zip(rule.groups, rule.capacities, strict=True)
            if own
        ]
        return f"Accept {'; and '.join(quotas)}.", [""] * instance.n
    least, most, phrase = GOALS[rule.type]
    rows = (
        getattr(rule, rule.listed)
        if rule.type in ("linear", "facility_location")
        else renumber(getattr(rule, rule.listed))
    )
    return f"Accept {least if instance.objective == 'min' else most}.", [
        f"It {phrase} {_listed(row)}. " for row in rows
    ]


def _law_text(law: Distribution) -> str:
    return ", ".join(
        f"{number_text(x)} with chance {number_text(p)}" for x, p in zip(law.values, law.probs, strict=True)
    )


def _box_text(box: Any) -> str:
    if _family_of(box) == "additive":
        return " ".join(
            f"Part {j} is {_law_text(x.distribution)}, and probe-{j} costs {number_text(x.cost)}."
            for j, x in enumerate(box.parts)
        )
    if _family_of(box) == "tree":
        places = ["", *[f" hangs from node {parent}, and" for parent in box.parents]]
        return " ".join(
            f"Node {j}{place} is {_law_text(x.distribution)}. The action reveal-{j} costs {number_text(x.cost)}."
            for j, (place, x) in enumerate(zip(places, box.nodes, strict=True))
        )
    if _family_of(box) == "partial_inspection":
        costs = f"To open costs {number_text(box.open_cost)}. To peek costs {number_text(box.peek_cost)}."
        return f"Its value is {_law_text(box.distribution)}. {costs}"
    if _family_of(box):
        verb, grab = (
            "weigh" if box.type == "weighing_scale" else "open",
            " You may grab it." * (box.type == "optional_inspection"),
        )
        return f"Its value is {_law_text(box.distribution)}. To {verb} costs {number_text(box.cost)}.{grab}"
    mdp, verbs, lines = box.mdp, verbs_of(box), ["It starts in state 0."]
    for state, actions in enumerate(mdp.actions):
        for slot, cost, successors, probs in actions:
            outcomes = ", ".join(
                f"state {to} with chance {number_text(p)}" for to, p in zip(successors, probs, strict=True)
            )
            lines.append(f"In state {state}, {verbs[slot]} costs {number_text(cost)} and leads to {outcomes}.")
        lines += [] if actions else [f"In state {state}, its value is fixed at {number_text(mdp.values[state])}."]
    return "\n  ".join(lines)


def standing_text(game: Game, state: State) -> str:
    """Say where each box stands."""
    in_play, parts = game.candidates(game.selection(state)), []
    for i, (box, local) in enumerate(zip(game.instance.alternatives, state, strict=True)):
        if local == ACCEPTED or i not in in_play:
            parts.append(f"box {i + 1} is {'accepted' if local == ACCEPTED else 'out of play'}")
        else:
            parts.append(f"box {i + 1} is {state_text(box, local)}")
    return f"Now {'; '.join(parts)}."


def state_text(box: Alternative, state: int) -> str:
    """Our own families' names for their states have only fixed words and numbers."""
    fixed = "" if box.mdp.actions[state] else f", fixed at {number_text(box.mdp.values[state])}"
    return (box.state_names[state] if _family_of(box) else f"in state {state}") + fixed
