"""What programs written against a release rely on. Each `stored/interface-*.json` was listed by that release."""

import functools
import inspect
import json
import re
import subprocess
import sys

import gymnasium as gym
import pytest
from api_page import public_objects
from playing import options_for
from samples import ROOT

import cics_gym as cg
from cics_gym.cli.main import cli
from cics_gym.problems.instance_sets import make_problem

# A default that is a function is listed with its address, which differs from run to run.
ADDRESS = re.compile(" at 0x[0-9a-f]+")
TYPES = public_objects()


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0"])
def interface(request):
    text = (ROOT / "tests" / "stored" / f"interface-{request.param}.json").read_text("utf-8")
    return json.loads(ADDRESS.sub("", text))


def test_every_name_is_there_and_takes_the_same_calls(interface):
    for name, released in interface["names"].items():
        # A type that is only handed to users is listed with its module, which is internal.
        first, *others = re.sub(r"^([a-z_]+\.)+(?=[A-Z])", "", name).split(".")
        found = functools.reduce(getattr, others, TYPES[first])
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


def test_every_command_keeps_its_flags(interface):
    for name, flags in interface["flags"].items():
        command = cli.commands[name] if name else cli
        assert {flag for parameter in command.params for flag in parameter.opts} >= set(flags), name


def test_every_id_keeps_its_options_and_every_policy_its_name(interface, run_cli):
    for env_id, options in interface["ids"].items():
        assert make_problem(env_id, **options_for(env_id)).options().keys() >= set(options)
    assert json.loads(run_cli("list", "--json")[1])["policies"].keys() >= set(interface["policies"])


def test_the_documented_types_keep_their_modules():
    assert (TYPES["Outlook"].__module__, TYPES["Draws"].__module__) == (
        "cics_gym.baselines.outlook",
        "cics_gym.problems.draws",
    )


def test_the_text_of_an_mdps_actions_stays_since_observations_hold_its_hash():
    actions = cg.PandoraBox([0, 2], [0.5, 0.5], 1).mdp.actions
    assert repr(actions) == "((Action(slot=0, cost=1.0, successors=(1, 2), probs=(0.5, 0.5)),), (), ())"
    assert gym.make("CICS-MDP-v0", n=2, pool_size=4).reset(seed=0)[0].sum() == pytest.approx(22.992397)


def test_importing_the_package_loads_neither_numba_nor_torch():
    code = "import sys, cics_gym; cics_gym.Instance; assert not {'numba', 'torch'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
