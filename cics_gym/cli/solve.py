"""`cics-gym solve`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from cics_gym.cli.arguments import load_instance, ordered_flag, problem_flags
from cics_gym.cli.output import estimate_json, json_flag, or_reason, print_json, print_table, progress, say
from cics_gym.cli.solve_cases import ASSUMPTION, advise_by_rule, check_json, check_table, print_check
from cics_gym.errors import CICSError
from cics_gym.model.instance import Instance

if TYPE_CHECKING:
    from cics_gym.baselines.advice import Advice
    from cics_gym.baselines.outlook import Outlook
    from cics_gym.evaluation.backtests.promise import PromiseCheck
    from cics_gym.theory.estimate import Estimate

SHOWN_MOVES = 12
QUALIFIERS = ("method", "stderr", "certainty")
WORKING = "Solving"


@click.command("solve")
@click.argument("file")
@click.option(
    "--known",
    multiple=True,
    metavar="NAME=STATE",
    help="What you have learned so far, such as 'Elm=opened 97' or 'Elm=accepted'. May be repeated.",
)
@click.option(
    "--rule",
    metavar="NAME",
    help="For a table of cases: advise by this rule, such as fitted, or by the one that cross-validates 'best'.",
)
@ordered_flag
@problem_flags
@click.option("--time-limit", type=float, default=60.0, show_default=True, help="Seconds before OPT is bracketed.")
@click.option("--memory-limit", type=float, default=1.7, show_default=True, help="Gigabytes for the search.")
@json_flag
def command(file: str, known: tuple[str, ...], as_json: bool, **settings: Any) -> None:
    """Find OPT and the best next move for a JSON instance or a table of samples.

    \b
    Example:
      cics-gym solve envs/peeking-gap.json
      cics-gym solve envs/suppliers.csv --k 2 --known "Birch & Co=peeked 95"
      cics-gym solve runs.xlsx --sheet May --column name=Model --column value=Score --cost 1 --objective max
      cics-gym solve prices.csv --wide --cost 0.5
      cics-gym solve twin-boxes --known "left=opened 10" --rule best
    """
    instance = load_instance(file, settings)
    limits = (settings["time_limit"], settings["memory_limit"] * 1e9)
    for flag in ("rule", "ordered"):
        if settings[flag] and not (instance.reading and instance.reading.has_cases):
            raise CICSError(f"{flag}: needs recorded cases: a wide table, or a long one with a column for the case")
    if settings["rule"]:
        advise_by_rule(file, _read_known(known, instance), settings, as_json)
    elif known:
        _advise(instance, file, _read_known(known, instance), limits, as_json)
    else:
        _solve(instance, file, limits, check_table(instance, file, settings), as_json)


def _solve(
    instance: Instance, file: str, limits: tuple[float, float], check: "PromiseCheck | str | None", as_json: bool
) -> None:
    with progress(WORKING):
        from cics_gym.baselines.advice import ranked_moves
        from cics_gym.baselines.committing.best_commit import best_commit_value
        from cics_gym.baselines.solution import Solution, gap_between
        from cics_gym.theory.analysis import Analysis

        analysis = Analysis(instance)
        solution = Solution(analysis, *limits)
        outlook, bound = solution.statistical, or_reason(solution.bound)
        committed = or_reason(lambda: best_commit_value(analysis, limits[0]))
        gap = committed if isinstance(committed, str) else or_reason(lambda: gap_between(committed, solution))
        moves = ranked_moves(analysis, solution, analysis.game.start)
    figures: dict[str, Estimate | str] = {
        "opt": solution.estimate,
        "bound": bound,
        "best_commit": committed,
        "commitment_gap": gap,
    }
    if as_json:
        found = {name: None if isinstance(each, str) else estimate_json(each) for name, each in figures.items()}
        _print_json(instance, found | {"statistical": outlook and _outlook_json(outlook)} | check_json(check), moves)
        return
    say(_heading(instance, file))
    labels = ("OPT", "surrogate bound", "best-commit", "commitment gap")
    shown = [f"unavailable: {each}" if isinstance(each, str) else str(each) for each in figures.values()]
    lines = list(zip(labels, shown, strict=True))
    if outlook:
        best = f"{outlook.policy_name}: {outlook.policy_value}"
        lines[:1] = [("OPT, proven", shown[0]), ("OPT, likely", str(outlook)), ("best policy", best)]
    for label, text in lines:
        say(f"  {label:<16} {text}")
    if solution.reason:
        say(f"OPT is not exact: {solution.reason}.")
    if instance.has_negative_values:
        say("Some values are negative, so multiplicative guarantees do not apply.")
    _print_moves(instance, moves)
    print_check(check, _terms(instance))


def _outlook_json(outlook: "Outlook") -> dict[str, Any]:
    figures = {"policy_value": estimate_json(outlook.policy_value), "loss": estimate_json(outlook.loss)}
    interval = {"lower": outlook.lower, "upper": outlook.upper, "confidence": 0.95}
    return {**interval, "policy": outlook.policy_name, **figures}


def _read_known(pairs: Sequence[str], instance: Instance) -> dict[int | str, str]:
    known: dict[int | str, str] = {}
    names = {each.name for each in instance.alternatives}
    for pair in pairs:
        # Names and states may both have an equals sign in them.
        cuts = [at for at, character in enumerate(pair) if character == "="]
        if not cuts:
            raise CICSError(f"known: expected NAME=STATE, got {pair!r}")
        cut = next((at for at in cuts if pair[:at].strip() in names), cuts[0])
        if (name := pair[:cut].strip()) in known:
            raise CICSError(f"known: {name!r} is given twice; give only its latest state")
        known[name] = pair[cut + 1 :].strip()
    return known


def _advise(
    instance: Instance, file: str, known: dict[int | str, str], limits: tuple[float, float], as_json: bool
) -> None:
    with progress(WORKING):
        from cics_gym.baselines.advice import advise

        moves = advise(instance, known, *limits)
    if as_json:
        _print_json(instance, {"known": known, "remaining": moves[0].value}, moves)
        return
    say(f"{_heading(instance, file)} from here on")
    if (first := moves[0]).method == "exact":
        say(f"Next: {_move_text(instance, first)}. Optimal play expects {first.value:.10g} (exact).")
    elif first.method == "sampled":
        say(f"Going on as advised, expect {first.value:.6g} ± {first.stderr:.2g} (sampled).")
    else:
        say(f"Going on as advised, expect {first.value:.6g} or better (proven).")
    _print_moves(instance, moves)
    if instance.reading:
        other = " For advice that does not, add --rule best." if instance.reading.has_cases else ""
        say(f"{ASSUMPTION}.{other}")


def _terms(instance: Instance) -> str:
    return "cost" if instance.objective == "min" else "utility"


def _heading(instance: Instance, file: str) -> str:
    constraint = instance.constraint
    rule = f"{constraint.type} constraint" if (k := constraint.uniform_k()) is None else f"k = {k}"
    return f"{instance.name or file}: n = {instance.n}, {rule}, expected {_terms(instance)}"


def _print_json(instance: Instance, figures: dict[str, Any], moves: Sequence["Advice"]) -> None:
    listed = [each._asdict() | {name: getattr(each, name) for name in QUALIFIERS} for each in moves]
    print_json({"name": instance.name, "objective": instance.objective, **figures, "moves": listed})


def _print_moves(instance: Instance, moves: Sequence["Advice"]) -> None:
    say()
    if not moves[0].is_ranked:
        say(f"Next move: {_move_text(instance, moves[0])}. {moves[0].certainty}")
        return
    rows = [(_move_text(instance, each), f"{each.value:.10g}", f"{each.loss:.4g}") for each in moves[:SHOWN_MOVES]]
    print_table(("next move", _terms(instance), "loss"), rows, numeric=(1, 2))
    if len(moves) > SHOWN_MOVES:
        say(f"and {len(moves) - SHOWN_MOVES} more, which --json lists")


def _move_text(instance: Instance, move: "Advice") -> str:
    return "stop" if move.alternative is None else f"{move.action} {instance.label(move.alternative)}"
