"""Build the wheel and use it outside the checkout: first with no extras, and then with `train`.

python scripts/check_wheel.py [TORCH_REQUIREMENT]
"""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

MOST_BYTES = 15 * 10**6
STEP_EVERY_ID = """
import gymnasium as gym, cics_gym
own = {"CICS-v0": {"instance": cics_gym.example_path("suppliers")}}
own["CICS-Replay-v0"] = {"cases": cics_gym.example_path("twin-boxes")}
for env_id in [each for each in gym.registry if each.startswith("CICS-")]:
    env = gym.make(env_id, **own.get(env_id, {}))
    assert not env.step(env.reset(seed=0)[1]["action_mask"].argmax())[4]["illegal_action"]
"""
FAMILY_IDS = [f"CICS-{family}-v0" for family in ("PBPI", "PBOI", "APB", "WS", "Mixed")]


def check(folder, torch):
    def run(*arguments):
        python = folder / "venv" / "bin" / "python"
        return subprocess.run([python, *arguments], cwd=folder, check=True, stdout=subprocess.PIPE).stdout

    def benchmark():
        found = json.loads(run("-m", "cics_gym", "benchmark", *FAMILY_IDS, "--instances", "2", "--json"))
        assert all(each["mean_gap"] is not None for each in found), found
        return [each["policy"] for each in found]

    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, Path(__file__).parent.parent], check=True)
    (wheel,) = folder.glob("*-py3-none-any.whl")
    assert wheel.stat().st_size < MOST_BYTES
    venv.create(folder / "venv", with_pip=True)
    run("-m", "pip", "install", "--quiet", wheel)
    run("-c", STEP_EVERY_ID)
    run("-m", "cics_gym", "report", "CICS-WS-Hard-v0")
    assert "pretrained" not in benchmark()
    run("-m", "pip", "install", "--quiet", torch)
    run("-m", "pip", "install", "--quiet", f"{wheel}[train]")
    assert benchmark().count("pretrained") == len(FAMILY_IDS)
    print(f"{wheel.name}, {wheel.stat().st_size / 1e6:.1f} MB, works without extras and with `train`")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch), sys.argv[1] if sys.argv[1:] else "torch")
