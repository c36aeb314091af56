"""`cics-gym explain`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cics_gym.cli.arguments import load_instance, problem_flags
from cics_gym.cli.output import estimate_json, json_flag, or_reason, print_json, print_table, progress, say
from cics_gym.figures import check_figure_path, save_figure

if TYPE_CHECKING:
    from cics_gym.theory.local.commitment import Commitment

SHOWN_ATOMS = 5
PLOTTED = 12


@click.command("explain")
@click.argument("file")
@click.option("--policy", default="commit", show_default=True, help="The committing policy to explain.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    is_flag=False,
    flag_value="explain.png",
    help="Draw optimality curves and water filling into this file (explain.png if none is named).",
)
@problem_flags
@json_flag
def command(file: str, policy: str, plot: Path | None, as_json: bool, **settings: Any) -> None:
    """Show each alternative's index, surrogate, commitment and factor, and what they guarantee.

    \b
    Example:
      cics-gym explain envs/water-filling.json --plot curves.png
    """
    instance = load_instance(file, settings)
    if plot:
        check_figure_path(plot)
    with progress("Explaining"):
        from cics_gym.baselines.certificates import guarantee_of
        from cics_gym.baselines.committing.committing_policy import named_commitments
        from cics_gym.baselines.heuristics.index_policy import IndexPolicy
        from cics_gym.theory.analysis import Analysis
        from cics_gym.theory.local.plots import plot_alternatives

        analysis = Analysis(instance)
        joint = named_commitments(policy, analysis)
        commitments, labels = joint.marginals(), [instance.label(i) for i in range(instance.n)]
        facts = [_facts(each, instance.objective) for each in commitments]
        rows = [{"name": label, **each} for label, each in zip(labels, facts, strict=True)]
        bound = or_reason(lambda: analysis.potential.estimate(analysis.game.start).signed(instance.sign))
        promise = or_reason(lambda: guarantee_of(IndexPolicy(analysis, joint), policy))
        if plot:
            save_figure(plot_alternatives(labels[:PLOTTED], commitments[:PLOTTED], instance.objective), plot)
    if as_json:
        certified = {"factor": None, "basis": promise} if isinstance(promise, str) else promise._asdict()
        figure = None if isinstance(bound, str) else estimate_json(bound)
        print_json({"policy": policy, "alternatives": rows, "bound": figure, "guarantee": certified})
        return
    headers = ("alternative", "index", "surrogate (value: chance)", "commitment", "local", "pointwise")
    print_table(headers, map(_cells, rows), numeric=(1, 4, 5))
    say()
    relation = "<=" if instance.objective == "min" else ">="
    say(f"Bound:     unavailable: {bound}" if isinstance(bound, str) else f"Bound:     {bound} {relation} OPT")
    if isinstance(promise, str):
        say(f"Guarantee: none: {promise}")
    else:
        say(f"Guarantee: {policy} {relation} {promise.factor:.6g} x OPT, by {promise.basis}")
    if plot:
        say(f"Drew {f'the first {PLOTTED} alternatives in ' if instance.n > PLOTTED else ''}{plot}")


def _facts(commitment: "Commitment", objective: str) -> dict[str, Any]:
    from cics_gym import index, local_factor, pointwise_factor, surrogate

    distribution = surrogate(commitment.alternative, objective)
    factors = [
        or_reason(lambda: local_factor(commitment, objective)),
        or_reason(lambda: pointwise_factor(commitment, objective)),
    ]
    local, pointwise = (None if isinstance(factor, str) else factor for factor in factors)
    return {
        "index": index(commitment.alternative, objective),
        "surrogate": {"values": distribution.values, "probs": distribution.probs},
        "commitment": str(commitment),
        "rules": [{"prob": prob, "actions": rule} for prob, rule in commitment.rules()],
        "local_factor": local,
        "pointwise_factor": pointwise,
    }


def _cells(row: dict[str, Any]) -> list[str]:
    atoms = [f"{value:.4g}: {prob:.3g}" for value, prob in zip(*row["surrogate"].values(), strict=True)]
    if len(atoms) > SHOWN_ATOMS:
        atoms = [*atoms[:2], f"({len(atoms) - 4} more)", *atoms[-2:]]
    factors = ["-" if row[name] is None else f"{row[name]:.4f}" for name in ("local_factor", "pointwise_factor")]
    return [row["name"], f"{row['index']:.6g}", ", ".join(atoms), row["commitment"], *factors]
