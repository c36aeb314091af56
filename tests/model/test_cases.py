import pickle

import numpy as np
import pandas as pd
import pytest
from made_cases import dependent

import cics_gym as cg
from cics_gym.model.cases import sample_positions

LONG = "case,name,value,outcome,label,cost\n1,A,3,1,Cat,1\n2,B,6,0,dog,2\n1,B,4,0,cat,\n2,A,5,1,cow,\n"


@pytest.fixture
def table(tmp_path):
    def write(text):
        (path := tmp_path / "table.csv").write_text(text)
        return path

    return write


def test_a_long_table_groups_its_rows_by_case(table):
    cases = cg.Cases.load(table(LONG))
    assert (cases.names, cases.costs.tolist(), cases.dropped) == (("A", "B"), [1, 2], 0)
    assert (cases.values.tolist(), cases.outcomes.tolist()) == ([[3, 4], [5, 6]], [[1, 0], [1, 0]])
    assert (cases.labels[:, 0] == cases.labels[:, 1]).tolist() == [True, False]
    assert cases.instance == cg.Instance.load(table(LONG))
    assert cg.Cases.from_frame(pd.read_csv(table(LONG))).digest == cases.digest


def test_naming_only_the_case_leaves_the_other_headings_alone(table):
    renamed = cg.Cases.load(table(LONG.replace("case,", "Day,")), columns={"case": "Day"})
    assert renamed.digest == cg.Cases.load(table(LONG)).digest


@pytest.mark.parametrize(
    "rows", ["3,A,1,0,x,\n", "3,A,1,0,x,\n3,B,NA,0,x,\n", "3,A,1,,x,\n3,B,1,0,x,\n", "3,A,1,0,,\n3,B,1,0,x,\n"]
)
def test_a_case_with_anything_missing_is_dropped_and_counted(table, rows):
    with pytest.warns(cg.CICSWarning, match="dropped 1 of 3 cases"):
        cases = cg.Cases.load(table(LONG + rows))
    assert (cases.values.tolist(), cases.dropped) == ([[3, 4], [5, 6]], 1)


def test_each_row_of_a_wide_table_is_a_case(table):
    with pytest.warns(cg.CICSWarning, match="dropped 1 of 3 cases"):
        cases = cg.Cases.load(table("Date,A,B\n2024-01-01,1,2\n2024-01-02,,3\n2024-01-03,9,7\n"), wide=True, cost=1)
    assert cases.values.tolist() == [[1, 2], [9, 7]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("name,value,cost\nA,1,1\n", {}, "no column says which rows are one case"),
        (LONG + "1,A,3,1,x,\n", {}, "line 6: the case '1' has 'A' already, on line 2"),
        (LONG + ",A,3,1,x,\n", {}, "line 6: the case is empty"),
        (LONG.replace("1,A,3", "1,A,inf"), {}, "line 2, value"),
        (LONG.replace("3,1,Cat", "3,won,Cat"), {}, "line 2, outcome"),
        (LONG.replace("outcome", "weight"), {}, "each case counts once"),
        (LONG, {"peek_cost": 1}, "only classical boxes"),
        (LONG, {"bins": 2}, "bins: cases are shown and paid as recorded"),
        (LONG, {"k": 3}, "k: "),
        (LONG, {"costs": 1}, "did you mean 'cost'"),
        ("case,name,value,cost\n1,A,1,1\n2,B,1,1\n", {}, "none of the 2 cases"),
    ],
)
def test_a_table_that_cannot_be_replayed_says_why(table, text, options, message):
    with pytest.raises(cg.CICSError, match=message):
        cg.Cases.load(table(text), **options)


@pytest.mark.filterwarnings("ignore::cics_gym.CICSWarning")
@pytest.mark.parametrize(
    "extra", ["base", "cases", "labels", "Outcome", "case,Case", "case,outcome", "label,case,label"]
)
def test_the_new_roles_change_no_instance(table, extra):
    expected, cells = cg.Instance.load(table("name,value,cost\nA,1,1\nA,2,1\n")), ",x" * len(extra.split(","))
    assert cg.Instance.load(table(f"name,value,cost,{extra}\nA,1,1{cells}\nA,2,1{cells}\n")) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": [[1, 2], [3]]}, "values: expected rows"),
        ({"values": [[1, np.nan]]}, r"values\[0\]\[1\]"),
        ({"costs": [1]}, "costs: has 1 entries"),
        ({"outcomes": [[1]]}, "outcomes: has the shape"),
    ],
)
def test_arrays_are_checked(arguments, message):
    with pytest.raises(cg.CICSError, match=message):
        cg.Cases(**{"values": [[1, 2]], "costs": 1} | arguments)


def numbers_in(cases):
    return cases.values[:, 0].astype(int).tolist()


def test_splits_and_folds_share_out_every_case_once():
    cases = cg.Cases(np.arange(50)[:, None], 1)
    parts = list(map(numbers_in, cases.split(seed=1)))
    assert (list(map(len, parts)), sorted(np.concatenate(parts))) == ([30, 10, 10], list(range(50)))
    assert parts == list(map(numbers_in, cases.split(seed=1))) != list(map(numbers_in, cases.split(seed=2)))
    assert sorted(at for _, paid in cases.folds() for at in numbers_in(paid)) == list(range(50))
    assert all(sorted(numbers_in(fit) + numbers_in(paid)) == list(range(50)) for fit, paid in cases.folds())


def test_a_time_series_is_never_fitted_on_its_future():
    cases = cg.Cases(np.arange(50)[:, None], 1, ordered=True)
    assert [at for part in cases.split() for at in numbers_in(part)] == list(range(50))
    assert [max(numbers_in(fit)) < min(numbers_in(paid)) for fit, paid in cases.folds()] == [True] * 5


def test_cases_survive_plain_data_and_pickling():
    cases = dependent(0, k=2, objective="max")
    assert cg.Cases(**cases.to_dict()).digest == pickle.loads(pickle.dumps(cases)).digest == cases.digest


@pytest.mark.parametrize(
    ("index", "rows", "columns"),
    [
        (np.s_[:, [2, 1, 0]], range(5), [2, 1, 0]),
        (np.s_[:, ::-1], range(5), [2, 1, 0]),
        (np.s_[..., 1], range(5), [1]),
        (np.s_[1:3, [True, False, True]], [1, 2], [0, 2]),
        (np.s_[[4, 0], [2, 1]], [4, 0], [2, 1]),
        (np.ix_([4, 0], [2, 1]), [4, 0], [2, 1]),
        (np.s_[-1, ..., -1], [4], [2]),
        (np.s_[3, ...], [3], range(3)),
        (np.nonzero([0, 1, 0, 1, 0]), [1, 3], range(3)),
        (np.arange(5) > 2, [3, 4], range(3)),
        (..., range(5), range(3)),
    ],
)
def test_an_index_moves_all_that_belongs_to_a_case_or_an_alternative(index, rows, columns):
    cases = dependent(0, count=5, n=3, names=["a", "b", "c"])
    picked = cases[index]
    for field in ("values", "outcomes"):
        assert getattr(picked, field).tolist() == [[getattr(cases, field)[i, j] for j in columns] for i in rows]
    labels = cases.labels[list(rows)][:, list(columns)]
    assert np.array_equal(picked.labels == picked.labels[:, :1], labels == labels[:, :1])
    assert list(zip(picked.names, picked.costs, strict=True)) == [(cases.names[j], cases.costs[j]) for j in columns]


def test_the_order_of_the_alternatives_changes_no_result():
    cases = dependent(0, n=3)
    assert cg.backtest("index", cases[:, [2, 1, 0]]).value == pytest.approx(cg.backtest("index", cases).value)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (np.s_[:, 0], "columns: picks 1 of the alternatives, but k is 2"),
        (np.s_[:, []], "columns: picks none"),
        (np.s_[9:], "rows: picks none"),
        (np.s_[:, [0, 3]], "columns: expected a number from -3 to 2"),
        (np.s_[:, [True, True]], "columns: .* a mask of length 3"),
        (np.s_[:, "a"], "columns: .* got 'a'"),
        (np.s_[0, 1, 2], "index: cases have rows and columns"),
        (np.ones((5, 3), bool), "rows: expected"),
        (np.s_[:1.5], "rows: expected"),
        (None, "rows: expected"),
        (5, "rows: expected a number from -5 to 4"),
    ],
)
def test_an_index_that_does_not_fit_is_refused(index, message):
    with pytest.raises(cg.CICSError, match=message):
        dependent(0, count=5, n=3, k=2)[index]


def test_a_loop_meets_each_case_once():
    assert [each.values.item() for each in cg.Cases([[3], [1], [2]], 1)] == [3, 1, 2]


def test_a_sample_is_frozen_and_holds_every_smaller_one():
    assert sample_positions(10, 4).tolist() == [2, 3, 5, 7]
    assert set(sample_positions(1000, 50)) < set(sample_positions(1000, 200))
    assert sample_positions(3, 4).tolist() == sample_positions(3, None).tolist() == [0, 1, 2]
