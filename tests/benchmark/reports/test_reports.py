import csv
import dataclasses
import io
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt

import cics_gym as cg
from cics_gym.benchmark.reports import statistics
from cics_gym.benchmark.reports.curves import CurvePoint, joined_curves, read_curves, write_curve
from cics_gym.benchmark.reports.plots import learning_curves
from cics_gym.benchmark.reports.tables import percent
from cics_gym.benchmark.results import Row
from cics_gym.benchmark.results_file import write_results
from cics_gym.identity import without_id_and_seed
from cics_gym.theory.estimate import share_text

NAMES = ["=1+1", "a_b&c", "[red]$x", r"_$\bad{$|<b>#%~^", "模型"]


def rows_of(policy, gaps, task="task", name=lambda instance: None):
    blank = dict.fromkeys(field.name for field in dataclasses.fields(Row))
    fixed = {
        "version": 1,
        "task": task,
        "split": "test",
        "objective": "min",
        "policy": policy,
        "track": "user",
        "opt": 2.0,
    }
    fixed |= {"method": "exact", "opt_method": "exact", "episodes": 2, "inputs": "", "software": ""}
    return [
        Row(
            **blank
            | fixed
            | {"seed": seed, "instance": at, "name": name(at), "gap": float(gap), "value": 2.0 + 2 * float(gap)}
        )
        for (seed, at), gap in np.ndenumerate(np.atleast_2d(gaps))
    ]


def test_the_three_statistics():
    (summary,) = statistics.summarise(rows_of("p", [[0, 1, 2, 3], [4, 5, 6, 99]]))
    assert (summary.mean.value, summary.iqm.value, summary.worst.value) == pytest.approx((15, 3.5, 99))
    assert summary.mean.low < 15 < summary.mean.high


def test_bootstrap_intervals_are_seeded_and_cover_the_true_mean(monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 400)
    rng = np.random.default_rng(0)
    intervals = [statistics.summarise(rows_of("p", rng.exponential(1, 100)))[0].mean for _ in range(200)]
    assert 0.89 < np.mean([low < 1 < high for _, low, high in intervals]) < 0.99
    rows = rows_of("p", rng.random(30))
    assert (
        statistics.summarise(rows, seed=1) == statistics.summarise(rows, seed=1) != statistics.summarise(rows, seed=2)
    )


def test_variants_of_one_parent_do_not_narrow_the_interval():
    gaps = np.random.default_rng(0).random(30)
    alone = statistics.summarise(rows_of("p", gaps))[0].mean
    copies = statistics.summarise(rows_of("p", np.tile(gaps, 9), name=lambda at: f"half/{at % 30}/{at}"))[0].mean
    assert copies.high - copies.low == pytest.approx(alone.high - alone.low, rel=0.15)


def test_pairing_finds_a_small_steady_difference():
    gaps = np.random.default_rng(0).random(50)
    (found,) = statistics.compare(rows_of("old", gaps) + rows_of("new", gaps - 0.001), "old")
    assert (*found.difference, found.better, found.worse) == pytest.approx((-0.001, -0.001, -0.001, 1, 0))


def test_score_matrices_are_runs_by_tasks():
    rows = (
        rows_of("p", [[0, 0.2], [0.1, 0.1], [0, 0]], "a")
        + rows_of("p", [[0.5], [0.4], [0.3]], "b")
        + rows_of("q", [0], "b")
    )
    assert cg.score_matrices(rows) == {"p": pytest.approx(np.array([[0.9, 0.5], [0.9, 0.6], [1, 0.7]]))}
    assert cg.score_matrices(rows, per_instance=True)["p"].shape == (3, 3)


@pytest.fixture
def odd(tmp_path):
    rows = [row for at, name in enumerate(NAMES) for row in rows_of(name, [0.01 * at, 0.2], task=NAMES[2])]
    write_results(tmp_path / "odd.jsonl", rows)
    return tmp_path / "odd.jsonl"


def test_names_stay_text_in_the_terminal_markdown_and_csv(run_cli, odd):
    assert all(name in run_cli("report", odd)[1] for name in NAMES)
    tokens = MarkdownIt("commonmark").enable("table").parse(run_cli("report", odd, "--format", "markdown")[1])
    cells = {
        token.children[0].content for token in tokens if token.children and [c.type for c in token.children] == ["text"]
    }
    assert cells.issuperset(NAMES)
    records = list(csv.DictReader(io.StringIO(run_cli("report", odd, "--format", "csv", "--against", "a_b&c")[1])))
    assert [record["policy"] for record in records] == ["'=1+1", *NAMES[1:]]
    assert float(records[0]["difference_gap"]) == pytest.approx(-0.005)


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext")
def test_the_latex_compiles_and_names_stay_text(run_cli, odd, tmp_path):
    assert run_cli("report", odd, "--against", "=1+1", "--out", tmp_path / "table.tex")[0] == 0
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"],
        cwd=tmp_path,
        check=True,
        stdin=subprocess.DEVNULL,
    )
    text = subprocess.run(
        ["pdftotext", "paper.pdf", "-"], cwd=tmp_path, check=True, capture_output=True, text=True
    ).stdout
    # LaTeX draws an underscore as a rule, which leaves no character in the text.
    assert all(re.search(pattern, text) for pattern in (r"=1\+1", r"a.?b&c", r"\[red\]\$x", r"U\+6A21"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(("packages", "fits"), [("booktabs", False), ("booktabs,graphicx", True)])
def test_a_table_shrinks_to_a_narrow_column_if_graphicx_is_loaded(run_cli, odd, tmp_path, packages, fits):
    assert run_cli("report", odd, "--out", tmp_path / "table.tex")[0] == 0
    preamble = rf"\documentclass{{article}}\usepackage{{{packages}}}\textwidth=200pt\sloppy"
    (tmp_path / "paper.tex").write_text(preamble + r"\begin{document}\input{table}\end{document}")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, check=True, stdin=subprocess.DEVNULL, capture_output=True).stdout
    assert (b"Overfull" not in log) == fits


@pytest.mark.filterwarnings("ignore:Glyph")
def test_figures_and_scores_are_written_whatever_the_names(run_cli, odd, tmp_path):
    points = [CurvePoint(name, NAMES[2], 0, steps, 1.0, 1 / steps) for name in NAMES for steps in (10, 20)]
    write_curve(tmp_path / "run" / "progress.csv", points)
    assert read_curves(tmp_path) == points
    extras = ["--plots", tmp_path / "figures", "--curves", tmp_path, "--scores", tmp_path / "scores.npz"]
    assert run_cli("report", odd, *extras)[0] == 0
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {
        "profiles.pdf",
        "profiles.png",
        "curves.pdf",
        "curves.png",
    }
    with np.load(tmp_path / "scores.npz") as scores:
        assert scores["policy/=1+1"].shape == (1, 1)


@pytest.mark.parametrize(
    ("change", "message"), [({"version": 4}, "version"), ({"gap": "big"}, "gap"), ({"seed": None}, "seed")]
)
def test_a_bad_row_is_named(odd, change, message):
    odd.write_text(json.dumps(json.loads(odd.read_text().splitlines()[0]) | change) + "\n")
    with pytest.raises(cg.CICSError, match=f"line 1: {message}"):
        cg.read_results(odd)


def half_width(interval):
    return (interval.high - interval.low) / 2


def test_intervals_are_95_percent_wide():
    """At 90% they would be 1.64 standard errors wide."""
    gaps = np.random.default_rng(0).normal(1, 0.1, 400)
    (summary,) = statistics.summarise(rows_of("p", gaps))
    assert half_width(summary.mean) / (gaps.std() / 20) == pytest.approx(1.96, abs=0.12)


@pytest.mark.parametrize(("seeds", "student"), [(2, 0), (3, 4.303), (5, 2.776), (25, 2.064)])
def test_seeds_count_by_students_t_once_there_are_three(seeds, student):
    """Within a seed every instance has the same gap, so all of the spread comes from the seeds."""
    levels = np.random.default_rng(0).normal(1, 0.1, seeds)
    rows = rows_of("p", np.repeat(levels[:, None], 4, axis=1)) + rows_of("q", np.zeros(4))
    summary = statistics.summarise(rows)[1]
    for interval in (summary.mean, summary.iqm, statistics.compare(rows, "q")[0].difference):
        assert half_width(interval) / (levels.std(ddof=1) / seeds**0.5) == pytest.approx(student, abs=0.06)


def test_sampling_errors_widen_an_interval_over_few_instances():
    rows = [dataclasses.replace(row, method="sampled", stderr=0.2) for row in rows_of("p", [0.5] * 4)]
    assert half_width(statistics.summarise(rows)[0].mean) == pytest.approx(1.96 * 0.1 / 2, rel=0.07)


@pytest.mark.parametrize(
    ("share", "text"),
    [(0.026146, "2.61"), (0.101255, "10.13"), (0.00012349, "0.012"), (0, "0.00"), (-1e-9, "0.000")]
    + [(1 + error, "100.00") for error in (0, 2e-16, -1e-16)],
)
def test_a_percentage_is_rounded_once(share, text):
    assert percent(share) == text


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0.0"), (1, "100.0"), (0.25, "25.0"), (0.0004, "0.04"), (0.99996, "99.996"), (1e-30, "<0.0000001")],
)
def test_only_none_and_all_print_as_0_and_100_percent(share, text):
    assert share_text(share) == f"{text}%"
    assert (f"{text}% of episodes" in str(cg.Estimate(1.0, illegal=share))) == (share > 0)


def test_the_smallest_gaps_and_the_largest_shares_keep_their_side():
    assert [percent(2e-8), percent(-2e-8), share_text(1 - 1e-15)] == ["0.000002", "-0.000002", ">99.9999999%"]


@pytest.mark.parametrize("form", ["terminal", "markdown", "latex"])
def test_a_report_rounds_no_exception_away(run_cli, form):
    ours = [dataclasses.replace(row, illegal=0.0004) for row in rows_of("ours", [0.1] * 199 + [0.3])]
    write_results(Path("rows.jsonl"), [*ours, *rows_of("theirs", [0.2] * 200)])
    out = run_cli("report", "rows.jsonl", "--against", "theirs", "--format", form)[1]
    assert re.findall(r"([\d.]+)\\?%", out) == ["0.04", "99.5", "0.5"]


def reported(run_cli, *arguments):
    status, out, err = run_cli("report", *arguments, "--json")
    assert status == 0
    return {(each["task"], each["policy"]): each for each in json.loads(out)}, err


@pytest.mark.heavy
def test_an_id_stands_for_its_published_baselines_and_agents(run_cli, odd):
    found, _ = reported(run_cli, "CICS-PBPI-Hard-v0", odd, "--task", "CICS-PBPI-Hard-v0")
    assert {task for task, _ in found} == {"CICS-PBPI-Hard-v0"}
    seeds = {policy: each["seeds"] for (_, policy), each in found.items()}
    assert seeds.items() >= {"commit": 1, "pretrained": 1, "imitation": 3, "model-free": 3}.items()
    assert "did you mean" in run_cli("report", "CICS-PBPI-Hard-v0", "--task", "CICS-PBPI-Hrd-v0")[2]


def test_rows_that_collide_are_named_and_never_mixed(run_cli, tmp_path):
    write_results(tmp_path / "first.jsonl", rows_of("p", [0.1, 0.1, 0.1]) + rows_of("q", [0.3]))
    write_results(tmp_path / "second.jsonl", rows_of("p", [0.2]) + rows_of("q", [0.3]))
    found, err = reported(run_cli, "first.jsonl", "second.jsonl")
    assert (found["task", "p"]["mean_gap"], found["task", "p"]["instances"]) == (0.2, 1)
    assert err.count("collide") == err.count("rows of p on task (seed 0) collide: first.jsonl and second.jsonl") == 1


@pytest.mark.parametrize(
    ("path", "seeds", "general"),
    [
        ("m:load(CICS-PB-v0,0)", [0], "m:load({id},{seed})"),
        ("m:seed_1", [1], "m:seed_{seed}"),
        ("m:seed1", [1], "m:seed{seed}"),
        ("m:agent_v1", [1], "m:agent_v1"),
        ("m:load(11)", [1], "m:load(11)"),
        ("m:load(1,{seed})", [1], "m:load(1,{seed})"),
        ("m:net_1", [0, 1], "m:net_1"),
    ],
)
def test_a_path_stands_for_every_seed_and_id(path, seeds, general):
    assert without_id_and_seed(path, "CICS-PB-v0", seeds) == general


def test_curves_of_two_runs_with_one_name_are_not_averaged(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for run, seed in [("short", 0), ("short", 1), ("long", 0)]:
        write_curve(Path(run, f"seed-{seed}", "progress.csv"), [CurvePoint("dqn", "task", seed, 10, 1.0, 0.1)])
    assert {point.name for point in joined_curves(["short", "./short"])} == {"dqn"}
    assert {point.name for point in joined_curves(["."])} == {"dqn (short/seed-{seed})", "dqn (long/seed-{seed})"}


@pytest.mark.parametrize(
    ("second", "lines"),
    [((1020, 2040), [[(1010, 30), (2020, 20)]]), ((500, 4000), [[(1000, 20), (2000, 10)], [(500, 40), (4000, 30)]])],
)
def test_seeds_are_averaged_only_where_they_were_validated_at_about_the_same_steps(second, lines):
    pytest.importorskip("matplotlib")
    logged = zip((0, 0, 1, 1), (1000, 2000, *second), (0.2, 0.1, 0.4, 0.3), strict=True)
    points = [CurvePoint("own", "task", seed, steps, 1.0, gap) for seed, steps, gap in logged]
    drawn = [line.get_xydata() * (1e6, 1) for line in learning_curves(points, []).axes[0].lines]
    assert np.array(drawn) == pytest.approx(np.array(lines))
