"""`cics-gym report`."""

import io
from pathlib import Path
from typing import Any

import click

from cics_gym import fields
from cics_gym.benchmark.suites import SUITES
from cics_gym.cli.output import complain, json_flag, print_json, print_tables, progress
from cics_gym.errors import CICSError
from cics_gym.figures import save_figure
from cics_gym.storage import write_atomically

FORMATS = {".md": "markdown", ".csv": "csv", ".tex": "latex"}
ALL = "all"
# A report is its tables, the same as flat records, and its figures by name.
Report = tuple[list[Any], list[dict[str, object]], dict[str, Any]]


@click.command("report")
@click.argument("results", nargs=-1, metavar="RESULTS...")
@click.option("--suite", type=click.Choice([*SUITES, ALL]), help=f"A standard suite, or {ALL} for one picture of them.")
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
@click.option(
    "--against", metavar="NAME", help="Add paired comparisons with this policy, and on a suite the ratios of scores."
)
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
      cics-gym report --suite core runs/results.jsonl --out score.tex --plots figures
      cics-gym report --suite all runs/results.jsonl --plots figures
    """
    if not (results or settings["suite"]):
        raise CICSError("name a results file, an ID or a --suite")
    if settings["suite"] and (settings["tasks"] or settings["subsets"]):
        raise CICSError("--task and --subsets do not go with --suite, whose IDs are fixed")
    if settings["suite"] == ALL and (unfit := [x for x in ("against", "curves", "scores", "policies") if settings[x]]):
        raise CICSError(f"{unfit[0]}: is for one suite, and not for --suite {ALL}")
    form = form or (FORMATS.get(out.suffix.lower()) if out else "terminal")
    if out and form in (None, "terminal"):
        raise CICSError(f"out: name a {', '.join(FORMATS)} file, or give another --format")
    if settings["curves"] and not settings["plots"]:
        raise CICSError("curves: needs --plots, the folder to draw them in")
    with progress("Reporting"):
        from cics_gym.benchmark.reports import tables

        if settings["suite"] == ALL:
            laid_out, records, figures = _on_all_suites(results, settings)
        else:
            rows = _chosen_rows(results, settings)
            laid_out, records, figures = (_on_suite if settings["suite"] else _on_tasks)(rows, settings)
        for name, figure in figures.items():
            for suffix in (".pdf", ".png"):
                save_figure(figure, settings["plots"] / f"{name}{suffix}")
        if settings["scores"]:
            _write_scores([row for row in rows if not row.is_of_cases], settings["scores"])
    if form != "terminal":
        render = tables.as_latex if form == "latex" else tables.as_markdown
        text = tables.as_csv(records) if form == "csv" else render(laid_out)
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


def _chosen_rows(results: tuple[str, ...], settings: dict[str, Any], may_lack: bool = False) -> list[Any]:
    """Choose the rows. On a suite, the user's policies are joined by its references, or by any that are asked for."""
    from cics_gym.benchmark.lines import told_apart, warn_of_repeats
    from cics_gym.benchmark.reports.sources import joined_results
    from cics_gym.identity import OURS

    suite = SUITES.get(settings["suite"])
    if not (rows := joined_results(results, suite)) and not may_lack:
        raise CICSError("results: there are no rows")
    known = dict.fromkeys(row.task for row in rows)
    tasks = set(suite.names if suite else [fields.choice(name, "task", known) for name in settings["tasks"] or known])
    rows = [row for row in rows if row.task in tasks and (row.split == "test" or not suite)]
    names, rows = [row.policy for row in rows], told_apart(rows, across_tasks=bool(suite), warning=True)
    labels = dict.fromkeys(row.policy for row in rows)
    # A name stands for each of the agents that have it, and a label for one.
    asked = {fields.choice(name, "policy", dict.fromkeys(names) | labels) for name in settings["policies"]}
    shown = {row.policy for name, row in zip(names, rows, strict=True) if not asked or asked & {name, row.policy}}
    if suite:
        own = [row for row in joined_results(results) if row.task in tasks and row.split == "test"]
        if results and not own and not may_lack:
            raise CICSError(f"results: have no rows on the test sets of the suite {settings['suite']}")
        usual = {*suite.references, *[row.policy for row in own if row.code == OURS]}
        shown = shown if asked else {row.policy for row in rows if row.code != OURS or row.policy in usual}
    shown.add(settings["against"] and fields.choice(settings["against"], "against", labels))
    warn_of_repeats(rows := [row for row in rows if row.policy in shown])
    return rows


def _on_tasks(rows: list[Any], settings: dict[str, Any]) -> Report:
    from cics_gym.benchmark.recorded.summaries import summarise_cases
    from cics_gym.benchmark.recorded.tables import case_records, case_summary_tables, savings_figure
    from cics_gym.benchmark.reports import plots, statistics, tables

    against, figures, points = settings["against"], {}, _own_curves(settings["curves"], rows)
    looks = _looks(rows, points)
    on_cases = summarise_cases([row for row in rows if row.is_of_cases], against or "index")
    rows = [row for row in rows if not row.is_of_cases]
    summaries = statistics.summarise(rows, settings["seed"], settings["subsets"])
    comparisons = statistics.compare(rows, against, settings["seed"], settings["subsets"]) if against else []
    if settings["plots"]:
        figures = {"profiles": plots.performance_profiles(rows, looks)} if rows else {}
        if on_cases:
            figures["savings"] = savings_figure(on_cases, looks)
        if points:
            figures["curves"] = plots.learning_curves(points, rows, looks=looks)
    laid_out = tables.summary_tables(summaries) + tables.comparison_tables(comparisons) + case_summary_tables(on_cases)
    return laid_out, tables.flat_records(summaries, comparisons) + case_records(on_cases), figures


def _on_suite(rows: list[Any], settings: dict[str, Any]) -> Report:
    from cics_gym.benchmark.reports import plots, statistics, suite_tables, tables
    from cics_gym.benchmark.reports.curves import read_curves
    from cics_gym.benchmark.reports.sources import curves_path
    from cics_gym.benchmark.reports.suite_scores import score_ratios, score_suite

    name, against, figures = settings["suite"], settings["against"], {}
    suite, entries = SUITES[name], score_suite(rows, name, seed=settings["seed"])
    ours = {entry.policy for entry in entries if entry.is_ours}
    published = read_curves(curves_path(name)) if curves_path(name).exists() else []
    logged = [point for point in published if point.name in ours] + _own_curves(settings["curves"], rows)
    points = [point for task in suite.tasks for point in logged if point.task == task.problem]
    if settings["plots"]:
        figures["gaps"] = plots.gaps_by_id(entries, suite, looks := _looks(rows, logged))
        if points:
            figures["curves"] = plots.learning_curves(points, rows, suite, looks)
    laid_out, ratios = suite_tables.suite_tables(entries, name), None
    if against:
        ratios = score_ratios(entries, against, settings["seed"])
        laid_out += suite_tables.ratio_tables(entries, ratios, name, against)
        laid_out += tables.comparison_tables(statistics.compare(rows, against, settings["seed"]))
    laid_out += suite_tables.time_tables(points, name)
    return laid_out, suite_tables.suite_records(entries, name, ratios), figures


def _on_all_suites(results: tuple[str, ...], settings: dict[str, Any]) -> Report:
    from cics_gym.benchmark.reports import plots, suite_tables
    from cics_gym.benchmark.reports.suite_scores import score_suite

    rows = {name: _chosen_rows(results, settings | {"suite": name}, may_lack=True) for name in SUITES}
    entries = {name: score_suite(own, name, seed=settings["seed"]) for name, own in rows.items()}
    if results and all(each.is_ours for own in entries.values() for each in own):
        complain("warning: the results have no agent of your own on the test sets of any suite")
    laid_out = [table for name, own in entries.items() for table in suite_tables.suite_tables(own, name)]
    records = [record for name, own in entries.items() for record in suite_tables.suite_records(own, name)]
    looks = _looks([row for own in rows.values() for row in own], [])
    return laid_out, records, {"suites": plots.across_suites(entries, looks)} if settings["plots"] else {}


def _looks(rows: list[Any], points: list[Any]) -> dict[str, Any]:
    from cics_gym.benchmark.reports.looks import looks_of

    return looks_of([*[row.policy for row in rows], *[point.name for point in points]])


def _own_curves(paths: tuple[str, ...], rows: list[Any]) -> list[Any]:
    """Read the user's logs. One that has the name of an agent of ours in the report is labelled as theirs."""
    from cics_gym.benchmark.reports.curves import joined_curves
    from cics_gym.identity import OURS, UNKNOWN, label_of

    if not (points := joined_curves(paths)) and paths:
        raise CICSError("curves: found no progress.csv with any rows")
    taken = {row.policy for row in rows if row.code == OURS}
    return [x._replace(name=label_of(x.name, UNKNOWN, (OURS, UNKNOWN))) if x.name in taken else x for x in points]


def _write_scores(rows: list[Any], path: Path) -> None:
    import numpy as np

    from cics_gym.benchmark.reports.statistics import score_matrices

    matrices: dict[str, Any] = score_matrices(rows)
    if left_out := sorted({row.policy for row in rows} - matrices.keys()):
        complain(f"warning: scores leave out {', '.join(left_out)}, for want of a result on everything")
    # The arrays are named "policy/NAME", so that no name can clash with savez's own arguments.
    np.savez(content := io.BytesIO(), **{f"policy/{name}": scores for name, scores in matrices.items()})
    write_atomically(path, content.getvalue())
