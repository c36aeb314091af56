"""Surrogates, indices and optimality curves of one alternative, in the instance's own terms."""

from cics_gym.errors import CICSError
from cics_gym.model import fields
from cics_gym.model.alternative import Alternative
from cics_gym.model.distribution import Distribution
from cics_gym.model.instance import OBJECTIVES
from cics_gym.theory.commitment import Commitment
from cics_gym.theory.local_game import LocalGame
from cics_gym.theory.precision import warn_past_limit
from cics_gym.theory.tables import unpack


def local_game(subject: Alternative | Commitment, objective: str) -> LocalGame:
    sign = 1.0 if fields.choice(objective, "objective", OBJECTIVES) == "min" else -1.0
    local = LocalGame(subject.alternative if isinstance(subject, Commitment) else subject, sign)
    if sign < 0 and not local.mdp.surely_finite[0]:
        raise CICSError("values: 'inf' is allowed in minimisation only")
    if local.mdp.stakes > local.scales.limit:
        warn_past_limit(abs(local.surrogate().quantile(0.5)), local.scales.limit)
    return local


def surrogate(subject: Alternative | Commitment, objective: str = "min", *, state: str | None = None) -> Distribution:
    """The water-filling (min) or water-draining (max) surrogate, at the start or at a named state."""
    local = local_game(subject, objective)
    names = () if state is None else local.alternative.state_names
    number = 0 if state is None else names.index(fields.choice(state, "state", names))
    if isinstance(subject, Commitment):
        chains = [local.fill(choice) for choice in subject.choices]
        laws = [unpack(chain.atoms, number) for chain in chains]
        law = Distribution.mixture(list(zip(subject.weights, laws, strict=True)))
    else:
        law = unpack(local.surrogates.atoms, number)
    return law if local.sign > 0 else -law


def index(subject: Alternative | Commitment, objective: str = "min", *, state: str | None = None) -> float:
    """The surrogate's best value: the outside option at which one is indifferent to going on."""
    return surrogate(subject, objective, state=state).values[0 if objective == "min" else -1]


def optimality_curve(
    subject: Alternative | Commitment, outside: float, objective: str = "min", *, state: str | None = None
) -> float:
    """The optimal cost or utility when one may leave at any time for the value `outside`."""
    law, outside = surrogate(subject, objective, state=state), fields.value(outside, "outside")
    return law.expected_min(outside) if objective == "min" else -(-law).expected_min(-outside)
