"""What programs written against release 0.1.0 rely on. `stored/interface-0.1.0.json` was listed by that release."""

import functools
import inspect
import json
import re
import subprocess
import sys

import pytest
from samples import ROOT

import cics_gym as cg
from cics_gym.cli.main import cli
from cics_gym.problems.instance_sets import make_problem

# A default that is a function is listed with its address, which differs from run to run.
ADDRESS = re.compile(" at 0x[0-9a-f]+")
RELEASED = json.loads(ADDRESS.sub("", (ROOT / "tests" / "stored" / "interface-0.1.0.json").read_text("utf-8")))


def test_every_name_is_there_and_takes_the_same_calls():
    for name, released in RELEASED["names"].items():
        found = functools.reduce(getattr, name.split("."), cg)
        if released is None:
            continue
        now = [
            [p.name, p.kind.name, None if p.default is p.empty else ADDRESS.sub("", repr(p.default))]
            for p in inspect.signature(found).parameters.values()
        ]
        required = {each[0] for each in released if each[2] is None}
        now = [
            [each[0], each[1], None] if each[0] in required else each for each in now
        ]  # it may have gained a default
        positional = [each for each in released if each[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in released), name
        assert all(
            default is not None or kind.startswith("VAR")
            for _, kind, default in now
            if [_, kind, default] not in released
        ), name


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_every_command_keeps_its_flags(name):
    command = cli.commands[name] if name else cli
    assert {flag for parameter in command.params for flag in parameter.opts} >= set(RELEASED["flags"][name])


def test_every_id_keeps_its_options_and_every_policy_its_name(run_cli):
    for env_id, options in RELEASED["ids"].items():
        needed = {"instance": cg.example_path("suppliers")} if env_id == "CICS-v0" else {}
        assert make_problem(env_id, **needed).options().keys() >= set(options)
    assert json.loads(run_cli("list", "--json")[1])["policies"].keys() >= set(RELEASED["policies"])


def test_importing_the_package_loads_neither_numba_nor_torch():
    code = "import sys, cics_gym; cics_gym.Instance; assert not {'numba', 'torch'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
