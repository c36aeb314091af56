"""Tables of samples, as people save them."""

import csv
import io
import json

import gymnasium as gym
import pytest
from brute_force import BruteForce

import cics_gym as cg

SAMPLE = cg.example_path("suppliers")
TEXT = SAMPLE.read_text("utf-8")
CLEAN = cg.Instance.load(SAMPLE)
HEADER, *LINES = TEXT.splitlines()


@pytest.fixture
def load(tmp_path):
    def read(content, **options):
        (path := tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return cg.Instance.load(path, **options)

    return read


def rewritten(delimiter, mark=".", **dialect):
    stream = io.StringIO()
    rows = [[cell.replace(".", mark) for cell in row] for row in csv.reader(TEXT.splitlines())]
    csv.writer(stream, delimiter=delimiter, **dialect).writerows(rows)
    return stream.getvalue()


def test_rows_become_distributions_and_costs_choose_the_family(load):
    found = load("name,value,cost,peek_cost\nb,4,2,1\na,7,3,\nb,0,,\nb,4,2,\nb,4\n", objective="max", k=2)
    boxes = [cg.PartialInspectionBox([0, 4], [0.25, 0.75], 2, 1, name="b"), cg.PandoraBox([7], [1], 3, name="a")]
    assert found == cg.Instance(boxes, cg.Uniform(2), "max")
    assert CLEAN.alternatives[0].probs == (0.3, 0.5, 0.2)
    typed = load("name,type,value,cost\na,Weighing scale,1,1\nb,optional-inspection,1,1\n")
    assert [each.type for each in typed.alternatives] == ["weighing_scale", "optional_inspection"]


SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Excel's Unicode text": rewritten("\t").encode("utf-16"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "semicolons and decimal commas": rewritten(";", ","),
    "semicolons and decimal points": rewritten(";"),
    "quoted decimal commas": rewritten(",", ","),
    "all quoted": rewritten(",", quoting=csv.QUOTE_ALL),
    "a sep line": "sep=;\n" + rewritten(";", ","),
    "header case and spaces": "\n".join([" Name , VALUE (€),Weight,Open Cost (€), Peek-Cost", *LINES]),
    "blank rows around it": f"\n\n{TEXT},,,,\n\n",
    "a title": 'Quotes, by name; "draft",,\n\n' + TEXT,
    "spaces": TEXT.replace(",", " , "),
    "a no-break space": TEXT.replace("Alder ", "Alder\xa0", 1),
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "two files joined": "\n".join([HEADER, *LINES[:4], "\ufeff" + HEADER.upper(), *LINES[4:]]),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_instance(load, how):
    assert load(SAVED[how]) == CLEAN


def test_what_has_to_be_assumed_is_said(load):
    with pytest.warns(cg.CICSWarning, match=r"table\.csv: not UTF-8, so it was read as Windows-1252"):
        assert load(TEXT.encode("cp1252")) == CLEAN
    with pytest.warns(cg.CICSWarning, match="not UTF-8"):
        assert load(TEXT.encode().replace("Cèdre Métal".encode(), "Cèdre Métal".encode("cp1252"), 1)) == CLEAN
    with pytest.warns(cg.CICSWarning, match=f"skipped {2 * (len(LINES) - 1)} blank rows"):
        assert load(TEXT.replace("\n", "\n,,,,\n\n")) == CLEAN
    with pytest.warns(cg.CICSWarning, match="ignored the column 'country'"):
        assert load("\n".join([f"{HEADER},country", *[f"{line}," for line in LINES]])) == CLEAN
    with pytest.warns(cg.CICSWarning, match="line 2: .* thousands comma"):
        load("name,value,cost,peek_cost\na,1,250,50\nb,980,50")
    with pytest.warns(cg.CICSWarning, match="to be in one unit"):
        load("name,value ($k),cost\na,1,1")
    with pytest.warns(cg.CICSWarning, match=r"'a': probability: probabilities sum to 0\.999"):
        (box,) = load("name,value,prob,cost\na,1,0.333,1\na,2,0.333\na,3,0.333\n").alternatives
    assert box.probs == pytest.approx([1 / 3] * 3, abs=1e-15)


@pytest.mark.parametrize(
    ("delimiter", "cells", "numbers"),
    [
        (",", ['"1,234.5"', '"2,000"', "1.250"], [1234.5, 2000, 1.25]),
        (";", ["1.234,5", "2.000", "1,250"], [1234.5, 2000, 1.25]),
        (";", ["1\xa0234,5 €", "1,2E+03", "12,5 %"], [1234.5, 1200, 0.125]),
        (",", ['"$1,200"', "(3)", "−4", "1/4", "1'000"], [1200, -3, -4, 0.25, 1000]),
        (";", ["$1,250", "$-", "980 USD"], [1250, 0, 980]),
        ("\t", ["0,125", "1,250"], [0.125, 1.25]),
    ],
)
def test_numbers_are_read_as_spreadsheets_write_them(load, delimiter, cells, numbers):
    rows = [("name", "value", "cost"), *[("a", cell, "1") for cell in cells]]
    assert load("\n".join(map(delimiter.join, rows))).alternatives[0].values == tuple(sorted(numbers))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name;value;cost\na;1.234;1", "line 2, value: the point in '1.234' may mark decimals or thousands"),
        ('name,value,cost\na,"1,234",1', "may mark decimals or thousands"),
        ("name;value;cost\na;1.5;1\na;2,5;1", "a decimal point in '1.5' at line 2, value and a decimal comma"),
        ("name,value,cost\na,1,5,2", "line 2: has more cells than the header"),
        ("name,value,cost\na,1,2\na,3,4", "'a': line 3, cost: is 4.0, but 2.0 on line 2"),
        ("name,value,cost\na,1,", "'a': line 2: has no cost"),
        ("name,value,cost\na,,1", "every value is blank or NA"),
        ("name,value,cost\na,1,1\n,2,1", "line 3: the name is empty"),
        ("name,value,cost\na,tbd,1", "line 2, value: cannot read 'tbd'"),
        ("name,value,cost\na,1,1\nb;2;1", "line 3: is not cut into cells as the header is"),
        ("name,value,cost\na,1.2.3,1", "cannot read '1.2.3'"),
        ("name,value,cost\na,1e999,1", "too large"),
        ("name,value,cost\na,1,-1", "line 2, cost: must not be negative"),
        ("name,value,cost\na,$1,€1", "two currencies"),
        ("name,value (USD),cost\na,1,€1", "two currencies"),
        ("name,value (k$),cost ($)\na,1,1", "must be in one unit"),
        ("name,value,cost\nAcme,1,1\nACME,2,1", "'ACME' may or may not be 'Acme'"),
        ("name,value,cost\na,1,1\nTotal,1,1", "summary row"),
        ("name,value,cost,wieght\na,1,1,2", "did you mean 'weight'"),
        ("name,value,cost,Cost\na,1,1,2", "both give the cost"),
        ("name,value,weight,cost\na,1,2,1\na,2,,1", "line 3: the weight is empty"),
        ("name,value,weight,cost\na,1,0,1", "every weight is 0"),
        ("name,value,probability,cost\na,1,0.5,1", "sum to 0.5"),
        ("name,value,type,cost,peek_cost\na,1,pandora,1,1", "takes no peek_cost"),
        ('name,value,cost,type\na,1,1,"pandora\nb,2,1,', "line 2: a quote is never closed"),
        ("name,value,cost\na,1,1\nname,value,cost,peek_cost\nb,2,2,1", "line 3: is a second header"),
        ("name,value,cost\na,€1.250,€50", "may mark decimals or thousands"),
        ("name,value,cost\na,1,1\na,2,1\na Total,3,2", "line 4: 'a Total' looks like a summary row"),
        ("name,value,cost\nO'Neil,1,1\nO’Neil,2,1", "may or may not be"),
        ("name,value,cost,Weight (kg)\na,1,1,3", "has a unit"),
        ('name,value,cost,type\na,1,1,"\na,2,1,"', "swallowed a whole row"),
        ("name,value\na,1", "no column is called 'cost'"),
        ("a,1,1\nb,2,1", "found no header"),
        ("name,value,cost\n", "no rows"),
        ("\n", "empty"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_an_ambiguous_or_broken_table_gets_its_cause(load, content, cause):
    with pytest.raises(cg.CICSError, match=r"table\.csv") as caught:
        load(content)
    assert cause in str(caught.value)


def test_every_command_and_the_environment_take_a_table(run_cli, monkeypatch):
    flags, instance = ("--objective", "max", "--k", "2"), cg.Instance(CLEAN.alternatives, cg.Uniform(2), "max")
    optimum = BruteForce(instance.to_dict()).opt()
    assert json.loads(run_cli("solve", SAMPLE, *flags, "--json")[1])["opt"]["value"] == pytest.approx(optimum)
    assert json.loads(run_cli("explain", SAMPLE, *flags, "--json")[1])["bound"]["value"] >= optimum - 1e-9
    (row,) = json.loads(run_cli("benchmark", SAMPLE, *flags, "--policy", "opt", "--json")[1])
    assert row["value"] == pytest.approx(optimum)
    monkeypatch.setattr("builtins.input", lambda _: "quit")
    assert f"OPT expects {optimum:.6g}" in run_cli("play", SAMPLE, *flags)[1]
    env = gym.make("CICS-v0", instance=str(SAMPLE), objective="max", k=2)
    env.reset(seed=0)
    assert env.unwrapped.instance == instance
