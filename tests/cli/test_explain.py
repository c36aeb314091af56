import json

import pytest
import samples

import cics_gym as cg


def test_explain_gives_indices_factors_bound_and_guarantee(run_cli):
    report = json.loads(run_cli("explain", "peeking-gap", "--json")[1])
    first, second = report["alternatives"]
    assert (first["index"], first["commitment"], second["surrogate"]["values"]) == (1.5, "peek", [2, "inf"])
    assert report["bound"]["value"] == 15 / 8
    # Peeking costs 9/4 against 2 when the box must be taken.
    assert first["local_factor"] == report["guarantee"]["factor"] == pytest.approx(9 / 8)
    assert "commit <= 1.125 x OPT" in run_cli("explain", "peeking-gap")[1]


def test_explain_says_when_no_guarantee_applies(run_cli, tmp_path):
    cg.Instance([cg.WeighingScale([-2, 1], [0.5, 0.5], 0.1)]).save(tmp_path / "loss.json")
    assert "multiplicative guarantees do not apply" in run_cli("explain", tmp_path / "loss.json")[1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.heavy
def test_plots_are_drawn_whatever_the_names(run_cli, tmp_path, seed):
    content = samples.instance(seed, n=4)
    content["alternatives"][0] = content["alternatives"][0] | {"name": r"_a$\bad{$"}
    cg.Instance.from_dict(content).save(tmp_path / "odd.json")
    assert run_cli("explain", tmp_path / "odd.json", "--plot", tmp_path / "odd.png")[0] == 0
    assert (tmp_path / "odd.png").read_bytes().startswith(b"\x89PNG")
