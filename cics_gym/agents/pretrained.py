"""The agents that ship with the package. `agents/manifest.json` says which plays what, and what each was trained on."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cics_gym.agents.trained import TrainedAgent, load_agent, steps_of
from cics_gym.baselines.heuristics.groupwise import GroupwisePolicy, is_partition
from cics_gym.baselines.policy import Policy
from cics_gym.errors import CICSError, NotApplicableError, warn
from cics_gym.evaluation.outside.adapter import shipped_policy
from cics_gym.model.cases import Cases
from cics_gym.model.instance import Instance
from cics_gym.reading.files.json_file import read_json
from cics_gym.storage import data_folder
from cics_gym.theory.analysis import Analysis

MANIFEST = data_folder("agents") / "manifest.json"
# A measure may lie this factor outside the range that was seen in a sample of the training instances.
MARGIN = 1.3


class Shipped(NamedTuple):
    """This is one row of the manifest. Of the rows that suit an instance, the first whose observations fit plays."""

    name: str
    policies: list[str]  # the policy names that it plays under
    plays: Mapping[str, str]  # the facts that an instance must have
    trained_on: Mapping[str, list[Any]]  # for each trait, the least and the most, or else every kind

    @property
    def path(self) -> Path:
        return MANIFEST.with_name(f"{self.name}.zip")

    @property
    def agent(self) -> TrainedAgent:
        return _loaded(self.path)


_loaded = cache(load_agent)


@cache
def shipped_under(policy: str) -> list[Shipped]:
    return [each for row in read_json(MANIFEST)["agents"] if policy in (each := Shipped(**row)).policies]


def weights_of(policy: str) -> bytes:
    return b"".join(each.path.read_bytes() for each in shipped_under(policy))


def most_steps(policy: str) -> int:
    return max(steps_of(each.agent) or 0 for each in shipped_under(policy))


def pretrained_for_cases(train: Cases) -> TrainedAgent:
    """Return the agent for the ID that these cases are from, since it knows how their alternatives go together."""
    for each in shipped_under("pretrained"):
        if each.plays.get("cases") == (train.name or "").partition(" ")[0]:
            return each.agent
    raise NotApplicableError("no agent is shipped for these cases; `cics-gym train` makes one")


def _facts_of(instance: Instance) -> dict[str, str | None]:
    (family, *others), k = {each.type for each in instance.alternatives}, instance.constraint.uniform_k()
    selects = None if k is None else "one" if k == 1 else "several"
    facts = {"family": None if others else family, "selects": selects}
    return facts | {"constraint": instance.constraint.type, "objective": instance.objective}


def traits_of(instance: Instance) -> dict[str, float | str]:
    """Describe an instance by what can take it out of an agent's experience. Amounts are shares of the largest."""
    mdps = [each.mdp for each in instance.alternatives]
    unit = max(mdp.magnitude for mdp in mdps) or 1.0
    costs = [action.cost for mdp in mdps for action in mdp.actions[0]]
    values = [value for mdp in mdps for value in mdp.values if np.isfinite(value)]
    return {
        "kind of constraint": instance.constraint.type,
        "number of alternatives": instance.n,
        "number to select": instance.constraint.uniform_k() or 1,
        "number of states of an alternative": float(np.mean(list(map(len, mdps)))),
        "cost of an inspection": float(np.mean(costs or [0.0])) / unit,
        "spread of the values": float(np.ptp(values)) / unit,
    }


def _warn_if_unfamiliar(policy: str, shipped: Shipped, instance: Instance) -> None:
    """The message has no figure of the instance's own, so that Python shows it once for a whole set."""
    traits, reasons = traits_of(instance), []
    for name, seen in shipped.trained_on.items():
        if isinstance(own := traits[name], str):
            reasons += [f"the {name} is another"] * (own not in seen)
        elif not seen[0] / MARGIN <= own <= seen[1] * MARGIN:
            reasons.append(f"the {name} is {'lower' if own < seen[0] else 'higher'}")
    if reasons:
        warn(f"{policy}: an instance lies outside what the agent was trained on, so it may play badly: {reasons[0]}")


def chosen_agent(policy: str, analysis: Analysis) -> tuple[Shipped, Policy]:
    facts, reasons = _facts_of(analysis.instance), []
    for each in shipped_under(policy):
        if all(facts.get(name) == wanted for name, wanted in each.plays.items()):
            try:
                return each, shipped_policy(each.agent, analysis)
            except CICSError as error:  # its observations do not fit
                reasons.append(str(error))
    raise NotApplicableError(reasons[0] if reasons else "no agent is shipped for this family, objective and constraint")


def pretrained_policy(policy: str, analysis: Analysis, warns: bool = True) -> Policy:
    """Under "pretrained", a partition's groups are each played on their own, since they do not affect one another."""
    if policy == "pretrained" and is_partition(analysis.instance):
        return GroupwisePolicy(analysis, lambda group: pretrained_policy(policy, group, warns))
    shipped, played = chosen_agent(policy, analysis)
    if warns:
        _warn_if_unfamiliar(policy, shipped, analysis.instance)
    return played
