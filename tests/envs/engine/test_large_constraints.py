"""Masks and advantages under graphs, covers and facilities, inside the step kernel."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
import samples
from playing import agrees

import cics_gym as cg

STRUCTURED = ("graphic", "matching", "set_cover", "facility_location")
LARGE = [f"CICS-{name}-Large-v0" for name in ("SpanningTree", "Matching", "SetCover", "FacilityLocation")]


def random_steps(env, steps, seed=0):
    rng, (_, info) = np.random.default_rng(seed), env.reset(seed=seed)
    for _ in range(steps):
        *result, info = env.step((info["action_mask"] * (1 + rng.random(info["action_mask"].shape))).argmax(axis=1))
        yield *result, info["action_mask"]


@pytest.mark.parametrize("objective", ["min", "max"])
def test_the_compiled_rules_play_as_the_constraints_own_methods_do(objective, monkeypatch):
    kinds = [kind for kind in STRUCTURED if (kind == "matching") == (objective == "max") or kind == "graphic"]
    contents = [samples.instance(seed, constraints=kinds, objective=objective, n=3 + seed % 5) for seed in range(40)]
    compiled = gym.make_vec("CICS-v0", 32, instance=contents)
    monkeypatch.setattr("cics_gym.envs.engine.core.incidence_rules", lambda *_: None)
    plain = gym.make_vec("CICS-v0", 32, instance=contents)
    for ours, theirs in zip(random_steps(compiled, 150), random_steps(plain, 150), strict=True):
        assert all(np.allclose(one, other, rtol=1e-12, atol=0) for one, other in zip(ours, theirs, strict=True))
    assert len(compiled.engine._graph.nodes) == len(contents) < len(plain.engine._graph.nodes)


def returns(env, actions):
    env.reset(seed=0)
    total, running = np.zeros(env.num_envs), np.ones(env.num_envs, bool)
    for planned in actions:
        _, rewards, done, *_ = env.step(np.where(running, planned, env.action_masks().argmax(axis=1)))
        total, running = total + rewards * running, running & ~done
    return total


@pytest.mark.parametrize("env_id", LARGE)
@pytest.mark.heavy
def test_priced_advantages_keep_the_mean_return_and_lose_most_of_its_variance(env_id):
    instance = cg.instance_set(env_id, "validation")[0]
    natural, priced = (
        gym.make_vec("CICS-v0", 100, instance=instance, reward=each) for each in ("natural", "advantage")
    )
    agent, actions, done = cg.make_agent("commit", natural, seed=0), [], np.zeros(100, bool)
    natural.reset(seed=0)
    while not done.all():
        actions.append(agent.predict(None)[0])
        done |= natural.step(actions[-1])[2]
    priced.reset(seed=0)
    (start,) = set(priced.engine.batch.episodes["cost_plus_potential"])
    shaped, plain = returns(priced, actions) - start, returns(natural, actions)
    assert agrees(shaped - plain, 0)
    assert shaped.var() < 0.4 * plain.var()


def test_an_illegal_action_is_worse_than_any_play_and_copies_play_alike():
    env = gym.make(LARGE[2], reward="advantage").unwrapped
    env.reset(seed=0)
    first = env.step(1)[1]
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    assert len({each.step(4)[1] for each in (env, *twins)}) == 1
    assert first + env.step(env.action_space.n - 1)[1] < -1e4
