import pytest
import samples
from playing import played_value

import cics_gym as cg

MEMBERS = ("index", "commit", "best-commit", "lookahead", "myopic")


def test_it_is_the_best_of_its_members_on_each_instance():
    contents = [samples.instance(seed) for seed in range(16)]
    contents += [each.to_dict() for each in cg.instance_set("CICS-PBPI-Hard-v0", "validation")[:4]]
    winners = set()
    for content in contents:
        values = {name: played_value(name, content) for name in MEMBERS}
        winner = (min if content["objective"] == "min" else max)(values, key=values.get)
        assert cg.evaluate("portfolio", content).value == pytest.approx(values[winner], abs=1e-9)
        winners.add(winner)
    assert len(winners) >= 3


@pytest.mark.heavy
def test_on_a_large_instance_a_race_finds_a_member_that_is_clearly_better():
    instance = cg.instance_set("CICS-SpanningTree-Large-v0", "validation", family="weighing_scale", n=30)[0]
    raced, committed = (cg.loss_to_bound(name, instance, episodes=20) for name in ("portfolio", "commit"))
    assert raced.value < committed.value / 2
