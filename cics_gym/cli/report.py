"""`cics-gym report`."""

import io
from pathlib import Path
from typing import Any

import click

from cics_gym.cli.output import complain, json_flag, print_json, print_tables, progress
from cics_gym.errors import CICSError
from cics_gym.figures import save_figure
from cics_gym.model import fields
from cics_gym.storage import write_atomically

FORMATS = {".md": "markdown", ".csv": "csv", ".tex": "latex"}


@click.command("report")
@click.argument("results", nargs=-1, required=True, metavar="RESULTS...")
@click.option(
    "--format", "form", type=click.Choice(["terminal", *FORMATS.values()]), help="By default, as --out's name says."
)
@click.option(
    "--out", type=click.Path(dir_okay=False, path_type=Path), help="Write the tables here: .md, .csv or .tex."
)
@click.option("--policy", "policies", multiple=True, metavar="NAME", help="Show only these.")
@click.option(
    "--task", "tasks", multiple=True, metavar="NAME", help="Show only these IDs or files, as results name them."
)
@click.option("--against", metavar="NAME", help="Add paired comparisons with this policy.")
@click.option("--subsets", is_flag=True, help="Also show each subset of a Hard ID on its own.")
@click.option("--plots", type=click.Path(file_okay=False, path_type=Path), help="A folder for figures, as PDF and PNG.")
@click.option(
    "--curves",
    multiple=True,
    metavar="PATH",
    help="A training log or a folder of runs, to add learning curves to --plots.",
)
@click.option(
    "--scores", type=click.Path(dir_okay=False, path_type=Path), help="An .npz of (runs, tasks) scores for rliable."
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the bootstrap.")
@json_flag
def command(results: tuple[str, ...], form: str | None, out: Path | None, as_json: bool, **settings: Any) -> None:
    """Tables and figures from results files. An environment ID stands for its published baselines and agents.

    \b
    Example:
      cics-gym report CICS-PBPI-Hard-v0 runs/results.jsonl --against lookahead --out table.tex --plots figures
    """
    form = form or (FORMATS.get(out.suffix.lower()) if out else "terminal")
    if out and form in (None, "terminal"):
        raise CICSError(f"out: name a {', '.join(FORMATS)} file, or give another --format")
    if settings["curves"] and not settings["plots"]:
        raise CICSError("curves: needs --plots, the folder to draw them in")
    with progress("Reporting"):
        from cics_gym.benchmark.recorded.summaries import summarise_cases
        from cics_gym.benchmark.recorded.tables import case_records, case_summary_tables
        from cics_gym.benchmark.reports import statistics, tables
        from cics_gym.benchmark.reports.sources import joined_results
        from cics_gym.benchmark.seeds import warn_of_repeats

        if not (rows := joined_results(results)):
            raise CICSError("results: there are no rows")
        known = dict.fromkeys(row.task for row in rows)
        tasks = {fields.choice(name, "task", known) for name in settings["tasks"] or known}
        rows = [row for row in rows if row.task in tasks]
        present = dict.fromkeys(row.policy for row in rows)
        against = settings["against"] and fields.choice(settings["against"], "against", present)
        shown = {against, *[fields.choice(name, "policy", present) for name in settings["policies"] or present]}
        rows = [row for row in rows if row.policy in shown]
        warn_of_repeats(rows)
        on_cases = summarise_cases([row for row in rows if row.is_of_cases], against or "index")
        rows = [row for row in rows if not row.is_of_cases]
        summaries = statistics.summarise(rows, settings["seed"], settings["subsets"])
        comparisons = statistics.compare(rows, against, settings["seed"], settings["subsets"]) if against else []
        _write_extras(rows, on_cases, settings)
    laid_out = [
        *tables.summary_tables(summaries),
        *tables.comparison_tables(comparisons),
        *case_summary_tables(on_cases),
    ]
    records = tables.flat_records(summaries, comparisons) + case_records(on_cases)
    if form != "terminal":
        text = (
            tables.as_csv(records)
            if form == "csv"
            else (tables.as_latex if form == "latex" else tables.as_markdown)(laid_out)
        )
        if out:
            write_atomically(out, text)
        elif not as_json:
            click.echo(text, nl=False)
    elif not as_json:
        print_tables(laid_out)
    if as_json:
        print_json(records)
    if written := [str(path) for path in (out, settings["plots"], settings["scores"]) if path]:
        complain(f"Wrote {', '.join(written)}.")


def _write_extras(rows: list[Any], on_cases: list[Any], settings: dict[str, Any]) -> None:
    import numpy as np

    from cics_gym.benchmark.recorded.tables import savings_figure
    from cics_gym.benchmark.reports import plots
    from cics_gym.benchmark.reports.curves import read_curves
    from cics_gym.benchmark.reports.statistics import score_matrices

    if settings["plots"]:
        figures = {"profiles": plots.performance_profiles(rows)} if rows else {}
        if on_cases:
            figures["savings"] = savings_figure(on_cases)
        if settings["curves"]:
            if not (points := [point for path in settings["curves"] for point in read_curves(path)]):
                raise CICSError("curves: found no progress.csv with any rows")
            figures["curves"] = plots.learning_curves(points, rows)
        for name, figure in figures.items():
            for suffix in (".pdf", ".png"):
                save_figure(figure, settings["plots"] / f"{name}{suffix}")
    if settings["scores"]:
        matrices: dict[str, Any] = score_matrices(rows)
        if left_out := sorted({row.policy for row in rows} - matrices.keys()):
            complain(f"warning: scores leave out {', '.join(left_out)}, for want of a result on everything")
        # The arrays are named "policy/NAME", so that no name can clash with savez's own arguments.
        np.savez(content := io.BytesIO(), **{f"policy/{name}": scores for name, scores in matrices.items()})
        write_atomically(settings["scores"], content.getvalue())
