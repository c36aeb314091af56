"""The choice of a potential for a game."""

import math

import numpy as np

from cics_gym.kernels.arrays import Ints
from cics_gym.model.game import Game
from cics_gym.theory.bounds.approximate_potentials import ForestPotential, SampledPotential, ZeroPotential
from cics_gym.theory.bounds.exact_potentials import (
    MAX_JOINT_ATOMS,
    LargeQuotaPotential,
    ListedPotential,
    QuotaPotential,
    RankPotential,
    SplitPotential,
)
from cics_gym.theory.bounds.potential import Potential
from cics_gym.theory.bounds.representation import Representation, representation_of, widest_quota
from cics_gym.theory.bounds.threshold_arrays import scratch_shape
from cics_gym.theory.selections import list_selections
from cics_gym.theory.tables import Atoms, offsets

MAX_SCRATCH = 4_000_000
MAX_ENUMERATION = 1_000_000_000


def make_potential(game: Game, atoms: Atoms, first_state: Ints) -> Potential:
    """Make the best potential that the constraint and the size allow."""
    parts = [make_potential(each.game, *_own_atoms(atoms, first_state, each.members)) for each in game.components]
    if parts and all(each.exact for each in parts):
        return SplitPotential(game, atoms, first_state, parts)
    representation = representation_of(game)
    if representation is Representation.QUOTAS:
        members, room = widest_quota(game)
        shape = (members, scratch_shape(atoms, first_state)[1], room)
        if math.prod(shape) > MAX_SCRATCH:
            return LargeQuotaPotential(game, atoms, first_state)
        return QuotaPotential(game, atoms, first_state, shape)
    if representation is Representation.TOO_LARGE:
        if not game.matroid:
            return ZeroPotential(game, atoms, first_state)
        return (SampledPotential if game.incidence is None else ForestPotential)(game, atoms, first_state)
    selections = list_selections(game)
    assert selections is not None
    if representation is Representation.RANKS:
        return RankPotential(game, atoms, first_state, selections)
    joint = math.prod(np.maximum.reduceat(atoms.end - atoms.begin, first_state[:-1]).tolist())
    if joint <= MAX_JOINT_ATOMS and joint * len(selections.extra) <= MAX_ENUMERATION:
        return ListedPotential(game, atoms, first_state)
    return SampledPotential(game, atoms, first_state)


def _own_atoms(atoms: Atoms, first_state: Ints, members: list[int]) -> tuple[Atoms, Ints]:
    """Return the distributions of these alternatives' states only, and where each alternative's begin."""
    spans = [np.arange(first_state[i], first_state[i + 1]) for i in members]
    kept = np.concatenate(spans)
    return atoms._replace(begin=atoms.begin[kept], end=atoms.end[kept]), offsets([len(span) for span in spans])
