"""Objects of every public class that holds data load from each release's pickles, and now name no internal module."""

import base64
import copy
import inspect
import io
import json
import pickle
import subprocess
import sys

import pytest
from api_page import MODULES, public_objects
from brute_force import BruteForce
from pin_release import SAMPLES, STORED, boxes

import cics_gym as cg

RELEASED = {
    (release, name): stored
    for release in ("0.1.0", "0.2.0", "0.3.0")
    for name, stored in json.loads((STORED / f"pickles-{release}.json").read_text()).items()
}
# These are running things, or are handed to a function while it runs.
NOT_DATA = {"Adapted", "Draws", "Outlook", "ProgressLog"}


def rounded(figure):
    return json.loads(json.dumps(figure), parse_float=lambda text: round(float(text), 9))


def modules_named(content):
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Watching(io.BytesIO(content)).load()
    return {each for each in named if each.startswith("cics_gym")}


@pytest.mark.parametrize(("release", "name"), RELEASED)
def test_a_released_pickle_gives_the_figure_that_it_gave(release, name):
    content = base64.b64decode(RELEASED[release, name]["pickle"])
    if name == "Solution":
        with pytest.raises(cg.CICSError, match="solve that again"):
            pickle.loads(content)
    else:
        assert rounded(SAMPLES[name][1](pickle.loads(content))) == rounded(RELEASED[release, name]["figure"])


def test_a_pickle_may_be_what_first_imports_the_package():
    content = base64.b64decode(RELEASED["0.2.0", "TableReading"]["pickle"])
    code = "import pickle, sys; assert pickle.load(sys.stdin.buffer).rows == 12"
    subprocess.run([sys.executable, "-c", code], input=content, check=True)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_pickle_names_only_the_package_even_after_its_object_was_used(name):
    make, figure_of = SAMPLES[name]
    figure = figure_of(made := make())
    assert modules_named(pickle.dumps(made)) == {"cics_gym"}
    assert figure_of(pickle.loads(pickle.dumps(made))) == figure


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])
def test_so_does_a_solved_instance_under_each_constraint(release):
    instances = pickle.loads((STORED / f"instances-{release}.pickle").read_bytes())
    for instance in instances[1:]:
        assert cg.solve(instance).value == pytest.approx(BruteForce(instance.to_dict()).opt())
    assert modules_named(pickle.dumps(instances)) == {"cics_gym"}


def test_every_public_class_that_holds_data_is_marked():
    classes = {name: each for name, each in public_objects().items() if inspect.isclass(each)}
    unmarked = {name for name, each in classes.items() if each.__module__ != "cics_gym"}
    assert {name for name in unmarked if not MODULES[name].startswith(("agents", "envs"))} == NOT_DATA


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_stored_solution_searches_again_when_it_is_asked(clone):
    exact = cg.solve(boxes())
    assert clone(exact).q_values() == exact.q_values()
    assert clone(exact).action() == exact.action()
    cut = cg.solve(cg.instance_set("CICS-PBPI-Hard-v1", "validation")[0], memory_limit=1)
    stored = clone(cut)
    assert (stored.exact, stored.lower, stored.upper, stored.reason) == (False, cut.lower, cut.upper, cut.reason)
    assert stored.action() == cut.action()
