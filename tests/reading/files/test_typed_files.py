"""Files that declare their types are read by those types."""

import subprocess
import sys

import pandas as pd
import pytest

import cics_gym as cg

pytestmark = pytest.mark.filterwarnings("ignore::cics_gym.CICSWarning")
PRICES = {"A": [1.0, 2.0, 4.0], "B": [3.0, 1.0, 5.0]}
BY_NAME = {"columns": {"name": "name", "value": "value"}}
FRAMES = {
    "periods": (pd.DataFrame(PRICES | {"when": pd.period_range("2024-01", periods=3, freq="M")}), {"wide": True}, "AB"),
    "intervals": (pd.DataFrame(PRICES | {"band": pd.interval_range(0, 3)}), {"wide": True}, "AB"),
    "range": (pd.DataFrame({"value": [1.0, 2.0]}, pd.RangeIndex(5, 9, 2, name="name")), {}, "57"),
    "binary": (pd.DataFrame({"name": [b"A", "é".encode()], "value": [1.0, 2.0]}), {}, "Aé"),
    "days": (pd.DataFrame({"name": pd.to_datetime(["2024-01-01"]), "value": [1.0]}), BY_NAME, ["2024-01-01 00:00:00"]),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_and_its_parquet_file_read_alike(kind, tmp_path):
    frame, options, names = FRAMES[kind]
    frame.to_parquet(tmp_path / "t.parquet")
    found = cg.Instance.load(tmp_path / "t.parquet", cost=1, **options).alternatives
    assert found == cg.Instance.from_frame(frame, cost=1, **options).alternatives
    assert [each.name for each in found] == list(names)


@pytest.mark.heavy
def test_so_they_do_in_a_process_that_has_not_imported_pandas(tmp_path):
    FRAMES["periods"][0].join(FRAMES["intervals"][0]["band"]).to_parquet(tmp_path / "t.parquet")
    program = "import cics_gym; assert cics_gym.Instance.load('t.parquet', wide=True, cost=1).n == 2"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_the_durations_that_pandas_writes_to_json_are_read(tmp_path):
    times = pd.to_timedelta([30, 0.5, 90_061], unit="s")
    pd.DataFrame({"name": "A", "value": times}).to_json(tmp_path / "t.json", orient="records", date_format="iso")
    assert "P0DT0H0M30S" in (tmp_path / "t.json").read_text()
    assert cg.Instance.load(tmp_path / "t.json", cost=1).alternatives[0].distribution.values == (0.5, 30, 90_061)


def arff(tmp_path, rows, attributes=("value numeric", "name string"), **options):
    header = "".join(f"@attribute {each}\n" for each in attributes)
    (tmp_path / "t.arff").write_text(f"@relation r\n{header}@data\n{rows}\n")
    boxes = cg.Instance.load(tmp_path / "t.arff", cost=1, **options).alternatives
    return {each.name: dict(zip(each.distribution.values, each.distribution.probs, strict=True)) for each in boxes}


def test_arff_has_comments_tabs_weights_and_types(tmp_path):
    assert arff(tmp_path, "9,A % rerun, or 'not\n1.234\tA\n2 , 'B %'") == {"A": {1.234: 0.5, 9: 0.5}, "B %": {2: 1}}
    assert arff(tmp_path, "A,9 %", ("name {A, 'B c'} % two", "value real")) == {"A": {9: 1}}
    for options in ({}, BY_NAME):
        assert arff(tmp_path, "1,A,{3}\n2,A\n5,A, {0.0} % none", **options) == {"A": {1: 0.75, 2: 0.25}}
    assert arff(tmp_path, "1,7,3", ("A real", "zip string", "class {2,3}"), wide=True) == {"A": {1: 1}}


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("'9 %',A", {}, "line 5: 'value' is declared numeric, but has '9 %'"),
        ("9,C", {}, "line 5: 'C' is not among the declared values of 'name'"),
        ("9,A,{2}", {"wide": True}, "rows have weights"),
    ],
)
def test_arff_that_breaks_its_declarations_is_refused(tmp_path, rows, options, cause):
    with pytest.raises(cg.CICSError, match=cause):
        arff(tmp_path, rows, ("value numeric", "name {A,B}"), **options)
