"""What each environment ID plays. Importing this loads nothing heavy."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Definition(NamedTuple):
    problem: str  # "module:function" in this package, which builds the problem from the options
    defaults: Mapping[str, Any]
    summary: str
    like: str | None = None  # for a user's ID, the one of ours that it gives options to
    sets: Mapping[str, Any] = {}  # the instances that they gave for a split


def _family(family: str | list[str], summary: str, **defaults: Any) -> Definition:
    return Definition("generated:families", {"family": family, "n": 8, **defaults}, summary)


def _large(family: str, constraint: str, summary: str, **defaults: Any) -> Definition:
    return Definition("generated:large", {"family": family, "constraint": constraint, "n": 50, **defaults}, summary)


_MIXED = ["pandora", "partial_inspection", "optional_inspection", "additive", "weighing_scale"]
_PEEKING = "partial_inspection"
_MINED = {"PBPI": "partial inspection", "PBOI": "optional inspection", "APB": "additive boxes", "WS": "weighing scales"}

CATALOGUE = {
    "CICS-v0": Definition("problem:own_instances", {}, "your own instance, or a list of them"),
    "CICS-PB-v0": _family("pandora", "classical Pandora's boxes"),
    "CICS-Chain-v0": _family("chain", "multi-stage Markov chains"),
    "CICS-PBPI-v0": _family(_PEEKING, "partial inspection: open a box, or peek first"),
    "CICS-PBOI-v0": _family(
        "optional_inspection", "optional inspection: open a box, or grab it unseen", objective="max"
    ),
    "CICS-APB-v0": _family("additive", "additive boxes: probe the parts of a sum"),
    "CICS-WS-v0": _family("weighing_scale", "weighing scale: compare values with thresholds"),
    "CICS-Staged-v0": _family("staged", "noisy tests before opening"),
    "CICS-MDP-v0": _family("mdp", "random acyclic MDPs"),
    "CICS-Mixed-v0": _family(_MIXED, "five families in one instance"),
    "CICS-ShortestPath-v0": Definition("generated:parallel_paths", {"n": 4}, "parallel paths of boxed edges"),
    "CICS-SpanningTree-v0": _family(_PEEKING, "a spanning tree of boxed edges", constraint="graphic"),
    "CICS-Matching-v0": _family(_PEEKING, "a matching of boxed edges", constraint="matching", n=6),
    "CICS-SetCover-v0": _family(_PEEKING, "a cover by boxed sets", constraint="set_cover", n=6),
    "CICS-FacilityLocation-v0": _family(
        _PEEKING, "boxed facilities that serve clients", constraint="facility_location", n=6
    ),
    "CICS-SpanningTree-Large-v0": _large(
        "optional_inspection", "graphic", "a spanning tree of 20 vertices from 50 edges"
    ),
    "CICS-Matching-Large-v0": _large(_PEEKING, "matching", "a matching on 25 vertices from 50 edges", cost_scale=2.0),
    "CICS-SetCover-Large-v0": _large(_PEEKING, "set_cover", "a cover of 40 elements from 50 sets"),
    "CICS-FacilityLocation-Large-v0": _large(
        _PEEKING, "facility_location", "facilities for 40 clients from 30 sites", n=30
    ),
    **{
        f"CICS-{family}-Hard-v0": Definition(f"hard:{family}", {}, f"{words}, mined so that one fast baseline loses")
        for family, words in _MINED.items()
    },
    **{
        f"CICS-{family}-Hard-v1": Definition(
            f"hard:{family}_1", {}, f"{words}, mined so that every member of portfolio loses"
        )
        for family, words in _MINED.items()
    },
    "CICS-ModelSelection-v0": Definition(
        "model_selection:model_selection", {}, "choosing a learner, from real learning curves"
    ),
    "CICS-Mouselab-v0": Definition("mouselab:mouselab", {}, "the Mouselab-MDP planning task"),
}

# These play recorded cases and not instances, so they have no OPT and no frozen instance sets.
RECORDED = {
    "CICS-Replay-v0": Definition("recorded:own_cases", {}, "your own recorded cases"),
    "CICS-Cascade-v0": Definition("cascade:cascade", {}, "calling prediction APIs, from their recorded answers"),
    "CICS-LearnerChoice-v0": Definition(
        "learner_choice:learner_choice", {}, "choosing a learner, from measured errors"
    ),
}
CATALOGUE |= RECORDED


def plays_recorded_cases(env_id: str) -> bool:
    return env_id in CATALOGUE and (CATALOGUE[env_id].like or env_id) in RECORDED


def task_name(target: str, options: Mapping[str, Any]) -> str:
    """Return what results call an ID or a file with these options."""
    return " ".join([target.removeprefix("cics_gym:"), *[f"{name}={value}" for name, value in sorted(options.items())]])
