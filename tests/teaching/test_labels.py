import gymnasium as gym
import numpy as np
import pytest

import cics_gym as cg


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("CICS-PBPI-v0", {"n": 5, "k": 2, "pool_size": 20}),
        ("CICS-PBOI-v0", {"n": 4, "k": 3, "pool_size": 20}),
        ("CICS-Mixed-v0", {"n": 4, "pool_size": 20}),
        ("CICS-WS-Hard-v0", {}),
    ],
)
def test_a_batch_is_labelled_as_the_solver_would_each_environment(env_id, options):
    env, rng = gym.make_vec(env_id, 6, **options), np.random.default_rng(0)
    _, info = env.reset(seed=0)
    engine = env.unwrapped.engine
    for _ in range(25):
        labels = cg.optimal_q_values(env)
        for e in np.flatnonzero(~engine.batch.done):
            instance = engine.analysis(e).instance
            expected = np.full(labels.shape[1], -np.inf)
            for move, value in cg.solve(instance).q_values(engine.state(e)).items():
                expected[engine.encode_action(e, *move)] = -instance.sign * value
            assert labels[e] == pytest.approx(expected)
        *_, info = env.step((info["action_mask"] * (1 + rng.random(labels.shape))).argmax(axis=1))
