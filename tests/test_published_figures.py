"""The learned agents' results, and the pages that show them."""

import re
import statistics
from contextlib import nullcontext

import bernoulli_trees
import pytest
import results_page
from samples import reward_agent_path

import cics_gym as cg
from cics_gym.agents.trained import steps_of
from cics_gym.benchmark.suites import SUITES


@pytest.mark.parametrize("page", results_page.PAGES, ids=lambda path: path.name)
@pytest.mark.heavy
def test_the_tables_are_those_of_the_stored_results(page):
    text = page.read_text("utf-8")
    assert "<!-- table: " in text
    assert results_page.refreshed(text) == text


def test_every_table_stands_on_a_page():
    text = "".join(page.read_text("utf-8") for page in results_page.PAGES)
    assert set(re.findall(r"<!-- table: (.*) -->", text)) == results_page.TABLES.keys()


@pytest.mark.parametrize("name", ["pretrained", "pretrained-0.1"])
@pytest.mark.parametrize("env_id", [*results_page.DEFAULT, *results_page.HARD, *results_page.HARDER, "CICS-Mixed-v0"])
def test_the_shipped_agents_earn_their_published_values(env_id, name):
    rows = [row for row in results_page.rows() if (row.task, row.policy) == (env_id, name)][::20]
    instances = cg.instance_set(env_id)
    # The agents for additive boxes were trained on at most six, and this ID has eight.
    with pytest.warns(cg.CICSWarning, match="number of alternatives") if env_id == "CICS-APB-v0" else nullcontext():
        errors = [abs(cg.evaluate(name, instances[row.instance]).value / row.value - 1) for row in rows]
    # Another processor rounds float32 sums differently, which can flip a near-tie between two moves.
    assert (len(errors), statistics.median(errors) < 1e-9, max(errors) < 0.01) == (10, True, True)


@pytest.mark.parametrize("env_id", SUITES["core"].ids)
@pytest.mark.heavy
def test_the_agents_that_learned_from_rewards_earn_their_published_values(env_id):
    rows = [row for row in results_page.rows() if (row.task, row.policy) == (env_id, "pretrained-rl")][::40]
    instances = cg.instance_set(env_id)
    errors = [abs(cg.evaluate("pretrained-rl", instances[row.instance]).value / row.value - 1) for row in rows]
    assert (len(errors), statistics.median(errors) < 1e-9, max(errors) < 0.01) == (5, True, True)
    agent = cg.load_agent(path := reward_agent_path(env_id))
    assert (agent.training["track"], agent.layout.observation, path.stat().st_size < 1e6) == ("model-free", "raw", True)
    assert {(row.track, row.steps) for row in rows} == {("model-free", steps_of(agent))}


def test_those_agents_say_where_they_do_not_apply():
    misfits = {"CICS-PBPI-v0": {"k": 2}, "CICS-Matching-v0": {}, "CICS-PBOI-v0": {"objective": "min"}}
    for env_id, options in misfits.items():
        with pytest.raises(cg.NotApplicableError, match="pretrained-rl does not apply"):
            cg.evaluate("pretrained-rl", cg.instance_set(env_id, "validation", **options)[0])


@pytest.mark.parametrize(("height", "ours"), [(2, 0.3588), pytest.param(3, 0.3877, marks=pytest.mark.heavy)])
def test_opt_is_within_the_margin_of_what_callaway_et_al_sampled(height, ours):
    (published, margin), found = bernoulli_trees.PUBLISHED[height], bernoulli_trees.mean_return(height)
    assert (round(found, 4), abs(found - published) < margin) == (ours, True)
