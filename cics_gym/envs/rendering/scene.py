"""What is known in an episode, gathered for any view to show."""

from collections import defaultdict
from typing import Any, NamedTuple

from cics_gym.envs.engine.base import Engine
from cics_gym.model.distribution import Distribution
from cics_gym.model.instance import Instance
from cics_gym.model.mdp import MDP
from cics_gym.text import printable


class AlternativeView(NamedTuple):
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
    rows: list[AlternativeView]
    as_paths: bool


def scene_of(engine: Engine, e: int) -> Scene:
    instance, rows = engine.analysis(e).instance, []
    statuses = engine.batch.alternatives["status"][e].tolist()
    for i, (alternative, state) in enumerate(zip(instance.alternatives, engine.local_states(e), strict=True)):
        mdp = alternative.mdp
        actions = [(printable(mdp.action_names[action.slot]), action.cost) for action in mdp.actions[state]]
        label, known = printable(instance.label(i)), printable(alternative.describe(mdp.keys[state]))
        prospect = prospect_of(mdp, state)
        rows.append(AlternativeView(label, statuses[i], mdp.keys[state], known, prospect, actions, state > 0))
    total = instance.sign * engine.batch.episodes["cost"][e] + 0.0
    when = "illegal action after" if engine.batch.illegal[e] else "final" if engine.batch.done[e] else "so far,"
    goal = printable(instance.constraint.goal_text(instance.n, instance.objective))
    headline = f"Select {goal}; {when} {'cost' if instance.sign > 0 else 'utility'} {total:.4g}"
    return Scene(instance, headline, rows, engine.problem.as_paths)


def prospect_of(mdp: MDP, start: int) -> Distribution:
    reach: dict[int, float] = defaultdict(float, {start: 1.0})
    for state in range(start, len(mdp)):
        if state in reach and mdp.actions[state]:
            chance, (_, _, successors, probs) = reach.pop(state), mdp.actions[state][0]
            for successor, prob in zip(successors, probs, strict=True):
                reach[successor] += chance * prob
    return Distribution.of_weights([mdp.values[state] for state in reach], reach.values())
