"""Files past each stated limit: the suffix, a function that gives the text, and words of the refusal."""

import json
import subprocess
import sys

BOX = {"type": "pandora", "values": [0], "probs": [1], "cost": 1}
TYPED = "name,value,cost,type"
PART = {"values": [0, 1], "probs": [0.5, 0.5], "cost": 1}
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
from cics_gym.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


def solve_within_2_gb(path):
    return subprocess.run([sys.executable, "-c", CAPPED, "solve", path], capture_output=True, text=True)


def _file(alternatives):
    header = {"version": 1, "objective": "min", "constraint": {"type": "uniform", "k": 1}}
    return json.dumps(header | {"alternatives": alternatives}, separators=(",", ":"))


def _table(rows, header="name,value,cost"):
    return "\n".join([header, *rows])


def _uniform(size):
    return {"values": list(range(size)), "probs": [1 / size] * size}


OVERSIZED = {
    "bytes": (".json", lambda: " " * 20_000_001, "limit of 20 MB"),
    "nesting": (".json", lambda: "[" * 5_000_000, "nested deeper"),
    "entries": (".json", lambda: "[" + "[]," * 6_000_000 + "[]]", "more entries"),
    "alternatives": (".json", lambda: _file([BOX] * 100_001), "the limit is 100,000"),
    "values": (".json", lambda: _file([BOX | _uniform(250_000)]), "200,000"),
    "parts": (".json", lambda: _file([{"type": "additive", "parts": [PART] * 5000}]), "200,000"),
    "thresholds": (".json", lambda: _file([BOX | _uniform(300) | {"type": "weighing_scale"}]), "2,000,000"),
    "all states": (".json", lambda: _file([{"type": "additive", "parts": [PART] * 11}] * 99), "1,000,000 states"),
    "lines": (".csv", lambda: _table(["a,1,1"] * 3_000_000), "200,000 lines"),
    "columns": (".csv", lambda: _table(["a,1,1"], "name,value,cost" + ",x" * 3_000_000), "1,000 columns"),
    "samples": (".csv", lambda: _table((f"a,{i}.5,1,weighing_scale" for i in range(199_000)), TYPED), "200,000"),
    "names": (".csv", lambda: _table(f"a{i},1,1" for i in range(150_000)), "limit of 100,000"),
}
