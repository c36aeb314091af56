"""The learned agents' results, and the pages that show them."""

import runpy
import statistics

import pytest
from samples import ROOT

import cics_gym as cg

page_script = runpy.run_path(str(ROOT / "scripts" / "results_page.py"))


@pytest.mark.parametrize("page", page_script["PAGES"], ids=lambda path: path.name)
def test_the_tables_are_those_of_the_stored_results(page):
    text = page.read_text("utf-8")
    assert "<!-- table: " in text
    assert page_script["refreshed"](text) == text


@pytest.mark.parametrize("name", ["pretrained", "pretrained-0.1"])
@pytest.mark.parametrize(
    "env_id", [*page_script["DEFAULT"], *page_script["HARD"], *page_script["HARDER"], "CICS-Mixed-v0"]
)
def test_the_shipped_agents_earn_their_published_values(env_id, name):
    rows = [row for row in page_script["rows"]() if (row.task, row.policy) == (env_id, name)][::20]
    instances = cg.instance_set(env_id)
    errors = [abs(cg.evaluate(name, instances[row.instance]).value / row.value - 1) for row in rows]
    # Another processor rounds float32 sums differently, which can flip a near-tie between two moves.
    assert (len(errors), statistics.median(errors) < 1e-9, max(errors) < 0.01) == (10, True, True)
