"""Tables in the shapes that routers, AutoML benchmarks and tuners export. Their contents are invented."""

import contextlib
import datetime
import gzip
import json
import math
import re
import shlex
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from brute_force import BruteForce
from samples import ROOT

import cics_gym as cg
from cics_gym.reading.files.hints import as_typed, hinting_for

TABLES = ROOT / "tests" / "cases" / "tables"
SCORES = {"cost": 0.1, "objective": "max"}
WIDE = {"wide": True, **SCORES}
PASSES = {"wren": [1, 0, 1, 0, 0, 1], "condor": [1, 1, 1, 0, 1, 1]}
GRADES = {"wren": [0.5, 0.25, 1, 0, 0.75], "condor": [0.75, 1, 0.5, 0.5, 1]}
TIMES = {"heron": [12, 6000, 7, 45, 6000, 20], "ibis": [30, 80, 9, 6000, 150, 11], "stork": [5, 400, 60, 25, 90, 6000]}


def long(name, value, case=None, **options):
    others = {role: options.pop(f"{role}_column") for role in ("cost", "group") if f"{role}_column" in options}
    return {"columns": {"name": name, "value": value} | ({"case": case} if case else {}) | others, **options}


RUNS = long("agent", "score", "task", **SCORES)
CRASHES = long("tool", "acc", "task", cost=0.05, objective="max")
FOLDED = long("tool", "acc", ["task", "fold"], cost=0.01, objective="max")
TIMED = {"mean_cost": 0.0001, "objective": "max"}
# Each file has its options, OPT, the alternative to open first, and each alternative's values or their mean.
RIGHT = {
    "solver_runs.arff": (long("algorithm", "runtime", "instance_id", cost=1), 82.712963, "stork", TIMES),
    "solver_runs_quoted.arff": (
        long("algorithm", "run time", "instance_id", cost=1, missing=100),
        None,
        None,
        {"heron, tuned": [10, 100, 40], "ibis": [30, 20, 10]},
    ),
    "booleans_wide.csv": (WIDE, 0.75, "condor", {"wren": 0.5, "condor": 0.75}),
    "booleans_long.csv": (long("agent", "resolved", "task", **SCORES), 0.8, "condor", PASSES),
    "booleans_beside_numbers.csv": (WIDE, 0.819444, "condor", {"wren": 1 / 2, "condor": 5 / 6, "finch": 1 / 3}),
    "multiline_cells.csv": (WIDE, 0.8, "condor", PASSES),
    "multiline_booleans.csv": (WIDE, 0.8, "condor", PASSES),
    "case_costs.csv": ({"case_cost": 1}, None, "quick", {"quick": 50 / 3, "thorough": 4}),
    "runs.jsonl": (RUNS, 0.67, "condor", GRADES),
    "runs_records.json": (RUNS, 0.67, "condor", GRADES),
    "runs.parquet": (RUNS, 0.67, "condor", GRADES),
    "two_column_case.csv": (
        FOLDED,
        0.773333,
        None,
        {"alder": [0.9, 0.8, 0.7, 0.6, 0.5, 0.7], "birch": [0.8, 0.9, 0.6, 0.8, 0.7, 0.7]},
    ),
    "crashed_runs.csv": (CRASHES | {"missing": 0}, 0.794444, None, {"bold": 0.616667, "steady": 0.733333}),
    "crashed_runs_absent.csv": (CRASHES | {"missing": 0}, 0.794444, None, {"bold": 0.616667, "steady": 0.733333}),
    "trials_durations.csv": (
        long("params_learner", "value", cost_column="duration", **TIMED),
        0.824,
        "forest",
        {"forest": 0.83, "linear": 0.74, "boost": 0.89},
    ),
    "runs_unit_durations.csv": (
        long("model_type", "accuracy", cost_column="Duration", **TIMED),
        0.811,
        "forest",
        {"linear": 0.72, "forest": 0.82, "boost": 0.89},
    ),
    "router_wide_costs.csv": (
        {"wide": True, "case_cost": 1, "objective": "max"},
        None,
        "wren",
        {"wren": 1 / 2, "condor": 5 / 6},
    ),
    "no_bid.csv": (
        {"wide": True, "cost": 2, "missing": math.inf},
        74.28,
        "Cobble & Sons",
        {"Acorn Paving": 100, "Basalt Ltd": 105, "Cobble & Sons": math.inf},
    ),
}


def flags(options):
    with hinting_for(["cics-gym"]):
        return shlex.split(as_typed(**options))


def means(instance):
    return {each.name: each.distribution.mean for each in instance.alternatives}


@pytest.mark.parametrize("name", RIGHT)
def test_the_library_and_the_command_line_give_the_right_result(name, run_cli):
    options, opt, first, values = RIGHT[name]
    with (
        pytest.warns(cg.CICSWarning, match="left out 'Quantity'") if name == "no_bid.csv" else contextlib.nullcontext()
    ):
        instance = cg.Instance.load(TABLES / name, **options)
    assert means(instance) == pytest.approx({each: np.mean(own) for each, own in values.items()}, abs=1e-6)
    expected = BruteForce(instance.to_dict()).opt()
    assert opt is None or expected == pytest.approx(opt, abs=1e-6)
    assert first is None or instance.label(cg.solve(instance).action()[0]) == first
    status, out, _ = run_cli("solve", TABLES / name, *flags(options), "--json")
    assert (status, json.loads(out)["opt"]["value"]) == (0, pytest.approx(expected))
    if isinstance(next(iter(values.values())), list):
        cases = cg.Cases.load(TABLES / name, **options)
        assert dict(zip(cases.names, cases.values.T.tolist(), strict=True)) == values


@pytest.mark.parametrize(
    ("name", "parts", "opt"),
    [
        ("suggest_benchmark.csv", "name=framework --column value=metric_error --column case=dataset --cost 1$", 0.1525),
        ("suggest_grid_search.csv", "name=param_kernel --column value=mean_test_score .*--objective max", 0.8),
        ("suggest_sweep.csv", "name=optimizer --column value=val_acc .*--objective max", 0.79),
        ("solver_runs.arff", "name=algorithm --column value=runtime --column case=instance_id --cost 1$", None),
        ("runs_unit_durations.csv", "name=model_type --column value=accuracy .*--objective max", None),
        ("router_wide_costs.csv", "--wide --case-cost 1 --objective max", None),
        ("booleans_wide.csv", "--wide --cost 1 --objective max", None),
        ("runs.jsonl", "name=agent --column value=score --column case=task .*--objective max", None),
    ],
)
def test_a_suggested_command_asks_the_owners_question(name, parts, opt, run_cli):
    status, _, err = run_cli("solve", TABLES / name)
    assert (status, bool(re.search(parts, err.strip()))) == (2, True), err
    status, out, _ = run_cli(*shlex.split(err.partition(": cics-gym ")[2].replace("--cost 1", "--cost 0.01")), "--json")
    assert status == 0
    assert opt is None or json.loads(out)["opt"]["value"] == pytest.approx(opt)


def test_an_unsure_suggestion_lists_the_candidates_and_no_command(run_cli, tmp_path):
    rows = [
        f"{model},{solver},0.{at},0.{9 - at}" for at, (model, solver) in enumerate(zip("aabb", "xyxy", strict=True))
    ]
    (tmp_path / "t.csv").write_text("\n".join(["model,solver,accuracy,log_loss", *rows]))
    status, _, err = run_cli("solve", "t.csv")
    assert (status, "cics-gym solve" in err) == (2, False)
    assert "the name may be 'model', 'solver'; the value may be 'accuracy', 'log_loss'" in err


@pytest.mark.parametrize("name", ["crashed_runs.csv", "crashed_runs_absent.csv"])
def test_crashes_count_against_the_tool_that_crashed_or_are_named(name):
    cases = cg.Cases.load(TABLES / name, **CRASHES, missing=0)
    assert (len(cases), cg.backtest("best-single", cases, cases).value) == (12, pytest.approx(0.683333))
    for kind in (cg.Instance, cg.Cases):
        with pytest.warns(cg.CICSWarning, match=r"missing for 'bold' \(4\).* favours .*missing="):
            kind.load(TABLES / name, **CRASHES)


def test_words_in_place_of_a_value_are_failures_and_a_slip_is_not(tmp_path):
    with pytest.warns(cg.CICSWarning) as caught:
        assert cg.Instance.load(TABLES / "no_bid.csv", wide=True, cost=2).n == 3
    assert "'Cobble & Sons' (3)" in str(caught[-1].message)
    (path := tmp_path / "t.csv").write_text("name,value,cost\na,1,1\na,did not finish,1\n")
    with pytest.warns(cg.CICSWarning, match="'did not finish' for a failure"):
        assert means(cg.Instance.load(path, missing=9)) == {"a": 5}
    with pytest.raises(cg.CICSError, match=r"line 3, value: cannot read 'did not finish' .*missing="):
        cg.Instance.load(path)
    path.write_text("name,value,cost\na,1,1\na,1O,1\n")
    with pytest.raises(cg.CICSError, match="cannot read '1O'"):
        cg.Instance.load(path, missing=9)


def test_rows_that_repeat_a_case_name_the_column_that_tells_them_apart():
    options = long("model", "exact_match", "doc_id", **SCORES)
    with pytest.warns(cg.CICSWarning, match=r"pooled .* 'filter' tells them apart"):
        cg.Instance.load(TABLES / "two_filters.csv", **options)
    with pytest.raises(cg.CICSError, match=r"already, .* 'filter' tells them apart"):
        cg.Cases.load(TABLES / "two_filters.csv", **options)


@pytest.mark.parametrize(
    ("name", "seconds"), [("trials_durations.csv", [60, 2, 46_800]), ("runs_unit_durations.csv", [1, 90, 3600])]
)
def test_durations_are_seconds(name, seconds):
    instance = cg.Instance.load(TABLES / name, **RIGHT[name][0])
    assert [each.cost / 0.0001 for each in instance.alternatives] == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("cells", "result"),
    [
        (["1h 30m", "1 day, 0:00:01", "00:01:30", "250µs", "2 minutes"], [0.00025, 90, 120, 5400, 86_401]),
        (["5m"], "cannot read '5m'"),
        (["12:30"], "cannot read '12:30'"),
        (["500ms", "2"], "'2' has no unit, but '500ms' has"),
    ],
)
def test_a_duration_is_read_only_if_it_is_clear(cells, result):
    frame = pd.DataFrame({"name": "a", "value": cells})
    with pytest.raises(cg.CICSError, match=result) if isinstance(result, str) else contextlib.nullcontext():
        assert list(cg.Instance.from_frame(frame, cost=1).alternatives[0].values) == result


@pytest.mark.parametrize(
    ("columns", "names", "warning"),
    [
        ({"Ferry": [88, 121], "holiday": [True, False], "Rail": [102, 104]}, ["Ferry", "Rail"], "'holiday'"),
        ({"a": [0.5, 1], "is_hard": [True, False]}, ["a"], "'is_hard'"),
        ({"Ferry": [88, 121], "Asked at": ["09:00:00", "10:30:00"]}, ["Ferry"], None),
        ({"Ferry cost": [88, 121], "Rail cost": [102, 104]}, ["Ferry cost", "Rail cost"], None),
        ({"gpt": [1, 0], "gpt-turbo": [1, 1], "Low Cost": [0, 1]}, ["gpt", "gpt-turbo", "Low Cost"], None),
        ({"a_score": [1, 0], "a_latency_ms": [9, 7], "b_score": [1, 1]}, ["a_score", "b_score"], "'a_latency_ms'"),
        ({"a": [1, 0], "b": [1, 1], "prompt_tokens": [31, 17]}, ["a", "b"], "'prompt_tokens'"),
    ],
)
def test_what_is_no_alternative_is_left_out_of_a_wide_table(columns, names, warning):
    with pytest.warns(cg.CICSWarning, match=f"left out {warning}") if warning else contextlib.nullcontext():
        assert list(means(cg.Instance.from_frame(pd.DataFrame(columns), wide=True, cost=1))) == names


def saved_as(kind, columns, path):
    library, form = kind.split()
    frame = pd.DataFrame(columns) if library == "pandas" else pl.DataFrame(columns)
    writers = {
        "pandas csv": lambda: frame.to_csv(path),
        "pandas parquet": lambda: frame.astype({"agent": "category"}).set_index("task").to_parquet(path),
        "pandas jsonl": lambda: frame.astype({"took": str}).to_json(path, orient="records", lines=True),
        "pandas json": lambda: frame.astype({"took": str}).to_json(path, orient="records", indent=2),
        "pandas xlsx": lambda: frame.astype({"took": str}).to_excel(path, engine="xlsxwriter"),
        "polars parquet": lambda: frame.write_parquet(path),
    }
    return frame if form == "frame" else writers[kind]()


@pytest.mark.parametrize(
    "kind",
    [
        "pandas frame",
        "polars frame",
        *[f"pandas {x}" for x in ("csv", "parquet", "jsonl", "json", "xlsx")],
        "polars parquet",
    ],
)
def test_each_format_as_people_save_it_gives_the_same_cases(kind, tmp_path):
    took = [datetime.timedelta(seconds=each) for each in (0.5, 90_000, 30, 1.25)]
    columns = {"task": [7, 7, 8, 8], "agent": ['a, "b"', "ç\nd"] * 2, "solved": [True, None, False, True], "took": took}
    frame = saved_as(kind, columns, path := tmp_path / f"runs.{kind.split()[1]}")
    options = long("agent", "solved", "task", cost_column="took", case_cost=2, missing=-1)
    cases = cg.Cases.load(path, **options) if frame is None else cg.Cases.from_frame(frame, **options)
    assert (cases.names, cases.values.tolist()) == (('a, "b"', "ç d"), [[1, -1], [0, 1]])
    assert cases.case_costs.tolist() == [[1, 180_000], [60, 2.5]]


def test_nested_records_may_lack_keys_and_be_gzipped(tmp_path):
    records = [{"m": "a", "r": {"acc": 0.5}, "tags": [1]}, {"r": {"acc": 1e-3}, "m": "b"}, {"m": "a"}]
    (path := tmp_path / "log.gz").write_bytes(gzip.compress("\r\n\r\n".join(map(json.dumps, records)).encode()))
    pl.DataFrame(records).write_parquet(tmp_path / "log.parquet")
    for each in (path, tmp_path / "log.parquet"):
        assert means(cg.Instance.load(each, **long("m", "r.acc", cost=1, missing=0))) == {"a": 0.25, "b": 0.001}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jsonl", '{"name": "a", "value": 1}\n{"name": "a", "val', "not JSON: .* at line 2"),
        ("a.jsonl", '{"name": "a", "value": 1, "value": 2}', "appears twice"),
        ("a.jsonl", '{"name": "a", "value": [1, 2]}', r"row 1, value: cannot read '\[1, 2\]'"),
        ("a.jsonl", '{"a":' * 70 + "1" + "}" * 70, "nested deeper"),
        ("a.jsonl", "{}\n" * 200_001, "limit of 200,000 rows"),
        ("a.jsonl", "".join(f'{{"{at}": 1}}\n' for at in range(1001)), "limit of 1,000 keys"),
        ("a.json", "[1, 2]", "row 1: expected a record"),
        ("a.arff", "@relation r\n@attribute name string\n", "no @DATA"),
        ("a.arff", "@relation r\n@attribute name string\n@attribute value real\n@data\n{1 2}", "line 5: is sparse"),
        (
            "a.arff",
            "@relation r\n@attribute name string\n@attribute value real\n@data\n'a,2",
            "line 5: a quote is never",
        ),
        ("a.arff", "@relation r\n@attribute name string\n@attribute value real\n@data\na", "line 5: has 1 cells"),
        ("a.parquet", "PAR1\0\0\0", "Parquet file is damaged"),
        ("a.csv", 'name,value\na,1\n"b,2\n', "line 3: a quote is never closed"),
    ],
    ids=lambda given: given[:12],
)
def test_a_bad_file_is_refused_with_its_cause(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(cg.CICSError, match=message):
        cg.Instance.load(tmp_path / name, cost=1)


def test_parquet_has_the_limits_of_a_table_and_names_its_extra(tmp_path, monkeypatch):
    pl.DataFrame({"a": np.zeros(200_001)}).write_parquet(tmp_path / "tall.parquet")
    with pytest.raises(cg.LimitError, match="200,000 rows"):
        cg.Instance.load(tmp_path / "tall.parquet", wide=True, cost=1)
    monkeypatch.delitem(sys.modules, "cics_gym.reading.files.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(cg.CICSError, match="reading Parquet needs the 'parquet' extra"):
        cg.Instance.load(TABLES / "runs.parquet")


BY_COLUMN = {"wide": True, "cost": 1}


@pytest.mark.parametrize(
    ("table", "options", "result"),
    [
        ("name,value/a,yes/b,no", {"cost": 1, "missing": 0}, "cannot read 'yes' as a number; write numbers"),
        ('a,b,note/1,2,"big/100,,x/100,7,tall"/3,3,ok', BY_COLUMN, "swallowed a whole row"),
        ("name,value,cost/a,1,1/a,2,error", {}, "cannot read 'error'"),
        ("qid,a,b/7,True,False/9,False,True", BY_COLUMN, "unclear which"),
        ("a,b,a_cost,b_latency/1,0,1,2", {"wide": True, "case_cost": 1}, "all named alike"),
        ("a,b,a_time_ms,b_time_s/1,0,1,2", {"wide": True, "case_cost": 1}, "all named alike"),
        ("a,b,a_cost_std,b_cost_std,a_time,b_time/1,0,9,9,2,3", {"wide": True, "case_cost": 1}, {"a": 2, "b": 3}),
        ("yolo_n,yolo_s,yolo_n_cost,yolo_s_cost/1,0,2,3", {"wide": True, "case_cost": 1}, {"yolo_n": 2, "yolo_s": 3}),
        ("DHL,DHL Std,start/30s,40s,09:00:00", BY_COLUMN, {"DHL": 1, "DHL Std": 1}),
        ("a,b,notes,weekend/.1,.2,none,False/.3,.1,none,False/.4,.5,2,False", BY_COLUMN, {"a": 1, "b": 1}),
    ],
)
def test_a_doubtful_table_is_read_rightly_or_refused(table, options, result, tmp_path):
    (path := tmp_path / "t.csv").write_text(table.replace("/", "\n"))
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(cg.CICSError, match=result) if isinstance(result, str) else contextlib.nullcontext(),
    ):
        assert {each.name: each.cost for each in cg.Instance.load(path, **options).alternatives} == result


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("name,value,status/a,0.01,crash/b,20,ok", long("name", "value", cost=1), "1 run with a value failed"),
        ("item,a,b/Roadworks,,/x,10,12", BY_COLUMN | {"missing": 100}, "1 row with no value at all"),
        ("a,b/.1,True/.3,False", BY_COLUMN, "took the true and false of 'b'"),
    ],
)
def test_an_assumption_about_failures_or_flags_is_said(table, options, message, tmp_path):
    (path := tmp_path / "t.csv").write_text(table.replace("/", "\n"))
    with pytest.warns(cg.CICSWarning, match=message):
        cg.Instance.load(path, **options)


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ("param_kernel,mean_test_neg_mean_squared_error/a,-1/a,-2/b,-3", "squared_error --cost 1 --objective max"),
        ("solver,runtime,timed_out/a,1,True/a,2,False/b,3,False", "value may be 'runtime', 'timed_out'"),
        ("model,brier_score/a,1/a,2/b,3", "value=brier_score --cost 1\n"),
        ("model,arc,hellaswag/a,1,2/b,2,3", "value may be 'arc', 'hellaswag'"),
        ("model,score,input_cost,total_cost/a,1,1,2/a,2,1,2/b,3,2,4", "cost=total_cost"),
        ("doc_id,target,exact_match/1,A,1/2,A,0/3,B,1", "'exact_match'\n"),
        ("fold,fit_time,score_time,test_score/0,1,2,3/1,2,3,4", "'test_score'\n"),
    ],
)
def test_a_suggestion_never_asks_the_wrong_question(table, advice, run_cli, tmp_path):
    (tmp_path / "t.csv").write_text(table.replace("/", "\n"))
    assert advice in run_cli("solve", "t.csv")[2]
