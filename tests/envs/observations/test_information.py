"""Observations hold all that optimal play needs and nothing unpaid for, and the advantage reward keeps values."""

import copy
from collections import defaultdict

import gymnasium as gym
import numpy as np
import pytest
import samples
from playing import INSTANCE_IDS, agrees, episode_return, legal_choice, make

import cics_gym as cg
from cics_gym.theory.analysis import Analysis


@pytest.mark.parametrize("objective", ["min", "max"])
@pytest.mark.heavy
def test_equal_observations_have_equal_q_values_up_to_scale(objective):
    contents = [
        each for seed in range(14) if (each := samples.instance(seed, objective=objective))["objective"] == objective
    ]
    # Relatives that differ in one thing only, so that a column left out would show.
    relatives = [
        each
        | {
            "constraint": samples.instance(50 + seed, constraints=samples.MATROIDS, n=len(each["alternatives"]))[
                "constraint"
            ]
        }
        for seed, each in enumerate(contents)
    ]
    relatives += [each | {"alternatives": each["alternatives"][::-1]} for each in contents]
    relatives += [samples.rescaled(each, times, plus) for each in contents for times, plus in ((8, 0), (1, 1))]
    env, rng = gym.make("CICS-v0", instance=contents + relatives).unwrapped, np.random.default_rng(0)
    seen = defaultdict(list)
    for seed in range(700):
        (observation, info), done = env.reset(seed=seed), False
        while not done:
            scale = env.engine.batch.episodes["scale"][0]
            seen[observation.tobytes()].append((scale, cg.optimal_q_values(env) / scale))
            observation, _, done, _, info = env.step(legal_choice(rng, info["action_mask"]))
    for (_, first), *others in seen.values():
        assert all(other == pytest.approx(first, abs=1e-6) for _, other in others)
    assert sum(len({scale for scale, _ in group}) > 1 for group in seen.values()) > 20


@pytest.mark.parametrize("observation", ["raw", "index"])
@pytest.mark.parametrize("env_id", INSTANCE_IDS)
def test_nothing_unpaid_for_leaks(env_id, observation):
    """On one instance, all that is shown follows from what was revealed, whatever the hidden draws are."""
    instance = cg.instance_set(
        env_id, "validation", **({"instance": samples.instance(0)} if env_id == "CICS-v0" else {})
    )[0]
    env = gym.make("CICS-v0", instance=instance, observation=observation, render_mode="ansi").unwrapped
    shown, futures = defaultdict(set), defaultdict(set)
    for seed in range(40):
        (seen, info), done, history = env.reset(seed=seed), False, ()
        while not done:
            history += (env.state,)
            shown[history].add((seen.tobytes(), info["action_mask"].tobytes(), env.render()))
            seen, _, done, _, info = env.step(info["action_mask"].argmax())
            futures[history].add(env.state)
    assert all(len(views) == 1 for views in shown.values())
    assert any(len(after) > 1 for after in futures.values())


def test_the_instance_does_not_predict_the_hidden_draws():
    env, surprises = gym.make("CICS-PB-v0").unwrapped, []
    for seed in range(3000):
        env.reset(seed=seed)
        env.step(0)
        box, members = env.instance.alternatives[0], env.engine.batch.alternatives["member"][0]
        surprises.append((box.mdp.values[env.state[0]] - box.distribution.mean) * np.append(members / 1024 - 1, 1))
    assert all(agrees(column, 0) for column in np.transpose(surprises))


def exact_return(env, choose):
    """The expected return over every outcome, by setting each one's hidden draw in a copy of the environment."""
    action = choose(env)
    i, name = env.decode_action(action)
    probs = (
        [1]
        if name in ("accept", "stop")
        else env.instance.alternatives[i].mdp.action(env.state[i], action % (env.layout.slots + 1)).probs
    )
    total = 0
    for outcome, prob in enumerate(probs):
        twin = copy.deepcopy(env)
        _, reward, done, *_ = twin.step(action)
        if len(probs) > 1:
            mdp, alternative = env.instance.alternatives[i].mdp, twin.engine.batch.alternatives[0, i]
            landed = mdp.action(env.state[i], action % (env.layout.slots + 1)).successors[outcome]
            alternative["state"] += landed - twin.state[i]
            twin.engine._guard_masks()
        total += prob * (reward + (0 if done else exact_return(twin, choose)))
    return total


@pytest.mark.parametrize("constraint", samples.CONSTRAINTS)
def test_the_two_mean_returns_differ_by_exactly_the_start_bound(constraint):
    def arbitrary(env):
        legal = np.flatnonzero(env.action_masks())
        return legal[sum((j + 2) * state for j, state in enumerate(env.state)) % len(legal)]

    for seed in range(8):
        content, returns = samples.instance(seed, constraints=(constraint,)), {}
        for reward in ("natural", "advantage"):
            env = gym.make("CICS-v0", instance=content, reward=reward).unwrapped
            env.reset(seed=0)
            returns[reward] = exact_return(env, arbitrary)
        bound = env.instance.sign * cg.surrogate_bound(content).value
        assert returns["advantage"] - returns["natural"] == pytest.approx(bound, abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"k": 3, "objective": "max"}, {"constraint": "partition", "objective": "max"}])
def test_the_compiled_advantage_is_the_one_that_the_theory_defines(options):
    env, rng = make("CICS-Mixed-v0", reward="advantage", **options).unwrapped, np.random.default_rng(0)
    for seed in range(25):
        (_, info), done = env.reset(seed=seed), False
        analysis = Analysis(env.instance)
        while not done:
            state, action = env.state, legal_choice(rng, info["action_mask"])
            cost, after = analysis.game.step(state, env.layout.decode(action))
            expected = cost + sum(p * analysis.potential.value(to) for to, p in after) - analysis.potential.value(state)
            _, reward, done, _, info = env.step(action)
            assert reward == pytest.approx(-expected, abs=1e-9)


def test_the_index_policy_earns_no_negative_advantage_on_chains():
    env = make("CICS-Chain-v0", reward="advantage")
    agent = cg.make_agent("index", env)
    assert [episode_return(env, agent, seed) for seed in range(20)] == pytest.approx([0] * 20, abs=1e-9)
