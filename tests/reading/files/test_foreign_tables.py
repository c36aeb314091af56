"""Tables that were not written for us: their own headings, wide layouts, workbooks, frames and missing cells."""

import gzip
import json
import pickle
import random
import shlex
import subprocess
import sys
import warnings

import gymnasium as gym
import pandas as pd
import polars as pl
import pytest
import weitzman
from price_tables import (
    AS_WIDE,
    COST,
    DAYS,
    LONG,
    MAPPED,
    MAPPING_FLAGS,
    OPTIMUM,
    PRICES,
    SHAPES,
    SHEETS,
    WIDE,
    WIDE_FLAGS,
)

import cics_gym as cg


@pytest.mark.parametrize("shape", SHAPES)
def test_python_and_every_command_give_weitzmans_value(write, run_cli, monkeypatch, shape):
    name, content, options, flags = SHAPES[shape]
    path, optimum = write(content, name), pytest.approx(OPTIMUM, rel=1e-9)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*skipped 4 blank or NA values and 1 blank row$")
        instance = cg.Instance.load(path, **options)
        env = gym.make("CICS-v0", instance=str(path), **json.loads(json.dumps(options)))
    env.reset(seed=0)
    assert env.unwrapped.instance == instance
    assert cg.solve(instance).value == optimum
    _, out, err = run_cli("solve", path, *flags, "--json")
    assert (json.loads(out)["opt"]["value"], "Read 3 alternatives" in err) == (optimum, True)
    assert json.loads(run_cli("explain", path, *flags, "--json")[1])["bound"]["value"] == optimum
    assert json.loads(run_cli("benchmark", path, *flags, "--policy", "opt", "--json")[1])[0]["value"] == optimum
    monkeypatch.setattr("builtins.input", lambda _: "quit")
    out = run_cli("play", path, *flags)[1]
    assert out.startswith("Read 3 alternatives")
    assert float(out.partition("OPT expects ")[2].split()[0]) == pytest.approx(OPTIMUM, rel=1e-6)


def test_50_000_rows_give_weitzmans_value(write):
    rng = random.Random(0)
    prices = {f"shop {i}": [round(rng.gauss(100 + i, 5 + 3 * i), 4) for _ in range(10_000)] for i in range(5)}
    path = write([["Vendor", "Price"], *[[name, price] for name in prices for price in prices[name]]])
    expected = weitzman.expected_cost(prices, dict.fromkeys(prices, COST))
    assert cg.solve(cg.Instance.load(path, **MAPPED)).value == pytest.approx(expected, rel=1e-9)


def test_a_benchmark_tells_two_readings_apart_and_resumes_each(write, run_cli):
    command = ("benchmark", write(LONG), "--policy", "index")
    assert "earlier run" not in run_cli(*command, *MAPPING_FLAGS)[1]
    assert "earlier run" not in run_cli(*command, *MAPPING_FLAGS, "--column", "weight=weight")[1]
    assert "2 of them from an earlier run" in run_cli(*command, *MAPPING_FLAGS[2:], *MAPPING_FLAGS[:2])[1]
    optima = {row.task: row.opt for row in cg.read_results("runs/results.jsonl")}
    assert len(set(optima.values())) == 2


def test_training_on_a_table_resumes_only_the_same_reading(write, run_cli):
    pytest.importorskip("sb3_contrib")
    recipe = write("envs = [{id = 'CICS-PB-v0'}]\nvalidations = 1\n[imitation]\nsteps = 8\nenvironments = 8", "r.toml")
    command = ("train", write(WIDE), "--recipe", recipe, "--json", *WIDE_FLAGS)
    status, out, _ = run_cli(*command)
    trained_on = cg.load_agent(json.loads(out)[0]["checkpoint"]).training["recipe"]["envs"][0]["options"]["instance"]
    assert (status, cg.solve(trained_on).value) == (0, pytest.approx(OPTIMUM))
    assert run_cli(*command)[:2] == (0, out)
    assert "is from another recipe" in run_cli(*command, "--bins", 2)[2]


def test_training_on_a_long_history_offers_bins(write, run_cli, monkeypatch):
    def exhaust_memory(*_):
        raise MemoryError

    monkeypatch.setattr("cics_gym.agents.networks.Network.build", exhaust_memory)
    status, _, err = run_cli("train", write([["A"], *[[price / 2] for price in range(10_001)]]), *WIDE_FLAGS)
    warning, error = [line for line in err.splitlines() if "--bins 20" in line]
    assert (status, "much time and memory" in warning, "ran out of memory" in error) == (2, True, True)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_gives_what_its_file_gives(write, library):
    expected = cg.Instance.load(write(LONG), **MAPPED)
    assert cg.Instance.from_frame(library.read_csv(write(LONG)), **MAPPED) == expected
    wide = library.DataFrame({"Day": [*DAYS, DAYS[0]]} | {name: [*map(float, PRICES[name]), None] for name in PRICES})
    with pytest.warns(cg.CICSWarning, match="skipped 3 blank or NA values"):
        assert cg.Instance.from_frame(wide, **AS_WIDE) == expected


def test_a_pandas_index_and_nullable_columns_are_read():
    frame = pd.DataFrame({"value": pd.array([1, None, 3], "Int64")}, pd.Index([7, 7, 8], name="name"))
    with pytest.warns(cg.CICSWarning, match="skipped 1 blank or NA value$"):
        found = cg.Instance.from_frame(frame, cost=1)
    assert [(box.name, box.values) for box in found.alternatives] == [("7", (1,)), ("8", (3,))]
    with pytest.raises(cg.CICSError, match="frame: expected a pandas or polars DataFrame, got list"):
        cg.Instance.from_frame([], cost=1)


def test_reading_a_text_file_imports_no_library_for_other_tables():
    code = "import sys, cics_gym as c; c.Instance.load(c.example_path('suppliers')); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.split()
    assert not {"pandas", "polars", "openpyxl", "chardet"}.intersection(loaded)


def test_a_weight_is_shown_and_can_be_turned_off(write, run_cli):
    path = write("name,value,cost,weight\nFerry,10,1,1\nFerry,30,1,9\nRoad,22,1,4\nRoad,24,1,4\n")
    out = run_cli("solve", path)[1]
    assert "'weight' as how often each value was seen (to ignore it, add --column weight=)" in out
    assert "23.6 (exact)" in out
    assert "18 (exact)" in run_cli("solve", path, "--column", "weight=")[1]


def test_the_reading_is_no_part_of_the_instance(write):
    instance = cg.Instance.load(write(WIDE), **AS_WIDE)
    assert str(instance.reading) == (
        "Read 3 alternatives from 4 rows.\nColumns: 'Acme', 'Bolt & Co', 'Cove' as alternatives; cost 1.5 for all; "
        "left out column 1 (unnamed), 'Day' (date), 'Note' (text)."
    )
    plain = cg.Instance(instance.alternatives)
    assert (plain, plain.to_dict(), plain.reading) == (instance, instance.to_dict(), None)
    assert pickle.dumps(plain) == pickle.dumps(instance)


def test_costs_are_averaged_on_request_or_given_by_name(write):
    path = write("Model,Error (%),Time (s),n\na,1,10,1\na,2,30,3\na,,900,1\nb,3,50,1\nb,4,NA,1\n")
    columns = {"name": "model", "value": "Error (%)", "cost": "Time (s)", "weight": "n"}
    with pytest.warns(cg.CICSWarning, match="skipped 1 blank"):
        assert [box.cost for box in cg.Instance.load(path, columns=columns, mean_cost=0.1).alternatives] == [2.5, 5]
    found = cg.Instance.load(write(WIDE), wide=True, columns=["Cove", "Acme"], cost={"Acme": 2, "Cove": 3}, peek_cost=1)
    assert [(box.name, box.open_cost, box.peek_cost) for box in found.alternatives] == [("Cove", 3, 1), ("Acme", 2, 1)]


def test_bins_are_offered_reported_and_keep_the_mean(write):
    path = write([["name", "value", "type"], *[["a", value, "weighing_scale"] for value in range(400)]])
    with pytest.raises(cg.LimitError, match=r"quantile bins, add bins=20$"):
        cg.Instance.load(path, cost=1)
    found = cg.Instance.load(path, cost=1, bins=4)
    assert found.alternatives[0].values == pytest.approx([49.5, 149.5, 249.5, 349.5])
    assert found.alternatives[0].probs == pytest.approx([0.25] * 4)
    assert "1 alternative into at most 4 quantile bins" in str(found.reading)
    box, _ = cg.Instance.load(write("a,b\n0,1\n0,1\n1,1\n5,1\ninf,1"), **AS_WIDE, bins=2).alternatives
    assert (box.values, box.probs) == (pytest.approx([0, 3, float("inf")]), pytest.approx([0.4, 0.4, 0.2]))


@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        ([row[:1] + row[2:] for row in LONG], ()),
        ([["Preise"], ["Anbieter", "Preis", "Menge"], *[[row[2], row[4], 1] for row in LONG[1:]]], ()),
        (LONG, ("--column", "name=Vendor", "--column", "value=Prise")),
        ([row[2:] for row in LONG], ("--column", "value=Price")),
        (WIDE, ()),
        (WIDE, ("--wide",)),
    ],
)
def test_the_suggested_command_works(write, run_cli, rows, flags):
    status, _, err = run_cli("solve", write(rows, "my prices.csv"), *flags)
    assert (status, err.count("\n")) == (2, 1)
    out = run_cli(*shlex.split(err.partition(": cics-gym ")[2]), "--json")[1]
    assert json.loads(out)["opt"]["value"] == pytest.approx(weitzman.expected_cost(PRICES, dict.fromkeys(PRICES, 1)))


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("Prices, in euros\nTag;A;B\n01.05.2024;1,5;2\n02.05.2024;3;1.234,5\n", [(1.5, 3), (2, 1234.5)]),
        ("Exported,today\nYear,run_id,A,B\n2023,7,1,2\n2024,9,3,4\n", [(1, 3), (2, 4)]),
        ("Unnamed: 0,when,A\n0,2024/01,5\n1,2024/02,6\nUnnamed: 0,when,A\n2,2024/03,7\n", [(5, 6, 7)]),
        ("A\n1\n2\n", [(1, 2)]),
    ],
)
def test_a_wide_table_keeps_only_its_measurements(write, content, values):
    assert [box.values for box in cg.Instance.load(write(content), **AS_WIDE).alternatives] == values


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ([["n", "A"], *[[n, 5] for n in range(9)]], "counts up by 1"),
        ("A,B\n1,-\n2,-\n3,4", "left out 'B', which has some numbers"),
        ("A,B,Mean\n1,3,2", "left out 'Mean', which looks like a summary"),
        ("10,20\n1,2", "took the numbers in line 1 for the names"),
    ],
)
def test_a_doubtful_wide_column_gets_a_warning(write, content, doubt):
    with pytest.warns(cg.CICSWarning, match=doubt):
        cg.Instance.load(write(content), **AS_WIDE)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (LONG, {}, "the columns are 'Day', 'name', 'Vendor', 'Type', 'Price', 'weight', 'height'"),
        (LONG, {"columns": {"name": "Vendor", "value": "Price", "cost": "weight"}}, "average them, add mean_cost=1"),
        (LONG, {"columns": {"cost": "weight"}, "cost": 1}, "cost: is given both"),
        (LONG, {"columns": {"nmae": "Vendor"}}, "did you mean 'name'"),
        (LONG, MAPPED | {"mean_cost": 1}, "mean_cost: averages a column"),
        (LONG, MAPPED | {"sheet": "May"}, "only a workbook has sheets"),
        (LONG, MAPPED | {"encoding": "klingon"}, "encoding: 'klingon' is unknown"),
        ("Vendor,Price,Price\na,1,2", MAPPED, "2 columns are called 'Price'"),
        (WIDE, {"wide": True, "cost": {"Acme": 1}}, "'Bolt & Co': cost: is given for other alternatives"),
        (WIDE, AS_WIDE | {"columns": ["Acne"]}, "did you mean 'Acme'"),
        ("A,B\n1,2\n3,4o\n5,6", AS_WIDE, "line 3, column 'B': cannot read '4o'"),
        ("Day,A\nMon,1\nTue,2\nAverage,1.5", AS_WIDE, "line 4: 'Average' looks like a summary row"),
        ("2024-05-01,1.5,2\n2024-05-02,3,4", AS_WIDE, "found no header"),
        ("A,A\n3,4", AS_WIDE, "two columns are called 'A'"),
        (SHEETS, MAPPED, "sheet: there are 'About', 'May', 'Wide'"),
        (SHEETS, MAPPED | {"sheet": "may"}, "did you mean 'May'"),
        ({"S": [["Vendor", "Price"], ["a", 1], ["a", "=1+1"]]}, MAPPED, "row 3, column 2: is a formula with no stored"),
        ({"S": [["A", "B"], [1, "=A2"]]}, AS_WIDE, "row 2, column 2: is a formula with no stored"),
        ({"S": [["Vendor", "Price"], ["a", DAYS[0]]]}, MAPPED, "row 2, value: cannot read '2024-05-01"),
        ({"S": [["Vendor", "Price"], ["a", "#DIV/0!"]]}, MAPPED, "cannot read '#DIV/0!'"),
        (gzip.compress(b"name,value,cost", mtime=0)[:-5], {}, "truncated or damaged"),
    ],
)
def test_what_cannot_be_read_gets_its_cause(write, content, options, cause):
    with pytest.raises(cg.CICSError) as caught:
        cg.Instance.load(write(content), **options)
    assert cause in str(caught.value)


def test_options_of_a_table_are_refused_for_anything_else():
    path = cg.example_path("peeking-gap")
    for instance in (path, cg.Instance.load(path)):
        with pytest.raises(cg.CICSError, match=r"cost: is for (reading )?a table"):
            gym.make("CICS-v0", instance=instance, cost=1)


def test_a_formula_is_its_stored_value_unless_that_is_a_placeholder(tmp_path):
    def load(stored):
        with pd.ExcelWriter(path := tmp_path / "book.xlsx", engine="xlsxwriter") as writer:
            pd.DataFrame({"A": [1.234]}).to_excel(writer, sheet_name="S", index=False)
            writer.sheets["S"].write_formula("A3", "=1+1", None, stored)
            writer.book.add_worksheet("Empty")
        return cg.Instance.load(path, **AS_WIDE)

    assert load(7).alternatives[0].values == (1.234, 7)
    with pytest.raises(cg.CICSError, match="formula with no stored value"):
        load(0)


@pytest.mark.parametrize(
    ("encoding", "names", "read_as"),
    [
        ("gbk", ["北京供应商", "上海钢铁"], "GB18030"),
        ("cp932", ["ソニー", "東京商事", "表計算"], "CP932"),
        ("cp949", ["삼성전자", "현대자동차"], "CP949"),
        ("cp1251", ["Москва", "Петербург"], "Windows-1251"),
        ("cp1252", ["Conceição", "été", "Þórður Ægir", "Größe"], "Windows-1252"),
    ],
)
def test_an_encoding_is_detected_or_given(write, encoding, names, read_as):
    instance = cg.Instance([cg.PandoraBox([1], [1], 2, name=name) for name in names])
    table = "name,value,cost\n" + "".join(f"{name},1,2\n" for name in names)
    for name, text in (("a.csv", table), ("a.json", json.dumps(instance.to_dict(), ensure_ascii=False))):
        path = write(text.encode(encoding), name)
        assert cg.Instance.load(path, encoding=encoding) == instance
        with pytest.warns(cg.CICSWarning, match=f"(?i)read as {read_as}"):
            assert cg.Instance.load(path) == instance


def test_a_stray_byte_leaves_the_other_accents_alone(write):
    with pytest.warns(cg.CICSWarning, match="1 of its bytes"):
        found = cg.Instance.load(write("Cèdre,Métal,Caf".encode() + b"\xe9\n1,2,3"), **AS_WIDE)
    assert [box.name for box in found.alternatives] == ["Cèdre", "Métal", "Café"]
