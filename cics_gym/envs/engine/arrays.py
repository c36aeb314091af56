"""The arrays that the environment's kernels work on."""

from typing import NamedTuple

import numpy as np

from cics_gym.envs.observations.encoding import Encoding, FeatureTables
from cics_gym.envs.observations.layout import Layout
from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.model.mdp import MDP
from cics_gym.problems.source import Source
from cics_gym.theory.tables import Tables

OUT, IN_PLAY, TAKEN = 0, 1, 2

TEMPLATE = np.dtype([("size", "i8"), ("has_quotas", "?"), ("cost_bound", "f8")], align=True)
POSITION = np.dtype([("first", "i4"), ("count", "i4"), ("group", "i4"), ("room", "i4")], align=True)
# The records of an episode and of an alternative start with these fields in every engine.
EPISODE_FIELDS = [
    ("stream", "u8"),  # advances once per episode, whatever is played
    ("count", "i8"),  # episodes begun
    ("cost", "f8"),  # so far
    ("scale", "f8"),  # what observations divide money by
]
ALTERNATIVE_FIELDS = [("room", "i4"), ("status", "i4")]
EPISODE = np.dtype(
    [
        *EPISODE_FIELDS,
        ("template", "i8"),
        ("selection", "i8"),  # its node in the selection graph, if the template has no quotas
        ("paid", "f8"),  # the rewards so far
        # Only the Lagrangian relaxation uses the remaining fields.
        ("priced", "i8"),  # the `count` of the episode that the prices belong to
        ("band", "f8"),
        ("trees", "i8"),  # in a graph's forest
        ("cost_plus_potential", "f8"),  # the cost so far plus the potential
        ("inspected", "i8"),  # the alternative that this step inspects, or -1
        ("expected_gain", "f8"),  # its expected gain afterwards
    ],
    align=True,
)
ALTERNATIVE = np.dtype([*ALTERNATIVE_FIELDS, ("uniform", "f8"), ("member", "i4"), ("state", "i4")], align=True)


class EngineTables(NamedTuple):
    """The engine's tables hold all that never changes during play."""

    tables: Tables
    features: FeatureTables
    templates: Array
    positions: Array  # (templates, n)
    # Each pool member's start is stored as one row, which spares a reset several lookups that miss the cache.
    opening: Array  # state columns and parameters
    opening_mask: Array
    cost_bound: Floats  # per pool member, a bound on the absolute value of its total cost
    depth: Ints  # per pool member
    slots: int
    shuffle: bool
    maximise: bool


class Batch(NamedTuple):
    """A batch holds all that changes during play, with one row per environment."""

    episodes: Array
    alternatives: Array  # (environments, n)
    observations: Array
    masks: Array
    actions: Ints
    advantages: Floats
    rewards: Floats
    done: Array
    illegal: Array
    restart: Array  # which ones a reset applies to
    node_state: Floats  # (environments, nodes), what `theory/incidence_rules.py` tracks of the selection
    prices: Floats  # (environments, nodes), the multipliers of the Lagrangian relaxation


def engine_tables(source: Source, observation: str, layout: Layout | None = None) -> tuple[EngineTables, Layout]:
    """Compile the source's tables, and memoise them on it. `layout`, if given, replaces the source's own."""
    known = vars(source).setdefault("_engine_tables", {})
    if (observation, layout) not in known:
        known[observation, layout] = _compile(source, Encoding(source, observation, layout))
    return known[observation, layout]


def _compile(source: Source, encoding: Encoding) -> tuple[EngineTables, Layout]:
    layout = encoding.layout
    templates = np.zeros(len(source.templates), TEMPLATE)
    positions = np.zeros((len(source.templates), layout.n), POSITION)
    for at, (constraint, ranges, _) in enumerate(source.templates):
        n = len(ranges)
        groups = constraint.quota_groups(frozenset(), n)
        templates[at] = (n, groups is not None, constraint.magnitude(n))
        positions["first"][at, :n] = [each.start for each in ranges]
        positions["count"][at, :n] = list(map(len, ranges))
        for group, (members, room) in enumerate(groups or (), 1):
            positions["group"][at, members], positions["room"][at, members] = group, room
    mdps: list[MDP] = [each.mdp for each in source.pool]
    depth = np.array([mdp.depth for mdp in mdps], np.int64)
    cost_bound = np.array([mdp.cost_bound for mdp in mdps])
    tables, features = encoding.tables, encoding.features
    opening = np.hstack([features.state[tables.first_state[:-1]], features.parameters])
    opening_mask = np.zeros((len(mdps), layout.slots + 1), np.int8)
    for mask, mdp in zip(opening_mask, mdps, strict=True):
        mask[[action.slot for action in mdp.actions[0]]], mask[-1] = 1, mdp.values[0] < np.inf
    flags = (source.shuffle, source.sign < 0)
    return EngineTables(
        tables, features, templates, positions, opening, opening_mask, cost_bound, depth, layout.slots, *flags
    ), layout


def new_batch(layout: Layout, count: int, episode: np.dtype, alternative: np.dtype, nodes: int = 0) -> Batch:
    return Batch(
        np.zeros(count, episode),
        np.zeros((count, layout.n), alternative),
        np.zeros((count, layout.size), np.float32),
        np.zeros((count, layout.actions), np.int8),
        np.zeros(count, np.int64),
        np.zeros(count),
        np.zeros(count),
        np.ones(count, np.bool_),
        np.zeros(count, np.bool_),
        np.zeros(count, np.bool_),
        np.zeros((count, nodes)),
        np.zeros((count, nodes)),
    )
