"""`cics-gym solve`."""

from typing import TYPE_CHECKING, Any

import click

from cics_gym.cli.arguments import load_instance
from cics_gym.cli.output import estimate_json, json_flag, or_reason, print_json, print_table, progress, say
from cics_gym.model.instance import Instance

if TYPE_CHECKING:
    from cics_gym.baselines.solution import Solution
    from cics_gym.theory.estimate import Estimate

SHOWN_MOVES = 12


@click.command("solve")
@click.argument("file")
@click.option("--time-limit", type=float, default=60.0, show_default=True, help="Seconds before OPT is bracketed.")
@click.option("--memory-limit", type=float, default=1.7, show_default=True, help="Gigabytes for the search.")
@json_flag
def command(file: str, time_limit: float, memory_limit: float, as_json: bool) -> None:
    """Find OPT, the surrogate bound and the best committing policy for an instance file.

    \b
    Example:
      cics-gym solve envs/peeking-gap.json
    """
    instance = load_instance(file)
    with progress("Solving (the first run also compiles)"):
        from cics_gym.baselines.best_commit import best_commit_value
        from cics_gym.baselines.solution import Solution, gap_between
        from cics_gym.theory.analysis import Analysis

        analysis = Analysis(instance)
        solution = Solution(analysis, time_limit, memory_limit * 1e9)
        bound = or_reason(lambda: analysis.potential.estimate(analysis.game.start).signed(instance.sign))
        committed = or_reason(lambda: best_commit_value(analysis, time_limit))
        gap = committed if isinstance(committed, str) else or_reason(lambda: gap_between(committed, solution))
        ranked = or_reason(lambda: _ranked_moves(solution)) if solution.exact else []
    figures: dict[str, Estimate | str] = {
        "opt": solution.estimate,
        "bound": bound,
        "best_commit": committed,
        "commitment_gap": gap,
    }
    moves = [] if isinstance(ranked, str) else ranked
    if as_json:
        known = {name: None if isinstance(each, str) else estimate_json(each) for name, each in figures.items()}
        print_json({"name": instance.name, "objective": instance.objective, **known, "moves": moves})
        return
    terms = "cost" if instance.objective == "min" else "utility"
    say(f"{instance.name or file}: n = {instance.n}, {instance.constraint.type} constraint, expected {terms}")
    labels = ("OPT", "surrogate bound", "best-commit", "commitment gap")
    shown = [f"unavailable: {each}" if isinstance(each, str) else str(each) for each in figures.values()]
    for label, text in zip(labels, shown, strict=True):
        say(f"  {label:<16} {text}")
    if solution.reason:
        say(f"OPT is not exact: {solution.reason}.")
    if instance.has_negative_values:
        say("Some values are negative, so multiplicative guarantees do not apply.")
    if moves:
        say()
        rows = [(_move_text(instance, each), f"{each['value']:.10g}", f"{each['loss']:.4g}") for each in moves]
        print_table(("next move", terms, "loss"), rows[:SHOWN_MOVES], numeric=(1, 2))
        if len(rows) > SHOWN_MOVES:
            say(f"and {len(rows) - SHOWN_MOVES} more, which --json lists")


def _ranked_moves(solution: "Solution") -> list[dict[str, Any]]:
    q_values, losses, advised = solution.q_values(), solution.losses(), solution.action()
    ranked = sorted(q_values, key=lambda move: (move != advised, losses[move]))
    return [
        {"alternative": move[0], "action": move[1], "value": q_values[move], "loss": losses[move]} for move in ranked
    ]


def _move_text(instance: Instance, move: dict[str, Any]) -> str:
    return "stop" if move["alternative"] is None else f"{move['action']} {instance.label(move['alternative'])}"
