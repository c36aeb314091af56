"""Print the lowest release that pyproject.toml allows of each direct dependency, as requirements for pip.

    python scripts/floors.py

The extra `clients` is left out, since its libraries have an environment and floors of their own.
"""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = [each for name, listed in project["optional-dependencies"].items() if name != "clients" for each in listed]
for name, floor in re.findall(r"^([\w-]+)(?:\[.*\])?>=([\d.]+)", "\n".join(project["dependencies"] + extras), re.M):
    print(f"{name}=={floor}")
