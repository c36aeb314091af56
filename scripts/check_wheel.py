"""Use the package outside the checkout: the wheel with no extras and with `train`, and then the last commit by git URL.

python scripts/check_wheel.py [TORCH_REQUIREMENT]
"""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

MOST_BYTES = 20 * 10**6
STEP_EVERY_ID = """
import gymnasium as gym, cics_gym
own = {"CICS-v0": {"instance": cics_gym.example_path("suppliers")}}
own["CICS-Replay-v0"] = {"cases": cics_gym.example_path("twin-boxes")}
for env_id in [each for each in gym.registry if each.startswith("CICS-")]:
    env = gym.make(env_id, **own.get(env_id, {}))
    assert not env.step(env.reset(seed=0)[1]["action_mask"].argmax())[4]["illegal_action"]
"""
FAMILY_IDS = [f"CICS-{family}-v0" for family in ("PBPI", "PBOI", "APB", "WS", "Mixed")]
# A large constraint needs HiGHS, and recorded cases need their tables. Each has a shipped agent and a rival.
RIVALS = {"CICS-SetCover-Large-v0": "replan", "CICS-Cascade-v0": "fitted"}
REPORT = ["report", "--suite", "core", "--json"]
ROOT = Path(__file__).resolve().parent.parent


def check(folder, torch):
    def run(*arguments):
        python = folder / "venv" / "bin" / "python"
        return subprocess.run([python, *arguments], cwd=folder, check=True, stdout=subprocess.PIPE).stdout

    def benchmark():
        found = json.loads(run("-m", "cics_gym", "benchmark", *FAMILY_IDS, "--instances", "2", "--json"))
        assert all(each["mean_gap"] is not None for each in found), found
        return [each["policy"] for each in found]

    def benchmark_large_and_recorded():
        for env_id, rival in RIVALS.items():
            chosen = ["--policy", "pretrained", "--policy", rival, "--instances", "4", "--fresh", "--json"]
            found = json.loads(run("-m", "cics_gym", "benchmark", env_id, *chosen))
            scored = {each["policy"] for each in found if each.get("paid", each.get("mean_gap")) is not None}
            assert {"pretrained", rival} <= scored, found

    def score_the_core_suite():
        chosen = ["--suite", "core", "--policy", "commit", "--policy", "pretrained-rl", "--fresh", "--json"]
        found, published = (json.loads(run("-m", "cics_gym", *each)) for each in (["benchmark", *chosen], REPORT))
        scores = {each["policy"]: each["score"] for each in published}
        assert len(found) == 2, found
        assert all(abs(each["score"] / scores[each["policy"]] - 1) < 0.02 for each in found), found
        print({each["policy"]: each["score"] for each in found}, flush=True)

    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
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
    benchmark_large_and_recorded()
    score_the_core_suite()
    print(f"{wheel.name}, {wheel.stat().st_size / 1e6:.1f} MB, works without extras and with `train`", flush=True)
    run("-m", "pip", "uninstall", "--quiet", "--yes", "cics-gym")
    run("-m", "pip", "install", "--quiet", f"git+{ROOT.as_uri()}")
    benchmark_large_and_recorded()
    score_the_core_suite()
    print("The last commit works from its git URL")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch), sys.argv[1] if sys.argv[1:] else "torch")
