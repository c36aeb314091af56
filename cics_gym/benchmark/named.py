"""Every policy that goes by a name: the baselines, and the shipped agents."""

import importlib.util
from typing import Any

from cics_gym.baselines.policy import Policy
from cics_gym.baselines.registry import BASELINES, CommittingPolicy, build_baseline, relevant_baselines
from cics_gym.benchmark.contenders import Contender, digest, import_object
from cics_gym.benchmark.contenders import baseline as baseline_contender
from cics_gym.benchmark.learned import predictor_policy
from cics_gym.errors import NotApplicableError
from cics_gym.model import fields
from cics_gym.model.instance import Instance
from cics_gym.storage import data_folder
from cics_gym.theory.analysis import Analysis

PRETRAINED = "pretrained"
# Named like an entry point, so that torch is loaded only when this policy is asked for.
PRETRAINED_LOADER = "cics_gym.agents.pretrained:pretrained_for"


def policy_summaries() -> dict[str, str]:
    summaries = {name: baseline.summary for name, baseline in BASELINES.items()}
    return summaries | {PRETRAINED: "the shipped agent for the instance's family"}


def _pretrained(instance: Instance) -> Any:
    return import_object(PRETRAINED_LOADER)(instance)


def build_named(given: str | CommittingPolicy, analysis: Analysis) -> Policy:
    if isinstance(given, str) and fields.choice(given, "policy", policy_summaries()) == PRETRAINED:
        return predictor_policy(analysis, _pretrained(analysis.instance), None, deterministic=True)
    return build_baseline(given, analysis)


def default_policies(instance: Instance) -> list[str]:
    """The baselines that suit the instance, and the shipped agent if one fits and can be loaded."""
    names = relevant_baselines(instance)
    if importlib.util.find_spec("sb3_contrib") is None:
        return names
    try:
        _pretrained(instance)
    except NotApplicableError:
        return names
    return [*names, PRETRAINED]


def named_contender(name: str) -> Contender:
    if fields.choice(name, "policy", policy_summaries()) != PRETRAINED:
        return baseline_contender(name)
    import_object(PRETRAINED_LOADER)  # so that a missing extra is reported before any work
    weights = b"".join(path.read_bytes() for path in sorted(data_folder("agents").glob("*.zip")))
    return Contender(name, "imitation", digest(weights), str, (name,))
