import json

import pytest

import cics_gym as cg


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("water-filling", {"opt": 2.5}),
        ("envs/peeking-gap.json", {"opt": 15 / 8, "commitment_gap": 16 / 15}),
        ("locally-dominated-action", {"opt": 4.5, "bound": 3.25}),
    ],
)
def test_solve_gives_the_papers_numbers_from_any_folder(run_cli, monkeypatch, tmp_path, name, expected):
    monkeypatch.chdir(tmp_path)
    status, out, _ = run_cli("solve", name, "--json")
    assert status == 0
    assert {key: json.loads(out)[key]["value"] for key in expected} == pytest.approx(expected)
    assert f"{expected['opt']} (exact)" in run_cli("solve", name)[1]


def test_list_names_environments_policies_and_examples(run_cli):
    listed = json.loads(run_cli("list", "--json")[1])
    assert "CICS-PBPI-v0" in listed["environments"]
    assert "peek-sqrt2" in listed["policies"]
    assert "peeking-gap" in run_cli("list")[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "missing.json"], "missing.json: cannot read"),
        (["solve"], "Missing argument"),
        (["solve", "peeking-gap", "--time-limit", "-1"], "time_limit"),
        (["benchmark", "CICS-PBPY-v0"], "did you mean"),
        (["benchmark", "CICS-PBPI-v0", "--set", "boxes=3"], "unknown option 'boxes'"),
        (["benchmark", "CICS-PBPI-v0", "--policy", "optimal"], "policy"),
        (["benchmark", "CICS-PBPI-v0", "--agent", "missing.zip"], "missing.zip"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run_cli, arguments, cause):
    status, out, err = run_cli(*arguments)
    (line,) = [line for line in err.splitlines() if "..." not in line[-8:]]
    assert (status, out) == (2, "")
    assert cause in line


def test_names_stay_text_in_the_terminal(run_cli, tmp_path):
    cg.Instance([cg.PandoraBox([1], [1], 0, name="[red]$x\x1b[2J")], name="[/bold]").save(tmp_path / "odd.json")
    _, out, _ = run_cli("solve", tmp_path / "odd.json")
    assert "[red]$x\\x1b[2J" in out
    assert "[/bold]" in out
