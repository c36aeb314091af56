"""Every policy that goes by a name: the baselines, the shipped agents, and those that users register."""

import importlib.util
from typing import Any

from cics_gym.baselines.policy import Policy
from cics_gym.baselines.registry import BASELINES, CommittingPolicy, build_baseline, relevant_baselines
from cics_gym.benchmark.contenders import Contender
from cics_gym.benchmark.contenders import baseline as baseline_contender
from cics_gym.benchmark.imports import digest, import_object, source_of
from cics_gym.benchmark.outside.adapter import shipped_policy
from cics_gym.benchmark.own_rules import OwnRule, RulePolicy
from cics_gym.benchmark.results import UNSTATED_TRACK
from cics_gym.errors import CICSError, NotApplicableError
from cics_gym.model import fields
from cics_gym.model.instance import Instance
from cics_gym.storage import data_folder
from cics_gym.theory.analysis import Analysis

PRETRAINED = "pretrained"
# Named like an entry point, so that torch is loaded only when this policy is asked for.
PRETRAINED_LOADER = "cics_gym.agents.pretrained:pretrained_for"
_REGISTERED: dict[str, tuple[OwnRule, str]] = {}


def register_policy(name: str, rule: OwnRule, summary: str = "") -> None:
    """Give a name to `rule(instance, states, legal)`, which returns a legal move or a dict of their probabilities.

    `states` has each alternative's state name, and a move is `(alternative, action)`.
    """
    if fields.text(name, "name") in BASELINES or name == PRETRAINED:
        raise CICSError(f"name: {name!r} is taken by a policy of cics-gym")
    if not callable(rule):
        raise CICSError("rule: expected a function")
    _REGISTERED[name] = rule, fields.text(summary, "summary")


def policy_summaries() -> dict[str, str]:
    summaries = {name: baseline.summary for name, baseline in BASELINES.items()}
    own = {name: summary for name, (_, summary) in _REGISTERED.items()}
    return summaries | {PRETRAINED: "the shipped agent for the instance's family"} | own


def _pretrained(instance: Instance) -> Any:
    return import_object(PRETRAINED_LOADER)(instance)


def build_named(given: str | CommittingPolicy, analysis: Analysis) -> Policy:
    if isinstance(given, str) and fields.choice(given, "policy", policy_summaries()) == PRETRAINED:
        return shipped_policy(_pretrained(analysis.instance), analysis)
    if isinstance(given, str) and given in _REGISTERED:
        return RulePolicy(analysis, _REGISTERED[given][0])
    return build_baseline(given, analysis)


def default_policies(instance: Instance) -> list[str]:
    """The baselines that suit the instance, and the shipped agent if one fits and can be loaded."""
    names = [*relevant_baselines(instance), *_REGISTERED]
    if importlib.util.find_spec("sb3_contrib") is None:
        return names
    try:
        _pretrained(instance)
    except NotApplicableError:
        return names
    return [*names, PRETRAINED]


def named_contender(name: str) -> Contender:
    if name in _REGISTERED:
        source = source_of(_REGISTERED[name][0].__module__)
        return Contender(name, UNSTATED_TRACK, digest(source), str, (name,), is_own_code=True)
    if fields.choice(name, "policy", policy_summaries()) != PRETRAINED:
        return baseline_contender(name)
    import_object(PRETRAINED_LOADER)  # so that a missing extra is reported before any work
    weights = b"".join(path.read_bytes() for path in sorted(data_folder("agents").glob("*.zip")))
    return Contender(name, "imitation", digest(weights), str, (name,))
