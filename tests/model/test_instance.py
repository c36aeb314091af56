import copy
import json
import math
import pickle

import pytest
import samples

import cics_gym as cg

BOX = {"type": "pandora", "name": "well", "values": [0, 2], "probs": [0.5, 0.5], "cost": 1}
LOOP = {
    "a": {"actions": {"go": {"cost": 0, "next": {"b": 1}}}},
    "b": {"actions": {"go": {"cost": 0, "next": {"a": 1}}}},
}


def content(*alternatives, **changes):
    return {
        "version": 1,
        "objective": "min",
        "constraint": {"type": "uniform", "k": 1},
        "alternatives": [BOX, *alternatives],
    } | changes


def mdp(states, start="a"):
    return {"type": "mdp", "name": "maze", "start": start, "states": states}


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (BOX | {"probs": [0.5, 0.4]}, ["'well'", "probs", "sum to 0.9"]),
        (BOX | {"probs": [1.5, -0.5]}, ["probs[1]", "negative"]),
        (BOX | {"probs": [1]}, ["probs", "values has 2"]),
        (BOX | {"cost": -1}, ["cost", "negative"]),
        (BOX | {"cost": "inf"}, ["cost", "finite"]),
        (BOX | {"cost": True}, ["cost", "number"]),
        (BOX | {"cost": "1/0"}, ["cost", "'1/0'"]),
        (BOX | {"values": [math.nan, 1]}, ["values[0]", "NaN"]),
        (BOX | {"values": ["-inf", 1]}, ["values[0]", "-inf"]),
        (BOX | {"values": [], "probs": []}, ["values", "empty"]),
        (BOX | {"costs": 1}, ["unknown field 'costs'", "did you mean 'cost'"]),
        (BOX | {"type": "pandorra"}, ["type", "did you mean 'pandora'"]),
        ({"type": "pandora", "values": [1], "probs": [1]}, ["missing field 'cost'"]),
        (mdp(LOOP), ["'maze'", "states", "cycle", "'a' -> 'b' -> 'a'"]),
        (mdp(LOOP | {"end": {"value": 1}}, "end"), ["states", "cycle"]),
        (mdp({"a": LOOP["a"]}), ["states['a']", "actions['go']", "next", "'b'"]),
        (mdp({"a": {"value": 1}}, "z"), ["start", "'z'"]),
        (mdp({"a": {"actions": {"accept": {"cost": 0, "next": {"b": 1}}}}, "b": {"value": 0}}), ["reserved"]),
        ({"type": "additive", "parts": [{"values": [1], "probs": [1], "cost": -2}]}, ["parts[0]", "cost"]),
        (
            {
                "type": "staged",
                "values": [1],
                "probs": [1],
                "open_cost": 1,
                "tests": [{"cost": 0, "likelihood": [[1], [1]]}],
            },
            ["tests[0]", "likelihood", "2 rows"],
        ),
    ],
)
def test_a_bad_alternative_is_named_with_its_field(bad, words):
    with pytest.raises(cg.CICSError) as caught:
        cg.Instance.from_dict(content(bad))
    assert all(word in str(caught.value) for word in ["alternatives[1]", *words]), caught.value


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraint": {"type": "uniform", "k": 3}}, "constraint: k: cannot select 3 of 2"),
        ({"constraint": {"type": "uniform", "k": 1.5}}, "constraint: k: expected a whole number"),
        ({"constraint": {"type": "graphic", "edges": [[0, 1]]}}, "constraint: edges: has 1 entries"),
        ({"constraint": {"type": "graphic", "edges": [[0, 1], [2]]}}, r"edges\[1\]: an edge has 2"),
        ({"constraint": {"type": "partition", "groups": [[0]], "capacities": [1]}}, "alternative 1 is in no group"),
        ({"constraint": {"type": "partition", "groups": [[0, 1], [1]], "capacities": [1, 1]}}, "1 is listed twice"),
        ({"constraint": {"type": "partition", "groups": [[0, 1]], "capacities": [1, 1]}}, "capacities: has 2"),
        ({"constraint": {"type": "linear", "vectors": [[1], [1, 2]]}}, r"vectors\[1\]: has 2 entries"),
        ({"constraint": {"type": "matching", "edges": [[0, 1], [1, 2]]}}, "objective: matching needs 'max'"),
        ({"objective": "minimise"}, "objective"),
        ({"version": 2, "new": 1}, "version: this release reads version 1"),
        ({"notes": ""}, "unknown field 'notes'"),
    ],
)
def test_a_bad_header_names_its_field(changes, message):
    with pytest.raises(cg.CICSError, match=message):
        cg.Instance.from_dict(content(BOX, **changes))


@pytest.mark.parametrize("changes", [{"objective": "max"}, {"constraint": {"type": "uniform", "k": 2}}])
def test_infinite_values_need_a_finite_way_out(changes):
    risky = BOX | {"values": [0, "inf"]}
    assert cg.Instance.from_dict(content(risky)).has_infinite_values
    with pytest.raises(cg.CICSError, match=r"alternatives\[1\].*inf"):
        cg.Instance.from_dict(content(risky, **changes))


def test_instances_survive_files_and_pickles(tmp_path):
    for content_ in [case["instance"] for case in samples.cases("paper")] + list(map(samples.instance, range(40))):
        untouched = copy.deepcopy(content_)
        instance = cg.Instance.from_dict(content_)
        instance.save(tmp_path / "saved.json")
        json.loads((tmp_path / "saved.json").read_text(), parse_constant=pytest.fail)
        assert cg.Instance.load(tmp_path / "saved.json") == instance == pickle.loads(pickle.dumps(instance))
        assert content_ == untouched
    assert [path.name for path in tmp_path.iterdir()] == ["saved.json"]


def test_constructors_and_files_agree():
    built = cg.Instance([cg.PandoraBox([0, "4/2"], ["1/2", 0.5], cost=1, name="well")])
    assert built == cg.Instance.from_dict(content())


def test_a_failed_save_keeps_the_old_file(tmp_path):
    path = tmp_path / "kept.json"
    path.write_text("old")
    with pytest.raises(cg.CICSError, match="cannot be written"):
        cg.Instance([BOX], cg.OracleMatroid(lambda chosen: len(chosen) <= 1)).save(path)
    assert path.read_text() == "old"


def test_shipped_examples_are_the_papers_instances():
    for case in samples.cases("paper"):
        shipped = cg.Instance.load(samples.ROOT / "envs" / f"{case['name']}.json")
        assert shipped == cg.Instance.from_dict(case["instance"] | {"name": case["name"]})
