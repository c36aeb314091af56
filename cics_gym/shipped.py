"""The shipped agents' entry in the policy registry. Torch is loaded only once one is asked for."""

import importlib.util
from typing import TYPE_CHECKING

from cics_gym.baselines.registry import POLICIES, Author, NamedPolicy
from cics_gym.errors import NotApplicableError

if TYPE_CHECKING:
    from cics_gym.baselines.policy import Policy
    from cics_gym.baselines.recorded.rule import CaseRule
    from cics_gym.model.cases import Cases
    from cics_gym.model.instance import Instance
    from cics_gym.theory.analysis import Analysis


def _build(analysis: "Analysis") -> "Policy":
    from cics_gym.agents.pretrained import pretrained_for
    from cics_gym.evaluation.outside.adapter import shipped_policy

    return shipped_policy(pretrained_for(analysis.instance), analysis)


def _on_cases(train: "Cases") -> "CaseRule":
    from cics_gym.agents.pretrained import pretrained_for_cases
    from cics_gym.evaluation.backtests.agent_rule import agent_rule

    return agent_rule(train, pretrained_for_cases(train))


def _suits(instance: "Instance") -> bool:
    if importlib.util.find_spec("sb3_contrib") is None:
        return False
    from cics_gym.agents.pretrained import pretrained_for

    try:
        pretrained_for(instance)
    except NotApplicableError:
        return False
    return True


def _weights() -> bytes:
    from cics_gym.agents.pretrained import all_weights

    return all_weights()


def register_shipped_agents() -> None:
    summary = "the shipped agent for the instance's family"
    POLICIES["pretrained"] = NamedPolicy(_build, summary, _suits, Author.SHIPPED_AGENT, _weights, on_cases=_on_cases)
