"""The shipped agents' entries in the policy registry. Torch is loaded only once one is asked for."""

import importlib
import importlib.util
from functools import partial
from typing import TYPE_CHECKING, Any

from cics_gym.baselines.registry import POLICIES, Author, NamedPolicy
from cics_gym.errors import NotApplicableError

if TYPE_CHECKING:
    from cics_gym.baselines.recorded.rule import CaseRule
    from cics_gym.model.cases import Cases
    from cics_gym.model.instance import Instance

# Each policy name has its track and its summary.
SHIPPED = {
    "pretrained": ("imitation", "the shipped agent for the instance's family and constraint"),
    "pretrained-0.1": ("imitation", "the agent that release 0.1.0 shipped"),
    "pretrained-rl": ("model-free", "the shipped agent of a core ID, which learned from rewards alone"),
    "pretrained-local": ("known-constraint", "the family's curves as LocalQ learned them, under any constraint"),
}


def _call(function: str, *arguments: Any) -> Any:
    return getattr(importlib.import_module("cics_gym.agents.pretrained"), function)(*arguments)


def _on_cases(train: "Cases") -> "CaseRule":
    from cics_gym.evaluation.backtests.agent_rule import agent_rule

    return agent_rule(train, _call("pretrained_for_cases", train))


def _never_on_cases(train: "Cases") -> "CaseRule":
    raise NotApplicableError("it has no agent for recorded cases")


def _suits(instance: "Instance") -> bool:
    if importlib.util.find_spec("sb3_contrib") is None:
        return False
    from cics_gym.theory.analysis import Analysis

    try:
        _call("pretrained_policy", "pretrained", Analysis(instance), False)
    except NotApplicableError:
        return False
    return True


def register_shipped_agents() -> None:
    for name, (track, summary) in SHIPPED.items():
        build, weights, steps = (
            partial(_call, each, name) for each in ("pretrained_policy", "weights_of", "most_steps")
        )
        own = NamedPolicy(build, summary, lambda _: False, Author.SHIPPED_AGENT, weights, None, _never_on_cases, track)
        POLICIES[name] = own if track == "imitation" else own._replace(steps=steps)
    POLICIES["pretrained"] = POLICIES["pretrained"]._replace(suits=_suits, on_cases=_on_cases)
