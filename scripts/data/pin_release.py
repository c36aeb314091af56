"""Write the installed release's public names, and pickles of its public classes, into tests/stored/.

python scripts/data/pin_release.py

Run it with that release installed. It also runs under older releases, and leaves out what those lack.
Each pickle is stored with a figure that was worked out from its object, and the tests work that out again.
"""

import base64
import inspect
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym

import cics_gym as cg

STORED = Path(__file__).parents[2] / "tests" / "stored"
RESULTS = STORED / "results-v1.jsonl"


def boxes(objective="max"):
    return cg.Instance([cg.OptionalInspectionBox([0, 10 + i], [0.5, 0.5], 1) for i in range(2)], objective=objective)


def from_table():
    return cg.Instance.load(STORED / "table-v1.csv")


def cases():
    return cg.Cases.load(STORED / "cases-v1.csv")


def commitment():
    return cg.Commitment(boxes().alternatives[0], {"closed": {"open": 0.25, "grab": 0.75}})


def every_family():
    return cg.Instance.load(STORED / "instance-v1.json")


def value_of(policy):
    return cg.evaluate(policy, boxes()).value


def value_alone(alternative):
    return cg.solve(cg.Instance([alternative])).value


def error():
    try:
        cg.PandoraBox([1], [2], 1)
    except cg.CICSError as caught:
        return caught


# Each class has a way to make an object, and a way to get a figure from it.
SAMPLES = {
    "Advice": (lambda: cg.advise(boxes()), lambda x: [list(each[:2]) for each in x]),
    "Alternative": (lambda: every_family().alternatives, lambda x: list(map(value_alone, x))),
    "CICSError": (error, str),
    "CaseSplits": (lambda: cases().split(), lambda x: [len(part) for part in x]),
    "Cases": (cases, lambda x: x.values.tolist()),
    "Commitment": (commitment, lambda x: value_of(cg.CommittingPolicy([x, "always-open"]))),
    "CommittingPolicy": (lambda: cg.CommittingPolicy([commitment(), {"closed": "open"}]), value_of),
    "Distribution": (lambda: cg.surrogate(boxes().alternatives[0]), lambda x: [list(x.values), list(x.probs)]),
    "Estimate": (lambda: cg.evaluate("random", boxes()), lambda x: [x.value, x.exact, float(x)]),
    "Features": (lambda: boxes().alternatives[0].features(), repr),
    "Guarantee": (lambda: cg.guarantee("commit", boxes("min")), lambda x: x.factor),
    "Instance": (from_table, lambda x: cg.solve(x).value),
    "Mined": (lambda: cg.mine("PBOI", "commit", steps=2, n=2), lambda x: x.instance.to_dict()),
    "Regret": (lambda: cg.regret_breakdown("index", boxes()), lambda x: float(x[0])),
    "Row": (lambda: cg.read_results(RESULTS)[0], lambda x: [x.policy, x.value, x.gap, x.to_dict()["task"]]),
    "SemilocalPolicy": (lambda: cg.SemilocalPolicy([0.2, 0.2]), value_of),
    "Solution": (lambda: cg.solve(boxes()), lambda x: x.value),
    "TableReading": (lambda: from_table().reading, str),
    "Trajectory": (lambda: cg.amortize(cg.PandoraBox([0, 2], [0.5, 0.5], 0.1)), repr),
}


def pickles():
    found = {}
    for name, (make, figure_of) in SAMPLES.items():
        try:
            figure = figure_of(made := make())
            found[name] = {"pickle": base64.b64encode(pickle.dumps(made)).decode(), "figure": figure}
        except Exception as error:  # an older release may lack anything
            print(f"{name} is left out: {error!r}", file=sys.stderr)
    return found


def signature_of(found):
    if not callable(found) or (inspect.isclass(found) and issubclass(found, Exception)):
        return None
    parameters = inspect.signature(found).parameters.values()
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in parameters
    ]


def interface():
    """List the names in the release's own API page, and its flags, options and policies."""
    sys.path.insert(0, str(Path(cg.__file__).parents[1] / "scripts" / "docs"))
    from api_page import MEMBERS, public_objects

    from cics_gym.cli.main import cli
    from cics_gym.problems.instance_sets import make_problem

    objects = public_objects()
    for name, members in MEMBERS.items():
        objects |= {f"{name}.{each}": getattr(objects[name], each) for each in members.split()}
    commands, needed = (
        {"": cli, **cli.commands},
        {"CICS-v0": {"instance": boxes()}, "CICS-Replay-v0": {"cases": cases()}},
    )
    ids = [env_id for env_id in gym.registry if env_id.startswith("CICS-")]
    listed = subprocess.check_output([sys.executable, "-m", "cics_gym", "list", "--json"])
    return {
        "names": {name: signature_of(found) for name, found in objects.items()},
        "flags": {
            name: sorted(flag for each in command.params for flag in each.opts if flag.startswith("-"))
            for name, command in commands.items()
        },
        "ids": {env_id: sorted(make_problem(env_id, **needed.get(env_id, {})).options()) for env_id in ids},
        "policies": sorted(json.loads(listed)["policies"]),
    }


if __name__ == "__main__":
    for kind, make in (("pickles", pickles), ("interface", interface)):
        if not (path := STORED / f"{kind}-{cg.__version__}.json").exists():  # stored files are never rewritten
            path.write_text(re.sub(r"\n {3,}|\n  (?=[]}])", "", json.dumps(make(), indent=1, default=float)) + "\n")
