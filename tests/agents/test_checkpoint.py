import io
import json
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from playing import agrees, episode_return
from samples import ROOT

import cics_gym as cg

SHIPPED = ROOT / "agents" / "pbpi.zip"


def repacked(path, change):
    with zipfile.ZipFile(SHIPPED) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    config = json.loads(files.pop("config.json"))
    change(config, files)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {"config.json": json.dumps(config), **files}.items():
            archive.writestr(name, content)
    return path


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


BIAS = "weights/mlp_extractor.local.bias.npy"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda config, files: config["network"].update(width=8), "has shape"),
        (lambda config, files: config.update(version=2), "reads version 1, got 2"),
        (lambda config, files: config.pop("layout"), "missing field 'layout'"),
        (lambda config, files: files.pop(BIAS), "is missing"),
        (lambda config, files: files.update({BIAS: npy(np.full(3, np.nan))}), "finite"),
        (lambda config, files: files.update({BIAS: npy(np.array([print], object))}), "allow_pickle=False"),
    ],
)
def test_a_mismatched_checkpoint_gets_a_clear_error(tmp_path, change, cause):
    with pytest.raises(cg.CICSError, match=rf"odd\.zip: .*{cause}"):
        cg.load_agent(repacked(tmp_path / "odd.zip", change))


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_checkpoint_gets_a_clear_error(tmp_path, share):
    (tmp_path / "cut.zip").write_bytes(SHIPPED.read_bytes()[: int(share * SHIPPED.stat().st_size)])
    with pytest.raises(cg.CICSError, match="truncated or damaged"):
        cg.load_agent(tmp_path / "cut.zip")


def test_an_agent_refuses_another_familys_problem():
    agent = cg.load_agent(SHIPPED)
    with pytest.raises(cg.CICSError, match="made for the families partial_inspection"):
        cg.evaluate(agent, cg.instance_set("CICS-WS-v0")[0])
    with pytest.raises(cg.CICSError, match="does not fit the agent"):
        agent.predict(gym.make("CICS-PBPI-v0").reset()[0])
    with pytest.raises(cg.NotApplicableError, match="pretrained does not apply"):
        cg.evaluate("pretrained", cg.instance_set("CICS-Matching-v0", "validation", family="staged")[0])


@pytest.mark.heavy
def test_a_reloaded_agent_acts_legally_and_earns_its_computed_value(tmp_path):
    cg.load_agent(SHIPPED).save(tmp_path / "again.zip")
    assert (tmp_path / "again.zip").read_bytes() == SHIPPED.read_bytes()
    agent, instance = cg.load_agent(tmp_path / "again.zip"), cg.instance_set("CICS-PBPI-Hard-v0")[0]
    env = gym.make("CICS-v0", instance=instance, observation="index")
    returns = [episode_return(env, agent, seed) for seed in range(300)]
    assert agrees(returns, -cg.evaluate(agent, instance, deterministic=False).value)
    named = cg.make_agent("pretrained", env)
    assert agrees([episode_return(env, named, seed) for seed in range(300)], -cg.evaluate(agent, instance).value)
