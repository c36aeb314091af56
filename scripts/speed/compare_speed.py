"""Time this checkout against an earlier commit, side by side, as ratios of processor time.

    python scripts/speed/compare_speed.py COMMIT [first] [long] [warm]

`first` times first answers and `long` long jobs, each as a whole process with an empty and with a full cache.

Rounds alternate between the two, and the best round of each counts, so that a slow spell of the machine hits neither.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
WARM_ROUNDS, REPEATS = 3, 3
SNIPPET = """
import gymnasium as gym, cics_gym
env = gym.make("CICS-PBPI-v0")
env.step(env.action_space.sample(env.reset(seed=0)[1]["action_mask"]))
print(cics_gym.evaluate("commit", env.unwrapped.instance), cics_gym.solve(env.unwrapped.instance).value)
"""
FIRST_ANSWERS = {
    "one step, evaluate and solve": ["-c", SNIPPET],
    "solve suppliers --k 2": ["-m", "cics_gym", "solve", "suppliers", "--k", "2"],
    "explain suppliers": ["-m", "cics_gym", "explain", "suppliers"],
    "first screen of play": ["-m", "cics_gym", "play", "CICS-PBPI-v0", "--seed", "0"],
}
STEPS = """
import gymnasium as gym, cics_gym
env = gym.make("CICS-PBPI-v0")
info = env.reset(seed=0)[1]
for _ in range(1_000_000):
    *_, terminated, _, info = env.step(info["action_mask"].argmax())
    info = env.reset()[1] if terminated else info
"""
SOLVES = "import cics_gym as cg; [cg.solve(each) for each in cg.instance_set('CICS-PBPI-v0', 'train')]"
LONG_JOBS = {"1,000,000 steps": ["-c", STEPS], "1,000 solves": ["-c", SOLVES]}


def stepping(env, steps):
    def play():
        _, info = env.reset(seed=0)
        for _ in range(steps):
            *_, terminated, _, info = env.step(info["action_mask"].argmax(axis=-1))
            if terminated is True:
                _, info = env.reset()

    return play


def workloads():
    """Build the workloads through public names only, so that any release can run them."""
    import gymnasium as gym

    import cics_gym as cg

    def solving(env_id, count, **options):
        instances = cg.instance_set(env_id, "validation", **options)[:count]
        return lambda: [cg.solve(each) for each in instances]

    def scoring(policy, env_id, count):
        instances = cg.instance_set(env_id, "validation")[:count]
        return lambda: [cg.evaluate(policy, each) for each in instances]

    def scoring_a_model(count):
        from sb3_contrib import MaskablePPO
        from stable_baselines3.common.vec_env import VecNormalize

        env = VecNormalize(cg.SB3VecEnv("CICS-PBPI-v0", 64, observation="index"), norm_obs=False)
        model = MaskablePPO(cg.EquivariantPolicy, env, policy_kwargs={"mixing": "attention"})
        model.policy.load_state_dict(cg.load_agent(ROOT / "agents" / "pbpi.zip").policy.state_dict())
        instances = cg.instance_set("CICS-PBPI-v0", "validation")[:count]
        return lambda: [cg.evaluate(model, each) for each in instances]

    labelled = gym.make_vec("CICS-PBPI-v0", 256)
    return {
        "solve PBPI, n = 8": solving("CICS-PBPI-v0", 100),
        "solve PBPI, 3 of 20": solving("CICS-PBPI-v0", 10, n=20, k=3),
        "solve Mouselab": solving("CICS-Mouselab-v0", 1),
        "solve SpanningTree": solving("CICS-SpanningTree-v0", 10),
        "solve SetCover": solving("CICS-SetCover-v0", 20),
        "evaluate commit": scoring("commit", "CICS-PBPI-v0", 100),
        "evaluate lookahead": scoring("lookahead", "CICS-PBPI-v0", 20),
        "evaluate an SB3 model": scoring_a_model(20),
        "label a batch": lambda: [(labelled.reset(seed=seed), cg.optimal_q_values(labelled)) for seed in range(3)],
        "gym.make": stepping(gym.make("CICS-PBPI-v0"), 30_000),
        "gym.make_vec": stepping(gym.make_vec("CICS-PBPI-v0", 1024), 600),
        "advantage reward": stepping(gym.make_vec("CICS-PBPI-v0", 1024, reward="advantage"), 100),
    }


def measure():
    def seconds(work):
        start = time.process_time()
        work()
        return time.process_time() - start

    print(json.dumps({name: min(seconds(work) for _ in range(REPEATS)) for name, work in workloads().items()}))


def run(tree, *arguments, **variables):
    variables = {**os.environ, "PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1", **variables}
    options = {"input": b"quit\n", "check": True, "capture_output": True}
    return subprocess.run([sys.executable, *arguments], cwd=tree, env=variables, **options).stdout


def process_seconds(tree, arguments, **variables):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    run(tree, *arguments, **variables)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def whole_processes(earlier, jobs, target):
    """Time each job as a whole process. Its cold run fills the cache for its warm runs."""
    imports = min(process_seconds(ROOT, ["-c", "import gymnasium, numba"]) for _ in range(REPEATS))
    print(f"importing gymnasium and numba: {imports:.2f} s  (targets: {target})")
    for tree in (earlier, ROOT):
        run(tree, "-m", "compileall", "-q", "cics_gym")
    for name, arguments in jobs.items():
        with tempfile.TemporaryDirectory() as cache:
            variables = {"NUMBA_CACHE_DIR": cache, "CICS_GYM_JIT": "auto"}
            rounds = [[process_seconds(tree, arguments, **variables) for tree in (earlier, ROOT)] for _ in range(3)]
        for state, (old, new) in {"cold": rounds[0], "warm": map(min, *rounds[1:])}.items():
            ratios = f"{new / old:.2f} times, {new / imports:.1f} imports"
            print(f"{name:22} {state} {new:6.2f} s against {old:6.2f} s: {ratios}")


def warm_work(tree):
    return json.loads(run(tree, Path(__file__).resolve(), "--measure", CICS_GYM_JIT="always"))


def compare(earlier, timed, rounds, target):
    found = [[timed(tree) for tree in (earlier, ROOT)] for _ in range(rounds)]
    for name in found[0][0]:
        old, new = (min(pair[side][name] for pair in found) for side in range(2))
        print(f"{name:24} {new:7.3f} s against {old:7.3f} s: {new / old:.2f} times  (target {target})")


if __name__ == "__main__":
    if sys.argv[1:] == ["--measure"]:
        measure()
    else:
        commit, *sections = sys.argv[1:] or sys.exit(__doc__)
        with tempfile.TemporaryDirectory() as folder:
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            if "first" in sections or not sections:
                whole_processes(folder, FIRST_ANSWERS, "cold 0.2 times and 5 imports; warm 1")
            if "long" in sections or not sections:
                whole_processes(folder, LONG_JOBS, "1.3 times, plus 1 s")
            if "warm" in sections or not sections:
                compare(folder, warm_work, WARM_ROUNDS, 1.1)
