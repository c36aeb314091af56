"""What to do next in a search that is under way."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from cics_gym import fields
from cics_gym.baselines.solution import Solution
from cics_gym.errors import CICSError, LimitError, located
from cics_gym.model.families.pandora import PandoraBox
from cics_gym.model.game import ACCEPTED, State
from cics_gym.model.instance import Instance, InstanceLike, as_instance
from cics_gym.pickling import public
from cics_gym.theory.analysis import Analysis


class _AdvisedMove(NamedTuple):
    alternative: int | None
    action: str
    value: float
    loss: float


@public
class Advice(_AdvisedMove):
    """Advice is one move and what it is worth. As a tuple it has the first four of its attributes.

    Attributes:
        alternative: Its number, or None for the stop.
        action: The action's name.
        value: The expected cost or utility from here on, if play goes on optimally or as `certainty` says.
        loss: How much worse that is than optimal play. Unless `method` is "exact", it is an upper limit.
        method: "exact", "sampled" if the figures have the standard error `stderr`, or "bracket" if they are proven.
        stderr: The standard error of a sampled `value`, and otherwise 0.
        certainty: A sentence on how sure the advice is.
        is_ranked: Whether it comes with every other legal move.
    """

    method, stderr, is_ranked = "exact", 0.0, True
    certainty = "All legal moves are ranked by their exact values."

    def _replace(self, **changes: Any) -> Self:
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed

    def qualified(self, certainty: str, method: str = "exact", stderr: float = 0.0) -> "Advice":
        self.certainty, self.method, self.stderr, self.is_ranked = certainty, method, stderr, False
        return self


def advise(
    instance: InstanceLike,
    known: Mapping[int | str, str] | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
) -> list[Advice]:
    """Rank the moves that can be made next in a search that is under way.

    Args:
        instance: An `Instance`, its dict, or the path of its file.
        known: For each alternative that was touched, by name or number, its state's name or "accepted". A box
            may show a value that its distribution lacks, as in "opened 3.7".
        time_limit: Seconds for each of the search, the ranking and any sampling.
        memory_limit: Bytes for the search, 1.7e9 by default.

    Returns:
        Every legal move, best first, with exact values that leave out what is already paid or accepted. Where that is
            out of reach there is one move only, whose `method` and `certainty` say how sure it is.

    Raises:
        CICSError: If `known` names an alternative or a state that the instance does not have.

    Examples:
        >>> import cics_gym as cg
        >>> cg.advise(cg.example_path("peeking-gap"), {1: "opened 2"})[0][:2]
        (0, 'peek')
    """
    informed, state = _informed(as_instance(instance), known or {})
    analysis = Analysis(informed)
    return ranked_moves(analysis, Solution(analysis, time_limit, memory_limit, start=state), state)


def ranked_moves(analysis: Analysis, solution: Solution, state: State) -> list[Advice]:
    """Return the advice in `state`, best move first. `solution` must start from that state."""
    advised = solution.action(state)
    if not solution.exact:
        return [_unproven(analysis, solution, advised)]
    alone = Advice(*advised, solution.value, 0.0)
    if analysis.game.is_indexable and not analysis.potential.scores_moves and not analysis.game.components:
        return [alone.qualified("It is optimal by the index rule. The other moves are too many to rank.")]
    try:
        q_values, losses = solution.q_values(state), solution.losses(state)
    except LimitError as error:
        return [alone.qualified(f"It is optimal. The other moves are not ranked, because {error}.")]
    ranked = sorted(q_values, key=lambda move: (move != advised, losses[move]))
    return [Advice(*move, q_values[move], losses[move]) for move in ranked]


def _unproven(analysis: Analysis, solution: Solution, advised: tuple[int | None, str]) -> Advice:
    if (found := solution.statistical) is None or solution.is_policy_proven:
        most = solution.upper - solution.lower
        certainty = f"It may not be optimal, but the policy that it comes from is proven to lose at most {most:.3g}."
        return Advice(*advised, solution.value, most).qualified(certainty, "bracket")
    value, loss = found.policy_value, found.loss
    if analysis.game.is_indexable:
        certainty = "It is optimal by the index rule. The value is sampled."
        return Advice(*advised, value.value, 0.0).qualified(certainty, "sampled", value.stderr)
    certainty = (
        f"It may not be optimal: it is the move of {found.policy_name}, which loses at most "
        f"{max(0.0, loss.value):.3g} ± {loss.stderr:.2g} against optimal play (sampled)."
    )
    return Advice(*advised, value.value, max(0.0, loss.value)).qualified(certainty, "sampled", value.stderr)


def _informed(instance: Instance, known: Mapping[int | str, str]) -> tuple[Instance, State]:
    if not isinstance(known, Mapping):
        raise CICSError(f"known: expected a dict from alternatives to states, got {type(known).__name__}")
    alternatives, states = list(instance.alternatives), dict[int, int]()
    with located("known"):
        for given, name in known.items():
            if (i := instance.position(given)) in states:
                raise CICSError(f"{instance.place(i)}: is given twice")
            with located(instance.place(i)):
                if fields.text(name, "state") == "accepted" and name not in alternatives[i].state_names:
                    # What it might have held no longer matters, be it even infinite.
                    alternatives[i], states[i] = PandoraBox([0], [1], 0, name=alternatives[i].name), ACCEPTED
                else:
                    alternatives[i], states[i] = alternatives[i].in_state(name)
        informed = dataclasses.replace(instance, alternatives=alternatives)
    return informed, tuple(states.get(i, 0) for i in range(instance.n))
