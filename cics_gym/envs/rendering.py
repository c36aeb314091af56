"""What is known in an episode, as text. No view shows a hidden draw or a solved quantity."""

import sys
from collections import defaultdict
from typing import Any, NamedTuple

from cics_gym.envs.engine import Engine
from cics_gym.envs.world import IN_PLAY, OUT, TAKEN
from cics_gym.model import fields
from cics_gym.model.constraints.matroid import Matroid
from cics_gym.model.constraints.partition import Partition, Uniform
from cics_gym.model.distribution import Distribution
from cics_gym.model.instance import Instance
from cics_gym.model.mdp import MDP
from cics_gym.text import printable

RENDER_MODES = ["human", "ansi", "rgb_array"]
RENDER_FPS = 2
SHOWN_VALUES = 4
MARKS = {TAKEN: "*", IN_PLAY: " ", OUT: "x"}


class Row(NamedTuple):
    label: str
    status: int
    key: Any
    known: str
    prospect: Distribution  # its final value, if each state's first action is taken
    actions: list[tuple[str, float]]
    touched: bool


class Scene(NamedTuple):
    instance: Instance
    headline: str
    rows: list[Row]
    as_paths: bool


def check_render_mode(mode: str | None) -> str | None:
    return None if mode is None else fields.choice(mode, "render_mode", RENDER_MODES)


def render(engine: Engine, e: int, mode: str) -> Any:
    """The mode "human" prints to the terminal."""
    scene = scene_of(engine, e)
    if mode == "rgb_array":
        from cics_gym.envs.pictures import picture

        return picture(scene, engine.layout.n)
    return as_text(scene) if mode == "ansi" else print(_encodable(as_text(scene)))


def _encodable(text: str) -> str:
    """With the characters that the terminal lacks spelt out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def scene_of(engine: Engine, e: int) -> Scene:
    instance, rows = engine.analysis(e).instance, []
    statuses = engine.batch.seats["status"][e].tolist()
    for i, (alternative, state) in enumerate(zip(instance.alternatives, engine.local_states(e), strict=True)):
        mdp = alternative.mdp
        actions = [(printable(mdp.action_names[action.slot]), action.cost) for action in mdp.actions[state]]
        label, known = printable(instance.label(i)), printable(alternative.describe(mdp.keys[state]))
        rows.append(Row(label, statuses[i], mdp.keys[state], known, _prospect(mdp, state), actions, state > 0))
    total = instance.sign * engine.batch.episodes["cost"][e] + 0.0
    when = "illegal action after" if engine.batch.illegal[e] else "final" if engine.batch.done[e] else "so far,"
    headline = f"{_goal(instance)}; {when} {'cost' if instance.sign > 0 else 'utility'} {total:.4g}"
    return Scene(instance, headline, rows, engine.problem.as_paths)


def _prospect(mdp: MDP, start: int) -> Distribution:
    reach: dict[int, float] = defaultdict(float, {start: 1.0})
    for state in range(start, len(mdp)):
        if state in reach and mdp.actions[state]:
            chance, (_, _, successors, probs) = reach.pop(state), mdp.actions[state][0]
            for successor, prob in zip(successors, probs, strict=True):
                reach[successor] += chance * prob
    return Distribution.of_weights([mdp.values[state] for state in reach], reach.values())


def _goal(instance: Instance) -> str:
    constraint, least = instance.constraint, instance.objective == "min"
    if isinstance(constraint, Uniform):
        return f"Select {'' if least else 'up to '}{constraint.k} of {instance.n}"
    goals = {
        "graphic": "a spanning tree" if least else "a forest",
        "matching": "a matching",
        "set_cover": "a cover",
        "facility_location": "facilities",
    }
    general = ("a basis" if least else "an independent set") if isinstance(constraint, Matroid) else "a feasible set"
    return f"Select {goals.get(constraint.type, general)}"


def _place(instance: Instance, i: int) -> str:
    constraint = instance.constraint
    if isinstance(constraint, Partition):
        group = next(group for group, members in enumerate(constraint.groups) if i in members)
        return f"group {group} (take {constraint.capacities[group]})"
    if not constraint.listed:
        return ""
    own = getattr(constraint, constraint.listed)[i]
    entries = [
        f"{x:.3g}" if isinstance(x, float) else printable(str(x))
        for x in (own if isinstance(own, list | tuple) else [own])
    ]
    return "--".join(entries) if constraint.listed == "edges" else f"({', '.join(entries)})"


def _values_text(law: Distribution) -> str:
    if len(law) == 1:
        return f"{law.values[0]:.4g}"
    if len(law) > SHOWN_VALUES:
        return f"{law.values[0]:.4g} to {law.values[-1]:.4g}, mean {law.mean:.4g}"
    return ", ".join(f"{value:.4g} ({prob:.0%})" for value, prob in zip(law.values, law.probs, strict=True))


def as_text(scene: Scene) -> str:
    table = [["", "", scene.instance.constraint.listed or "", "known", "value", "actions (cost)"]]
    for i, row in enumerate(scene.rows):
        offered = ", ".join(f"{name} ({cost:.3g})" for name, cost in row.actions) or "accept"
        actions = {IN_PLAY: offered, TAKEN: "selected", OUT: "out"}[row.status]
        table.append(
            [MARKS[row.status], row.label, _place(scene.instance, i), row.known, _values_text(row.prospect), actions]
        )
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True) if width) for cells in table
    ]
    return "\n".join([scene.headline, *[line.rstrip() for line in lines], ""])
