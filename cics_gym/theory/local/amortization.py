"""Amortization: each action's cost is shared out over the trajectories that follow it."""

from collections.abc import Callable
from typing import NamedTuple

from cics_gym.errors import LimitError, NotApplicableError
from cics_gym.model.alternative import Alternative
from cics_gym.model.distribution import Distribution
from cics_gym.pickling import public
from cics_gym.theory.local.commitment import Commitment
from cics_gym.theory.local.coupling import couple
from cics_gym.theory.local.curves import local_game
from cics_gym.theory.local.local_game import Choice, LocalGame
from cics_gym.theory.local.water_filling import FREE
from cics_gym.theory.tables import unpack

MAX_STEPS = 2_000_000

# A lift takes a state, and gives the map from a trajectory's amortized cost after that state to its cost from there on.
Lift = Callable[[int], Callable[[Distribution], Distribution]]


@public
class Trajectory(NamedTuple):
    """A trajectory is one path of an alternative from its start to a terminal state, with its shares of the costs.

    Attributes:
        states: The names of the states along it.
        prob: The probability of following it.
        value: The value of its last state.
        shares: What it pays toward the action of each of its states but the last.
        amortized: Its value with the costs folded in. The mean is `value` plus the shares, or less them under "max".
    """

    states: tuple[str, ...]
    prob: float
    value: float
    shares: tuple[float, ...]
    amortized: Distribution


def cost_shares(chain: Alternative | Commitment, objective: str = "min") -> list[Trajectory]:
    """Share out each action's cost in a Markov chain over the paths that follow it, by water filling.

    The paths with the best values pay first. Shares are never negative, and in expectation cover each cost exactly. The
    values with their shares folded in make up the chain's `surrogate`.

    Args:
        chain: An alternative with one action in each state, or a `Commitment` without coins.
        objective: "min" if values are costs, or "max" if they are utilities.

    Returns:
        Every path from the start to a terminal state. The `amortized` of each is a single value.

    Raises:
        NotApplicableError: There is a choice of actions, or a coin.
        LimitError: The paths have more than 2,000,000 steps in all.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.PandoraBox([0, 10], [0.5, 0.5], cost=1)
        >>> sorted((path.value, path.shares) for path in cg.cost_shares(box))
        [(0.0, (2.0,)), (10.0, (0.0,))]
    """
    local = local_game(chain, objective)
    choice = _only_choice(chain, local)
    levels = local.fill(choice).index.tolist()
    return _trajectories(local, choice, lambda state: lambda after: _raised(after, levels[state]))


def amortize(commitment: Alternative | Commitment, objective: str = "min") -> list[Trajectory]:
    """Share out costs over a commitment's paths so that they mix to the uncommitted alternative's `surrogate`.

    This is the paper's action-independent amortization: the mixture is the same whichever actions are fixed. The shares
    of a state never exceed its cost in expectation, and a single share can be negative.

    Args:
        commitment: A `Commitment` without coins, or an alternative with one action in each state.
        objective: "min" if values are costs, or "max" if they are utilities.

    Returns:
        Every path from the start to a terminal state. The `amortized` of each is a distribution.

    Raises:
        NotApplicableError: There is a choice of actions, a coin, or an infinite value.
        LimitError: The paths have more than 2,000,000 steps in all.
    """
    local = local_game(commitment, objective)
    choice, atoms = _only_choice(commitment, local), local.surrogates.atoms
    if not local.mdp.surely_finite[0]:
        raise NotApplicableError("shares are differences of means, so every value must be finite")

    def lift(state: int) -> Callable[[Distribution], Distribution]:
        action = local.mdp.actions[state][choice[state]]
        level = float(local.surrogates.level[local.tables.first_action[state] + choice[state]])
        onward = Distribution.mixture([(p, unpack(atoms, to)) for to, p in zip(*action[2:], strict=True)])
        coupling = couple(unpack(atoms, state), _raised(onward, level))
        return lambda after: Distribution.mixture(
            [(p, coupling[max(level, x)]) for x, p in zip(after.values, after.probs, strict=True)]
        )

    return _trajectories(local, choice, lift)


def _raised(law: Distribution, level: float) -> Distribution:
    return Distribution.of_weights([max(level, value) for value in law.values], law.probs)


def _only_choice(subject: Alternative | Commitment, local: LocalGame) -> Choice:
    if isinstance(subject, Commitment):
        if len(subject.choices) > 1:
            raise NotApplicableError("an amortization needs a deterministic commitment")
        return subject.choices[0]
    if not local.mdp.is_chain:
        raise NotApplicableError("this alternative has a choice of actions, so pass a Commitment")
    return local.choice(lambda _: 0)


def _trajectories(local: LocalGame, choice: Choice, lift: Lift) -> list[Trajectory]:
    mdp, names, steps = local.mdp, local.alternative.state_names, 0
    suffixes: dict[int, list[Trajectory]] = {}
    for state in reversed(range(len(mdp))):
        if not mdp.actions[state]:
            worth = Distribution.of_weights([local.sign * mdp.values[state] + 0.0], [1.0])
            suffixes[state] = [Trajectory((names[state],), 1.0, mdp.values[state], (), worth)]
        elif choice[state] != FREE:
            action, lifted, suffixes[state] = mdp.actions[state][choice[state]], lift(state), []
            for successor, prob in zip(action.successors, action.probs, strict=True):
                for states, reach, value, shares, after in suffixes[successor]:
                    if (steps := steps + len(states)) > MAX_STEPS:
                        raise LimitError(f"the trajectories have more than {MAX_STEPS:,} steps in all")
                    before = lifted(after)
                    share = 0.0 if before == after else before.mean - after.mean
                    path = Trajectory((names[state], *states), prob * reach, value, (share, *shares), before)
                    suffixes[state].append(path)
    return [each if local.sign > 0 else each._replace(amortized=-each.amortized) for each in suffixes[0]]
