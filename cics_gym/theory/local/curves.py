"""Surrogates, indices and optimality curves of one alternative, in the instance's own terms."""

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.model.alternative import Alternative
from cics_gym.model.continuous import warn_if_in_outer_bin
from cics_gym.model.distribution import Distribution
from cics_gym.model.instance import OBJECTIVES
from cics_gym.theory.local.commitment import Commitment
from cics_gym.theory.local.local_game import LocalGame
from cics_gym.theory.precision import warn_past_limit
from cics_gym.theory.tables import unpack


def local_game(subject: Alternative | Commitment, objective: str) -> LocalGame:
    if not isinstance(subject, Alternative | Commitment):
        raise CICSError(f"expected an alternative, such as a PandoraBox, or a Commitment, got {type(subject).__name__}")
    sign = 1.0 if fields.choice(objective, "objective", OBJECTIVES) == "min" else -1.0
    local = LocalGame(subject.alternative if isinstance(subject, Commitment) else subject, sign)
    if sign < 0 and not local.mdp.surely_finite[0]:
        raise CICSError("values: 'inf' is allowed in minimisation only")
    if local.mdp.cost_bound > local.scales.limit:
        warn_past_limit(abs(local.surrogate().quantile(0.5)), local.scales.limit)
    if local.alternative.bin_edges:
        warn_if_in_outer_bin(local.alternative.bin_edges, local.surrogates.index[0], sign)
    return local


def surrogate(subject: Alternative | Commitment, objective: str = "min", *, state: str | None = None) -> Distribution:
    """Compute the surrogate of an alternative: a random value, free to see, that is worth as much as inspecting it.

    The costs of inspection are folded into it. For any sure value `y`, taking the better of `y` and a draw of the
    surrogate gives the same mean as playing the alternative optimally with `y` to fall back on. The paper builds it by
    water filling under "min", and by water draining under "max".

    Args:
        subject: An alternative, or a `Commitment`, which fixes its actions.
        objective: "min" if values are costs, or "max" if they are utilities.
        state: One of the alternative's `state_names`. By default it is the start.

    Returns:
        The surrogate's distribution. For a commitment that flips coins it is the mixture over their outcomes.

    Raises:
        CICSError: The state is unknown, or a value is infinite under "max".

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.PandoraBox([0, 10], [0.5, 0.5], cost=1)
        >>> cg.surrogate(box)
        Distribution(values=(2.0, 10.0), probs=(0.5, 0.5))
    """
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
    """Compute the index of an alternative: the sure value at which one is indifferent between it and going on.

    For a classical box this is Weitzman's reservation value, and for a Markov chain its Gittins index. An index policy
    always advances the alternative whose index is best.

    Args:
        subject: An alternative, or a `Commitment`, which fixes its actions.
        objective: "min" if values are costs, or "max" if they are utilities.
        state: One of the alternative's `state_names`. By default it is the start.

    Returns:
        The best value of its `surrogate`, which is the least under "min" and the greatest under "max".

    Raises:
        CICSError: The state is unknown, or a value is infinite under "max".

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.PandoraBox([0, 10], [0.5, 0.5], cost=1)
        >>> round(cg.index(box), 6), round(cg.index(box, "max"), 6)
        (2.0, 8.0)
    """
    return surrogate(subject, objective, state=state).values[0 if objective == "min" else -1]


def optimality_curve(
    subject: Alternative | Commitment, outside: float, objective: str = "min", *, state: str | None = None
) -> float:
    """Compute the optimal result of playing one alternative when one may leave it at any time for a sure value.

    Args:
        subject: An alternative, or a `Commitment`, which fixes its actions.
        outside: The sure value.
        objective: "min" if values are costs, or "max" if they are utilities.
        state: One of the alternative's `state_names`. By default it is the start.

    Returns:
        The expected cost or utility, which is the mean of the better of `outside` and the `surrogate`.

    Raises:
        CICSError: The state is unknown, or a value is infinite under "max".

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.PandoraBox([0, 10], [0.5, 0.5], cost=1)
        >>> [round(cg.optimality_curve(box, outside), 6) for outside in (1, 5, 20)]
        [1.0, 3.5, 6.0]
    """
    law, outside = surrogate(subject, objective, state=state), fields.value(outside, "outside")
    return law.expected_min(outside) if objective == "min" else -(-law).expected_min(-outside)
