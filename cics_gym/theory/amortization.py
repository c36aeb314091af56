"""Amortization: each action's cost is shared out over the trajectories that follow it."""

from collections.abc import Callable
from typing import NamedTuple

from cics_gym.errors import LimitError, NotApplicableError
from cics_gym.model.alternative import Alternative
from cics_gym.model.distribution import Distribution
from cics_gym.theory.commitment import Commitment
from cics_gym.theory.coupling import couple
from cics_gym.theory.curves import local_game
from cics_gym.theory.local_game import Choice, LocalGame
from cics_gym.theory.tables import unpack
from cics_gym.theory.water_filling import FREE

MAX_STEPS = 2_000_000

# Given a state, the map from a trajectory's amortized cost after that state to its cost from there on.
Lift = Callable[[int], Callable[[Distribution], Distribution]]


class Trajectory(NamedTuple):
    """The mean of `amortized` is `value` plus the shares, or less the shares under maximisation."""

    states: tuple[str, ...]
    prob: float
    value: float
    shares: tuple[float, ...]  # what it pays to each of its states but the last
    amortized: Distribution


def cost_shares(chain: Alternative | Commitment, objective: str = "min") -> list[Trajectory]:
    """The water-filling amortization of a Markov chain, or of the chain that a commitment leaves.

    Shares are never negative and cover each cost exactly. Each `amortized` is a single value.
    """
    local = local_game(chain, objective)
    choice = _only_choice(chain, local)
    levels = local.fill(choice).index.tolist()
    return _trajectories(local, choice, lambda state: lambda after: _raised(after, levels[state]))


def amortize(commitment: Alternative | Commitment, objective: str = "min") -> list[Trajectory]:
    """The action-independent amortization: under any commitment, the trajectories mix to the MDP's surrogate.

    The shares of a state never exceed its cost in expectation. A single share can be negative.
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
