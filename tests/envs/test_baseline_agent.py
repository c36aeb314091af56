from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from playing import agrees, episode_return

import cics_gym as cg
from cics_gym.baselines.policies import policy_names, suitable_policies
from cics_gym.baselines.registry import Author

SOURCES = ["CICS-PBPI-v0", "CICS-PBOI-v0", "CICS-APB-v0", "CICS-WS-v0", "CICS-SetCover-v0", "CICS-FacilityLocation-v0"]
INSTANCES = {env_id: cg.instance_set(env_id, "validation", n=3)[0] for env_id in SOURCES}
INSTANCES["optional-min"] = cg.instance_set("CICS-PBOI-v0", "validation", n=3, k=2, objective="min")[1]
PAIRS = [
    (source, name) for source, instance in INSTANCES.items() for name in suitable_policies(instance, Author.BASELINE)
]
# Benchmarks include the first two only on large instances, and the last only if it is named.
OTHERS = ("replan", "sampled-lookahead", "lookahead-2")
PAIRS += [(source, name) for source in ("CICS-PBPI-v0", "CICS-SetCover-v0") for name in OTHERS]


def test_every_baseline_is_played_below():
    assert {name for _, name in PAIRS} == set(policy_names(Author.BASELINE))


@pytest.mark.parametrize(("source", "name"), PAIRS)
@pytest.mark.heavy
def test_real_episodes_average_to_the_computed_value(source, name):
    instance = INSTANCES[source]
    env = gym.make("CICS-v0", instance=instance)
    agent = cg.make_agent(name, env, seed=0)
    env.reset(seed=1)
    computed = cg.evaluate(name, instance)
    assert computed.exact
    assert agrees([episode_return(env, agent) for _ in range(1200)], -instance.sign * computed.value)


def test_an_agent_follows_each_new_instance_and_opt_uses_every_action():
    env, used, excess = gym.make("CICS-PBPI-v0"), Counter(), []
    agent = cg.make_agent("opt", env)
    for seed in range(400):
        observation, info = env.reset(seed=seed)
        total, done = cg.solve(env.unwrapped.instance).value, False
        while not done:
            action, _ = agent.predict(observation, action_masks=info["action_mask"])
            i, name = env.unwrapped.decode_action(action)
            used[name, env.unwrapped.state[i] == 0] += 1
            observation, reward, done, _, info = env.step(action)
            total += reward
        excess.append(total)
    assert agrees(excess, 0)
    assert min(used[key] for key in [("peek", True), ("open", True), ("open", False), ("accept", False)]) > 40


def test_random_is_far_from_opt():
    instances = cg.instance_set("CICS-PBPI-v0", "validation")[:5]
    assert (
        np.mean([cg.evaluate("random", each, budget=0, episodes=50).value / cg.solve(each).value for each in instances])
        > 2
    )


def test_a_policy_that_does_not_apply_says_why_at_once():
    with pytest.raises(cg.NotApplicableError, match=r"halving does not apply: .*partial_inspection"):
        cg.make_agent("halving", gym.make("CICS-PBPI-v0"))
    with pytest.raises(cg.CICSError, match="did you mean 'best-commit'"):
        cg.make_agent("best_commit", gym.make("CICS-PBPI-v0"))


def test_an_agent_refuses_another_environments_observation_and_mask():
    training, evaluation = gym.make("CICS-PBPI-v0"), gym.make("CICS-PBPI-v0")
    agent, (observation, info) = cg.make_agent("opt", training), evaluation.reset(seed=1)
    with pytest.raises(cg.CICSError, match="has not been reset"):
        agent.predict(observation)
    training.reset(seed=0)
    with pytest.raises(cg.CICSError, match=r"observation: .* make one for each environment"):
        agent.predict(observation, action_masks=info["action_mask"])
    with pytest.raises(cg.CICSError, match="action_masks: are not the current ones"):
        agent.predict(None, action_masks=evaluation.step(0)[4]["action_mask"])
    with pytest.raises(cg.CICSError, match="make one for each environment"):
        cg.evaluate(lambda seen, mask: agent.predict(seen, action_masks=mask)[0], evaluation.unwrapped.instance)


def test_behind_wrappers_an_agent_plays_its_own_environment_and_notices_another():
    own, other = (gym.wrappers.NormalizeObservation(gym.make("CICS-PBPI-v0")) for _ in range(2))
    for agent in (cg.make_agent("opt", own), cg.make_agent("opt", own.unwrapped)):
        assert episode_return(own, agent, seed=0) < 0
        own.reset(seed=0)
        observation, _ = other.reset(seed=1)
        observation, *_ = other.step(agent.predict(observation)[0])
        with pytest.raises(cg.CICSError, match="is not the current one"):
            agent.predict(observation)


def test_an_agent_keeps_to_a_narrower_mask_or_says_that_it_cannot():
    env = gym.make("CICS-PBPI-v0")
    observation, _ = env.reset(seed=0)
    mask = np.arange(env.action_space.n) == int(cg.optimal_q_values(env)[:2].argmin())
    assert cg.make_agent("random", env).predict(observation, action_masks=mask)[0] == mask.argmax()
    with pytest.raises(cg.CICSError, match="forbid action"):
        cg.make_agent("opt", env).predict(observation, action_masks=mask)


@pytest.mark.parametrize("name", ["open-or-grab", "index", "random"])
@pytest.mark.heavy
def test_in_a_committed_view_an_agent_takes_the_views_actions_and_coins(name):
    instance = INSTANCES["CICS-PBOI-v0"]
    view = cg.CommittedView(gym.make("CICS-v0", instance=instance), "open-or-grab")
    agent = cg.make_agent(name, view, seed=0)
    computed = cg.evaluate(agent, instance)
    assert agrees([episode_return(view, agent, seed) for seed in range(1200)], computed.value)
    assert (computed == cg.evaluate("open-or-grab", instance)) == (name != "random")


def test_what_a_wrapper_makes_unplayable_is_refused():
    view = cg.CommittedView(gym.make("CICS-PBPI-v0"), "always-open")
    for name in ("opt", "always-peek"):
        with pytest.raises(cg.NotApplicableError, match="makes the local choices itself"):
            cg.make_agent(name, view)
    with pytest.raises(cg.CICSError, match="changes the actions"):
        cg.optimal_q_values(view)
    with pytest.raises(cg.CICSError, match="changes the actions"):
        cg.make_agent("opt", gym.wrappers.TransformAction(gym.make("CICS-PBPI-v0"), lambda action: 24 - action, None))
