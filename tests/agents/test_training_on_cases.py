import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
from made_cases import dependent, stepped_returns

import cics_gym as cg
from cics_gym.agents import pretrained
from cics_gym.benchmark.reports.curves import read_curves

BRIEF = {"steps": 256, "environments": 16, "batch_size": 64}


def recipe_for(env_id, options, **settings):
    network = {"kind": "pooling", "width": 16, "layers": 1}
    envs = [{"id": env_id, "options": options}]
    return {"name": "brief", "envs": envs, "validations": 2, "network": network, **settings}


def test_training_and_its_choice_of_agent_never_see_a_test_case(tmp_path):
    cases = dependent(0, count=100)
    train, validation, test = cases.split()
    is_test = np.isin(cases.values[:, 0], test.values[:, 0])[:, None]
    changed = dataclasses.replace(cases, values=cases.values + 50 * is_test, outcomes=cases.outcomes - 50 * is_test)
    agents = [
        cg.train(recipe_for("CICS-Replay-v0", {"cases": each}, ppo=BRIEF, reward="advantage"), tmp_path / str(at))
        for at, each in enumerate((cases, changed))
    ]
    weights = [[each.tolist() for each in agent.policy.parameters()] for agent in agents]
    assert weights[0] == weights[1]
    saving = 1 - cg.backtest(agents[0], train, validation).value / cg.backtest("index", train, validation).value
    assert [agent.training["validation_saving"] for agent in agents] == pytest.approx([saving] * 2)
    assert max(point.figure for point in read_curves(tmp_path / "0")) == ("validation_saving", pytest.approx(saving))


def test_an_agent_learns_the_twin_boxes_from_fitted_and_is_benchmarked(run_cli):
    status, out, _ = run_cli("train", "twin-boxes", "--replay", "--imitate", "--steps", 2048, "--out", "run", "--json")
    (record,) = json.loads(out)
    assert (status, record["validation_saving"] > 0.07, "validation_gap" in record) == (0, True, False)
    out = run_cli("benchmark", "twin-boxes", "--replay", "--agent", f"own={record['checkpoint']}", "--json")[1]
    paid = {each["policy"]: each["paid"] for each in json.loads(out)}
    assert paid["own"] == paid["best-single"] < paid["index"]


def test_a_run_does_not_resume_on_changed_cases(tmp_path):
    path = tmp_path / "prices.csv"
    recipe = recipe_for("CICS-Replay-v0", {"cases": str(path), "wide": True, "cost": 1}, ppo=BRIEF)
    path.write_text("A,B\n" + "1,2\n4,3\n" * 10)
    cg.train(recipe, tmp_path / "run")
    path.write_text("A,B\n" + "1,2\n4,9\n" * 10)
    with pytest.raises(cg.CICSError, match="or other cases"):
        cg.train(recipe, tmp_path / "run")


def test_one_agent_for_several_data_sets_plays_as_pretrained_once_it_is_shipped(tmp_path, monkeypatch):
    recipe = recipe_for("CICS-Cascade-v0", {"dataset": ["FERPLUS", "WAIMAI"]}, ppo=BRIEF, observation="index")
    agent = cg.train(recipe, tmp_path / "run")
    assert len({point.task for point in read_curves(tmp_path / "run")}) == 2
    monkeypatch.setattr(pretrained, "MANIFEST", tmp_path / "manifest.json")
    own = pretrained.Shipped("brief", ["pretrained"], {"cases": "CICS-Cascade-v0"}, {})
    monkeypatch.setattr(pretrained, "shipped_under", lambda _: [own])
    train = cg.case_set("CICS-Cascade-v0", "train", dataset="FERPLUS")[:40]
    agent.save(tmp_path / "brief.zip")
    env = gym.make("CICS-Replay-v0", cases=train, observation="index")
    returns = stepped_returns(env, lambda seen, mask: agent.predict(seen, None, None, True, mask)[0], 40)
    assert cg.backtest("pretrained", train, train).value == pytest.approx(-returns.mean())
    with pytest.raises(cg.NotApplicableError, match="no agent is shipped"):
        cg.backtest("pretrained", dependent(0))


def test_an_agent_that_was_trained_on_instances_plays_the_independent_model():
    cases = cg.Cases([[a, b] for a in (0, 4, 9) for b in (2, 7)], [0.5, 1])
    agent = cg.load_agent(pretrained.MANIFEST.with_name("mixed.zip"))
    assert cg.backtest(agent, cases, cases).value == pytest.approx(cg.evaluate(agent, cases.instance).value)
