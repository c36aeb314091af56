"""The frozen sets, and the numbers on them that papers cite."""

import gzip
import json
import statistics
from collections import Counter

import pytest
from playing import DRAWN_IDS
from reference_results import reference_tasks
from samples import ROOT

import cics_gym as cg
from cics_gym.benchmark.runner import Benchmark
from cics_gym.benchmark.workers.executors import InProcess
from cics_gym.problems import frozen
from cics_gym.problems.hard import mined_instances
from cics_gym.problems.instance_sets import make_problem
from cics_gym.problems.shapes import SHAPES
from cics_gym.problems.spread_of_opt import touches_three

LARGE_IDS = [each for each in DRAWN_IDS if "-Large-" in each]
RIVALS = ("commit", "replan")


def shipped(env_id):
    return cg.read_results(ROOT / "baselines" / f"{env_id}.jsonl.gz")


@pytest.mark.parametrize("env_id", LARGE_IDS)
@pytest.mark.sweep(3)
def test_the_large_ids_leave_something_to_win_and_a_sample_of_their_results_recomputes(env_id, tmp_path):
    stored = {row.place: row for row in shipped(env_id)}
    assert all(row.error is None and row.opt_method == "bound" for row in stored.values())
    gaps = {name: statistics.mean(row.gap for row in stored.values() if row.policy == name) for name in RIVALS}
    assert gaps["commit"] > 0.02 > gaps["replan"] > 0
    (task,) = reference_tasks(env_id, {7}, only=RIVALS)
    for row in Benchmark([task], tmp_path / "sample.jsonl").run(InProcess()):
        old = stored[row.place]
        assert row.value == pytest.approx(old.value, abs=6 * (row.stderr + old.stderr))
        assert row.opt_lower < row.opt < row.opt_upper


@pytest.mark.parametrize("env_id", [each for each in DRAWN_IDS if each not in LARGE_IDS])
def test_a_sample_of_the_reference_results_recomputes(env_id, tmp_path):
    stored, size = {row.place: row for row in shipped(env_id)}, len(cg.instance_set(env_id))
    (task,) = reference_tasks(env_id, {0, size // 2 - (size > 1)})
    assert size == (1 if "Mouselab" in env_id else 200)
    assert len(stored) == size * (len(task.entries) + 1)
    assert all(row.error is None and row.opt_method == "exact" and row.gap > -1e-9 for row in stored.values())
    for row in Benchmark([task], tmp_path / "sample.jsonl").run(InProcess()):
        old = stored[row.place]
        assert (row.method, row.inputs) == (old.method, old.inputs)
        # NumPy may change its streams, which moves a sampled figure within its error.
        assert row.value == pytest.approx(old.value, abs=1e-9 + 6 * (row.stderr + old.stderr))


@pytest.mark.parametrize("env_id", DRAWN_IDS)
def test_frozen_sets_are_what_the_generators_give(env_id):
    assert list(cg.instance_set(env_id, "validation")) == list(make_problem(env_id).instances("validation", env_id))


def test_a_changed_set_fails_its_checksum(tmp_path, monkeypatch):
    name = "CICS-PB-v0.test.jsonl.gz"
    (tmp_path / name).write_bytes(
        gzip.compress(gzip.decompress((frozen.FOLDER / name).read_bytes()).replace(b"1", b"2", 9))
    )
    monkeypatch.setattr(frozen, "FOLDER", tmp_path)
    with pytest.raises(cg.CICSError, match="checksum"):
        cg.instance_set("CICS-PB-v0")


@pytest.mark.parametrize(
    ("family", "committing", "looking"),
    [("PBPI", 0.02, 0.015), ("PBOI", 0.06, 0.015), ("WS", 0.08, 0.05), ("APB", 0.007, 0.004)],
)
def test_each_half_of_a_hard_id_is_hard_for_its_policy(family, committing, looking):
    rows = shipped(f"CICS-{family}-Hard-v0")
    for policy, least in (("best-commit", committing), ("lookahead", looking)):
        gaps = [row.gap for row in rows if row.policy == policy and row.name.startswith(f"against-{policy}/")]
        assert len(gaps) == 100
        assert statistics.mean(gaps) >= least


@pytest.mark.parametrize("family", SHAPES)
def test_mined_instances_are_distinct_sane_and_without_dummies(family):
    splits, shape = [mined_instances(family, split) for split in ("train", "validation", "test")], SHAPES[family]
    everything = [each["vectors"] for split in splits for each in split]
    assert Counter(each["against"] for each in splits[0]) == {"best-commit": 100, "lookahead": 100}
    assert len(set(map(json.dumps, everything))) == len(everything)
    assert set(map(len, everything)) == {4, 5, 6}
    numbers = [zip(vector, shape.ranges, strict=True) for vectors in everything for vector in vectors]
    assert all(low <= x <= high for pairs in numbers for x, (low, high) in pairs)
    assert all(map(touches_three, cg.instance_set(f"CICS-{family}-Hard-v0")[::10]))


@pytest.mark.parametrize(("family", "least"), [("PBPI", 0.015), ("PBOI", 0.015), ("APB", 0.005), ("WS", 0.05)])
def test_a_hard_v1_id_is_hard_for_portfolio_and_varied(family, least):
    rows = [row for row in shipped(f"CICS-{family}-Hard-v1") if row.policy == "portfolio"]
    assert statistics.mean(row.gap for row in rows) >= least
    train, validation, test = (mined_instances(family, split, 1) for split in ("train", "validation", "test"))
    everything, seen = train + validation + test, {each["shape"] for each in train}
    assert len({json.dumps(each["vectors"]) for each in everything}) == 220
    assert max(Counter(each["shape"] for each in everything).values()) <= 8
    unseen = sum(each["shape"] not in seen for each in test)
    assert sum(row.name.startswith("unseen-shape/") for row in rows) == 4 * unseen >= 40


def test_model_selection_tests_on_data_sets_that_it_never_trains_on():
    def data_sets(split):
        return {each.name.split("/")[1] for each in cg.instance_set("CICS-ModelSelection-v0", split)}

    played = {template.name.split("/")[1] for template in make_problem("CICS-ModelSelection-v0").source.templates}
    assert len(played | data_sets("validation") | data_sets("test")) == len(played) + len(
        data_sets("validation")
    ) + len(data_sets("test"))
