"""The network that reads the constraint's structure, and learning from `replan` and `lookahead`."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import legal_choice
from samples import ROOT
from sb3_contrib import MaskablePPO

import cics_gym as cg
from cics_gym.agents import messages

IDS = [f"CICS-{name}-v0" for name in ("SpanningTree", "Matching", "SetCover", "FacilityLocation")]


def probabilities(model, observation, mask):
    distribution = model.policy.get_distribution(torch.tensor(observation[None]), action_masks=mask[None])
    return distribution.distribution.probs[0].detach().numpy()


def scrambled(env):
    model = MaskablePPO(cg.StructurePolicy, env, n_steps=16, batch_size=16, policy_kwargs={"width": 16}, seed=0)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.2)
    return model


@pytest.mark.parametrize("env_id", IDS)
def test_renumbering_alternatives_and_things_only_renumbers_the_actions(env_id):
    env, rng = gym.make(env_id, pool_size=20), np.random.default_rng(0)
    model, (observation, info), layout = scrambled(env), env.reset(seed=0), env.unwrapped.layout
    own = len(layout.columns) - len(layout.constraint)
    for _ in range(12):
        order, mask = rng.permutation(layout.n), info["action_mask"].astype(bool)
        columns = np.append(np.arange(own), own + rng.permutation(len(layout.constraint)))
        actions = np.append(np.arange(len(mask) - 1).reshape(layout.n, -1)[order], len(mask) - 1)
        before = probabilities(model, observation, mask)
        after = probabilities(model, observation.reshape(layout.n, -1)[order][:, columns].ravel(), mask[actions])
        assert after == pytest.approx(before[actions], abs=1e-4)
        assert mask.sum() == 1 or np.ptp(before[mask]) > 1e-4, "a uniform policy would pass for nothing"
        observation, _, done, _, info = env.step(legal_choice(rng, mask))
        if done:
            observation, info = env.reset()


def test_it_learns_in_sb3_and_its_weights_load_at_another_size(tmp_path):
    small = scrambled(gym.make("CICS-SetCover-v0", pool_size=20)).learn(32)
    small.save(tmp_path / "model")
    large = scrambled(gym.make("CICS-SetCover-v0", n=12, k=9, pool_size=20))
    large.policy.load_state_dict(MaskablePPO.load(tmp_path / "model").policy.state_dict())
    with pytest.raises(cg.CICSError, match="structure"):
        scrambled(gym.make("CICS-PBPI-v0", pool_size=20))


def test_on_a_path_the_messages_find_each_edges_leaving_weight(monkeypatch):
    monkeypatch.setattr(messages, "ROUNDS", 60)
    edges, gains = [(i, i + 1) for i in range(6)], np.random.default_rng(0).uniform(0.1, 1, 6)
    table = torch.tensor([[[float(vertex in edge) for vertex in range(7)] for edge in edges]])
    wires = messages.edges_of("matching", table, torch.ones(1, 6, 1))
    limits = -messages.thresholds("matching", wires, -torch.tensor(gains).float()[None, :, None]).flatten().numpy()
    for i, limit in enumerate(limits):
        for nudge in (-1e-3, 1e-3):
            chosen = cg.Matching(edges).best_selection([*gains[:i], limit + nudge, *gains[i + 1 :]], "max")
            assert (i in chosen) == (nudge > 0)


@pytest.mark.parametrize(("name", "teacher"), [("SetCover", "replan"), ("SpanningTree", "lookahead")])
@pytest.mark.heavy
def test_a_short_lesson_beats_commit(name, teacher, tmp_path):
    env = {"id": f"CICS-{name}-v0", "options": {"n": 6, "pool_size": 300}}
    lesson = {"teacher": teacher, "steps": 3000, "environments": 64, "batch_size": 64, "learning_rate": 4e-3}
    network, checks = {"kind": "structure", "width": 24}, {"validations": 1, "validation_instances": 10}
    recipe = {"name": "brief", "envs": [env], "observation": "index", "network": network, "imitation": lesson, **checks}
    agent, instances = cg.train(recipe, tmp_path), cg.instance_set(env["id"], "validation", n=6)[10:20]
    learned, committed = (sum(cg.evaluate(each, x).value for x in instances) for each in (agent, "commit"))
    assert learned < committed


@pytest.mark.parametrize("name", ["SpanningTree", "Matching", "SetCover"])
@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore:.*outside what the agent was trained on")
def test_the_shipped_agent_beats_commit_at_twice_its_size(name):
    instance = cg.instance_set(f"CICS-{name}-Large-v0", "validation", n=100)[0]
    learned, committed = (cg.loss_to_bound(each, instance, episodes=16).value for each in ("pretrained", "commit"))
    assert learned < committed


@pytest.mark.parametrize("name", ["SpanningTree", "Matching", "SetCover", "FacilityLocation"])
@pytest.mark.sweep(4)
def test_the_shipped_agent_earns_its_published_loss(name):
    env_id = f"CICS-{name}-Large-v0"
    row = next(each for each in cg.read_results(ROOT / "agents" / "results-v1.jsonl.gz") if each.task == env_id)
    loss = cg.loss_to_bound("pretrained", cg.instance_set(env_id)[row.instance], episodes=20, seed=row.instance)
    assert loss.value == pytest.approx(row.loss, abs=2 * row.loss_stderr)


@pytest.mark.filterwarnings("ignore:.*outside what the agent was trained on")
def test_the_first_releases_agents_keep_their_name():
    instance = cg.instance_set("CICS-PBPI-v0", "validation", n=5, k=2)[0]
    first = cg.evaluate(cg.load_agent(ROOT / "agents" / "pbpi.zip"), instance).value
    assert cg.evaluate("pretrained-0.1", instance).value == first > cg.evaluate("pretrained", instance).value


@pytest.mark.filterwarnings("ignore:.*outside what the agent was trained on")
def test_a_partition_is_played_as_its_groups_would_be_on_their_own():
    instance = cg.instance_set("CICS-PBPI-v0", "validation", n=6)[0]
    whole = dataclasses.replace(instance, constraint=cg.Partition([[0, 2, 4], [1, 3, 5]], [1, 2]))
    parts = [cg.Instance(instance.alternatives[first::2], cg.Uniform(1 + first)) for first in (0, 1)]
    expected = sum(cg.evaluate("pretrained", each).value for each in parts)
    assert cg.evaluate("pretrained", whole).value == pytest.approx(expected)
