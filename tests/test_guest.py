"""We are a guest in the user's process. docs/environments.md lists the few traces that we may leave."""

import importlib.util
import json
import subprocess
import sys

import pytest
from samples import ROOT

import cics_gym as cg
from cics_gym.reading.files.hints import shell_line

needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="needs torch")


def run(code, folder):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@needs_torch
@pytest.mark.heavy
def test_no_public_entry_point_changes_the_process(tmp_path):
    found = json.loads(run((ROOT / "tests" / "support" / "every_entry_point.py").read_text(), tmp_path))
    assert {name for name in dir(cg) if name[0].islower()} <= set(found["used"])
    assert found["changes"] == {
        "import": {"warnings": [".*The environment CICS-\\S+ is out of date"]},
        # It is a Stable-Baselines3 algorithm, and draws from the global generators as they all do.
        "MaskableDQN": {"numpy": [], "torch": []},
        # Like any torch module, it draws its first weights from torch's generator.
        "BlockQNetwork": {"torch": []},
    }


@pytest.mark.parametrize("theirs_first", [False, True])
def test_the_users_own_highs_model_works_before_and_after_ours(theirs_first):
    import highspy

    def theirs():
        model = highspy.Highs()
        model.silent()
        model.setOptionValue("threads", 4)
        model.addVar(0, 1)
        return model.run()

    try:
        assert not theirs_first or theirs() == highspy.HighsStatus.kOk
        assert cg.SetCover([[0, 1], [0], [1]]).best_selection([3, 1, 1], "min") == {1, 2}
        assert highspy.Highs.getThreadSchedulerNumThreads() == 4 * theirs_first
        assert theirs() == highspy.HighsStatus.kOk
    finally:
        highspy.Highs.resetThreadScheduler(True)


TINY = {"name": "tiny", "envs": [{"id": "CICS-PB-v0", "options": {"n": 2, "pool_size": 8}}], "validations": 1}
TINY |= {"validation_instances": 1, "ppo": {"steps": 32, "environments": 4, "rollout_steps": 4, "batch_size": 8}}


@needs_torch
@pytest.mark.parametrize("setting", ["float64", "meta", "inference_mode", "autocast"])
@pytest.mark.sweep(4)
@pytest.mark.filterwarnings("ignore:.*outside what the agent was trained on")
def test_agents_train_and_play_alike_under_any_of_torchs_settings(setting, tmp_path):
    import torch

    from cics_gym.agents import pretrained

    def figures(folder):
        pretrained._loaded.cache_clear()
        instances = [cg.instance_set(f"CICS-{name}-v0", "validation", n=3)[0] for name in ("PBPI", "SetCover")]
        values = [cg.evaluate(name, each).value for name in ("pretrained", "pretrained-rl") for each in instances]
        return values, [each.tolist() for each in cg.train(TINY, tmp_path / folder).policy.parameters()]

    expected = figures("plain")
    contexts = {
        "meta": torch.device("meta"),
        "inference_mode": torch.inference_mode(),
        "autocast": torch.autocast("cpu"),
    }
    try:
        torch.set_default_dtype(torch.float64 if setting == "float64" else torch.float32)
        with contexts.get(setting, torch.no_grad()):
            assert figures("changed") == expected
    finally:
        torch.set_default_dtype(torch.float32)


@needs_torch
def test_loading_an_agent_does_not_ask_for_gpus(monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 1)
    monkeypatch.setattr("torch.cuda.get_rng_state", pytest.fail)
    assert cg.load_agent(ROOT / "agents" / "pbpi.zip").training["track"] == "imitation"


@pytest.mark.parametrize("seed", [2**32, -1, 0.5])
def test_a_seed_out_of_range_is_named(seed, tmp_path):
    with pytest.raises(cg.CICSError, match=r"^seed: "):
        cg.train(TINY, tmp_path, seed=seed)


def test_without_the_train_extra_only_a_use_raises(tmp_path):
    code = """
import inspect, pydoc, sys
sys.modules.update(torch=None, sb3_contrib=None, stable_baselines3=None)
import cics_gym as cg
from cics_gym import train
assert hasattr(cg, "train") and "solve" in dict(inspect.getmembers(cg)) and "surrogate_bound" in pydoc.render_doc(cg)
for use in ('train("demo", "runs")', "cg.MaskableDQN.load", "class Own(cg.SB3VecEnv): pass"):
    try:
        exec(use)
    except ImportError as error:
        print(error)
"""
    assert run(code, tmp_path).count("needs the 'train' extra") == 3


@pytest.mark.skipif(sys.version_info < (3, 14), reason="earlier Pythons evaluate annotations at once")
def test_a_policy_may_be_annotated_with_names_that_only_a_type_checker_has():
    def policy(observation: Unknown, mask: Unknown) -> Unknown:  # noqa: F821
        return int(mask.argmax())

    class Model:
        def predict(self, observation: Unknown, action_masks: Unknown = None):  # noqa: F821
            return int(action_masks.argmax()), None

    assert [cg.evaluate(each, cg.example_path("peeking-gap")).value for each in (policy, Model())] == [2, 2]


def test_a_suggested_command_is_quoted_for_the_platforms_shell():
    words = ["solve", "C:\\My data\\", "name=a|b", 'say "x"', "plain.csv"]
    assert shell_line(words, windows=True) == 'solve "C:\\My data\\\\" "name=a|b" "say ""x""" plain.csv'
    assert shell_line(words[2:], windows=False) == "'name=a|b' 'say \"x\"' plain.csv"
