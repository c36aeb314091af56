"""The standard suites: fixed lists of IDs with a budget, so that two papers report the same thing.

A suite never changes once it is released. Importing this module loads nothing heavy.
"""

from typing import NamedTuple


class Suite(NamedTuple):
    ids: tuple[str, ...]
    track: str | None  # the one that competes, or None if any does
    budget: int | None  # environment steps per ID and seed, summed over parallel environments
    yardstick: str
    # These published policies stand beside a user's in a report.
    references: tuple[str, ...]


SUITES = {
    "core": Suite(
        tuple(f"CICS-{name}-v0" for name in ("PBPI", "PBOI", "APB", "WS", "SpanningTree", "SetCover")),
        "model-free",
        2_000_000,
        "OPT",
        ("random", "commit", "index", "portfolio", "ppo-stock", "ppo", "dqn-mlp", "dqn", "pretrained-rl", "local-q"),
    ),
    "open": Suite(
        tuple(f"CICS-{name}-Large-v0" for name in ("SpanningTree", "Matching", "SetCover", "FacilityLocation")),
        None,
        None,
        "the surrogate bound",
        ("random", "commit", "index", "replan", "sampled-lookahead", "pretrained", "pretrained-local"),
    ),
}


def short_name(env_id: str) -> str:
    return env_id.removeprefix("CICS-").removesuffix("-v0")
