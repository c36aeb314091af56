"""The shipped agents' entries in the policy registry. Torch is loaded only once one is asked for."""

import importlib.util
from functools import partial
from typing import TYPE_CHECKING

from cics_gym.baselines.registry import POLICIES, Author, NamedPolicy
from cics_gym.errors import NotApplicableError

if TYPE_CHECKING:
    from cics_gym.baselines.policy import Policy
    from cics_gym.baselines.recorded.rule import CaseRule
    from cics_gym.model.cases import Cases
    from cics_gym.model.instance import Instance
    from cics_gym.theory.analysis import Analysis


def _build(analysis: "Analysis", first_release: bool = False) -> "Policy":
    from cics_gym.agents.pretrained import pretrained_policy

    return pretrained_policy(analysis, first_release)


def _on_cases(train: "Cases") -> "CaseRule":
    from cics_gym.agents.pretrained import pretrained_for_cases
    from cics_gym.evaluation.backtests.agent_rule import agent_rule

    return agent_rule(train, pretrained_for_cases(train))


def _never_on_cases(train: "Cases") -> "CaseRule":
    raise NotApplicableError("it has no agent for recorded cases")


def _build_rl(analysis: "Analysis") -> "Policy":
    from cics_gym.agents.pretrained import reward_policy

    return reward_policy(analysis)


def _rl_steps() -> int | None:
    from cics_gym.agents.pretrained import reward_agent_steps

    return reward_agent_steps()


def _suits(instance: "Instance") -> bool:
    if importlib.util.find_spec("sb3_contrib") is None:
        return False
    from cics_gym.theory.analysis import Analysis

    try:
        _build(Analysis(instance))
    except NotApplicableError:
        return False
    return True


def _weights() -> bytes:
    from cics_gym.agents.pretrained import all_weights

    return all_weights()


def register_shipped_agents() -> None:
    summary = "the shipped agent for the instance's family and constraint"
    POLICIES["pretrained"] = NamedPolicy(_build, summary, _suits, Author.SHIPPED_AGENT, _weights, on_cases=_on_cases)
    summary, build = "the agent that release 0.1.0 shipped", partial(_build, first_release=True)
    POLICIES["pretrained-0.1"] = NamedPolicy(
        build, summary, lambda _: False, Author.SHIPPED_AGENT, _weights, on_cases=_never_on_cases
    )
    POLICIES["pretrained-rl"] = POLICIES["pretrained-0.1"]._replace(
        build=_build_rl,
        summary="the shipped agent of a core ID, which learned from rewards alone",
        track="model-free",
        steps=_rl_steps,
    )
