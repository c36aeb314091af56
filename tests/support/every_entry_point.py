"""Use every public name in this fresh process, and print what each step changed in it."""

import doctest
import io
import json
import logging
import os
import random
import re
import signal
import sys
import warnings
from contextlib import redirect_stdout

# What these libraries do when they are imported is theirs.
import gymnasium as gym
import highspy
import matplotlib
import numba
import numpy as np
import sb3_contrib
import torch
import torch._dynamo


def state():
    return {
        "random": random.getstate(),
        "numpy": repr(np.random.get_state()[1].tolist()) + repr(np.random.get_state()[2:]),  # noqa: NPY002
        "torch": torch.get_rng_state().tolist(),
        "torch settings": (torch.get_default_dtype(), torch.get_default_device(), torch.get_num_threads()),
        "torch modes": (torch.is_grad_enabled(), torch.are_deterministic_algorithms_enabled()),
        "validation": torch.distributions.Distribution._validate_args,
        "numpy settings": (np.geterr(), np.get_printoptions()),
        "numba settings": {name: repr(each) for name, each in vars(numba.config).items() if name.isupper()},
        "highs": highspy.Highs.getThreadSchedulerNumThreads(),
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
        "warnings": {getattr(each[1], "pattern", str(each)) for each in warnings.filters},
        "variables": set(os.environ.items()),
        "signals": {(each, signal.getsignal(each)) for each in signal.valid_signals()},
        "interpreter": (list(sys.path), os.getcwd(), sys.getrecursionlimit(), sys.excepthook, warnings.showwarning),
        "logging": (logging.root.level, list(logging.root.handlers)),
    }


changes, scope = {}, {"gym": gym, "sb3_contrib": sb3_contrib}


def step(name, code):
    before = state()
    with redirect_stdout(io.StringIO()):
        exec(code, scope)
    for kind, now in state().items():
        if now != before[kind]:
            changes.setdefault(name, {})[kind] = sorted(map(str, now ^ before[kind])) if isinstance(now, set) else []


step("import", "import cics_gym as cg")
cg = scope["cg"]
scope["small"] = {"id": "CICS-SetCover-v0", "n": 3, "pool_size": 8}
scope["cover"] = cg.instance_set("CICS-SetCover-v0", "validation", n=3)[0]
scope["recipe"] = {"name": "r", "envs": [{"id": "CICS-PB-v0", "options": {"n": 2, "pool_size": 8}}]}
scope["recipe"] |= {"validations": 1, "validation_instances": 1}
scope["ppo"] = {"imitation": {"steps": 8, "environments": 4}, "ppo": {"steps": 16, "environments": 4}}
scope["dqn"] = {"dqn": {"steps": 64, "environments": 4}, "network": {"kind": "q-equivariant"}}
scope["root"] = cg.example_path("suppliers").parents[1]
# A name is used by the examples in its docstring, if it has some, and by its steps here.
STEPS = {
    "train": "cg.train(recipe | ppo, 'ppo', seed=100), cg.train(recipe | dqn, 'dqn')",
    "load_agent": "cg.evaluate(cg.load_agent('ppo/best.zip'), cg.instance_set('CICS-PB-v0', n=2)[0])",
    "SB3VecEnv": "env = cg.SB3VecEnv('CICS-PB-v0', pool_size=8); env.reset(); env.step(env.action_masks().argmax(1))",
    "MaskableDQN": "cg.MaskableDQN('MlpPolicy', gym.make(**small), learning_starts=4).learn(8)",
    "BlockQNetwork": "e = gym.make(**small); cg.BlockQNetwork.for_spaces(e.observation_space, e.action_space)",
    "LocalQ": "cg.LocalQ(gym.make(**small, reward='scaled'), seed=1, effort=0.2).learn(60).plot_curves(cover)",
    "ProgressLog": "log = cg.ProgressLog('log.csv', 'CICS-PB-v0', instances=2); log.record(1, 'index')",
    "ProgressCallback": "cg.ProgressCallback(log)",
    "evaluate": "[cg.evaluate(name, cover) for name in ('replan', 'pretrained', 'random')]",
    "CommittedView": "env = cg.CommittedView(gym.make(**small, render_mode='rgb_array')); env.reset(); env.render()",
    "MaskInObservation": "cg.MaskInObservation(gym.make_vec('CICS-PB-v0', 2, pool_size=8)).reset()",
    "score_matrices": "cg.score_matrices(cg.read_results(root / 'baselines' / 'CICS-Mouselab-v0.jsonl.gz'))",
    "mine": "cg.mine('PBPI', 'always-peek', n=2, steps=5)",
    "dominance_coupling": "cg.dominance_coupling(*[cg.surrogate(cover.alternatives[0])] * 2)",
    "amortize": "cg.amortize(next(cg.all_commitments(cover.alternatives[0])))",
    "pointwise_factor": "cg.pointwise_factor(next(cg.all_commitments(cover.alternatives[0])))",
}
for kind in ("family", "constraint", "generator", "policy"):
    STEPS[f"register_{kind}"] = f"exec((root / 'examples/extending/own_{kind}.py').read_text(), {{'__name__': 'own'}})"
sys.modules["own"], used = sys.modules[__name__], []
for name in [*STEPS, *sorted(set(dir(cg)) - {*STEPS, "__version__"})]:
    step(name, f"found = cg.{name}")
    examples = [
        each.source for each in doctest.DocTestParser().get_examples(scope["found"].__doc__) if not each.exc_msg
    ]
    step(name, code := "\n".join([*examples, STEPS.get(name, "")]))
    used += [name] * (name in STEPS) + re.findall(r"cg\.(\w+)", code)
print(json.dumps({"used": used, "changes": changes}))
