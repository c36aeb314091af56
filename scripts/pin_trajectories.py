"""Add a stored trajectory for each ID that has none. A stored one is never rewritten: a change needs a new ID.

python scripts/pin_trajectories.py
"""

import json
import sys
from pathlib import Path

from cics_gym.storage import write_atomically

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from playing import IDS, PINNED, trajectory

if __name__ == "__main__":
    stored = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    pinned = {env_id: stored.get(env_id) or trajectory(env_id) for env_id in IDS}
    lines = [f"{json.dumps(env_id)}: {json.dumps(steps)}" for env_id, steps in pinned.items()]
    write_atomically(PINNED, "{\n" + ",\n".join(lines) + "\n}\n")
