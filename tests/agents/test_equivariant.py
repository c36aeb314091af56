import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import legal_choice
from sb3_contrib import MaskablePPO

import cics_gym as cg


def probabilities(model, observation, mask):
    distribution = model.policy.get_distribution(torch.tensor(observation[None]), action_masks=mask[None])
    return distribution.distribution.probs[0].detach().numpy()


def scrambled(env, mixing="pooling"):
    model = MaskablePPO(cg.EquivariantPolicy, env, policy_kwargs={"mixing": mixing, "width": 16}, seed=0)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.2)
    return model


@pytest.mark.parametrize("mixing", ["pooling", "attention"])
@pytest.mark.parametrize("env_id", ["CICS-PBOI-v0", "CICS-SpanningTree-v0"])
def test_permuting_alternatives_permutes_the_action_probabilities(env_id, mixing):
    env, rng = gym.make(env_id, pool_size=20), np.random.default_rng(0)
    model, (observation, info) = scrambled(env, mixing), env.reset(seed=0)
    for _ in range(20):
        order, mask = rng.permutation(8), info["action_mask"].astype(bool)
        actions = np.append(np.arange(len(mask) - 1).reshape(8, -1)[order], len(mask) - 1)
        before = probabilities(model, observation, mask)
        after = probabilities(model, observation.reshape(8, -1)[order].ravel(), mask[actions])
        assert after == pytest.approx(before[actions], abs=1e-5)
        assert mask.sum() == 1 or np.ptp(before[mask]) > 1e-4, "a uniform policy would pass for nothing"
        observation, _, done, _, info = env.step(legal_choice(rng, mask))
        if done:
            observation, info = env.reset()


def test_weights_carry_over_to_another_n_and_see_the_constraint():
    small, (one, two) = scrambled(gym.make("CICS-PBPI-v0", n=3)), (gym.make("CICS-PBPI-v0", k=k) for k in (1, 2))
    large = MaskablePPO(cg.EquivariantPolicy, one, policy_kwargs={"width": 16})
    large.policy.load_state_dict(small.policy.state_dict())
    found = [probabilities(large, env.reset(seed=0)[0], env.unwrapped.action_masks()) for env in (one, two)]
    assert one.unwrapped.instance.alternatives == two.unwrapped.instance.alternatives
    assert np.abs(found[0] - found[1]).max() > 1e-4
