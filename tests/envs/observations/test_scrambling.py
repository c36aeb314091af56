"""Scrambling changes what the columns mean, and nothing else."""

import copy
import hashlib
import pickle

import gymnasium as gym
import numpy as np
import pytest

import cics_gym as cg
from cics_gym.envs.observations.scrambling import Scrambler, scramble_of

SMALL = {"pool_size": 20}
TASKS = [(f"CICS-{name}-v0", SMALL) for name in ("PBPI", "Mixed", "SetCover", "FacilityLocation")]
TASKS.append(("CICS-WS-Hard-v0", {}))


def unscrambled(columns, key):
    scramble = scramble_of(key, columns.shape[-1])
    z = (columns.astype(float) - 0.25) * scramble.divisor
    for rotation, shift in zip(scramble.rotations[::-1], scramble.shifts[::-1], strict=True):
        z = (z * (np.abs(z) + np.sqrt(z**2 + 4)) / 2 - shift) @ rotation.T / 2
    return z + 0.3


@pytest.mark.parametrize(("task", "options"), TASKS)
@pytest.mark.sweep(2)
def test_it_keeps_the_episodes_can_be_inverted_and_stays_in_the_space(task, options):
    plain, hidden = (gym.make_vec(task, 8, autoreset_mode="SameStep", scramble=key, **options) for key in (None, 5))
    layout, rng = plain.unwrapped.engine.layout, np.random.default_rng(0)
    own = slice(3, len(layout.columns) - len(layout.constraint))
    (ours, info), (theirs, _) = plain.reset(seed=0), hidden.reset(seed=0)
    for _ in range(40):
        assert theirs in hidden.observation_space
        raw, shown = (each.reshape(8 * layout.n, -1) for each in (ours, theirs))
        np.testing.assert_equal(np.delete(raw, own, axis=1), np.delete(shown, own, axis=1))
        real = raw.any(axis=1)
        assert np.abs(unscrambled(shown[real, own], 5) - raw[real, own]).max() < 1e-5
        assert not shown[~real].any()
        actions = (info["action_mask"] * rng.random(info["action_mask"].shape)).argmax(axis=1)
        (ours, *outcome, info), (theirs, *same, other) = plain.step(actions), hidden.step(actions)
        np.testing.assert_equal((outcome, info["action_mask"]), (same, other["action_mask"]))


def test_no_block_within_the_limits_leaves_them(tier):
    layout, rng = gym.make("CICS-Mixed-v0", scramble=1, **SMALL).unwrapped.layout, np.random.default_rng(0)
    blocks = 2 * rng.choice([-1, 1], (50, len(layout.columns))).astype(np.float32)
    blocks[:, 3:] = np.where(
        np.arange(50)[:, None] % 2,
        blocks[:, 3:],
        2 * np.sign(scramble_of(1, len(layout.columns) - 3).rotations[0][:, 0]),
    )
    assert np.abs(Scrambler(layout)(blocks)).max() <= 2


def test_the_map_is_frozen_and_the_same_in_every_kind_of_environment(tier):
    options = {"instance": str(cg.example_path("peeking-gap")), "scramble": 7}
    single, vector, sb3 = (
        gym.make("CICS-v0", **options),
        gym.make_vec("CICS-v0", 1, **options),
        cg.SB3VecEnv("CICS-v0", **options),
    )
    first = single.reset(seed=0)[0]
    assert hashlib.sha256(first.tobytes()).hexdigest()[:16] == "77e86e9054509663"
    np.testing.assert_equal([first] * 2, [vector.reset(seed=0)[0][0], (sb3.seed(0), sb3.reset())[1][0]])
    twins = [copy.deepcopy(single), pickle.loads(pickle.dumps(single))]
    second = single.step(0)[0]
    np.testing.assert_equal(
        [second] * 4, [vector.step([0])[0][0], sb3.step(np.array([0]))[0][0], *[x.step(0)[0] for x in twins]]
    )


def weitzman(observation, mask):
    """It opens the box of least mean plus cost, reading the raw columns, and accepts once that is the best value."""
    blocks = observation.reshape(8, -1)
    opened, value, cost, values, probs = mask[1::2], blocks[:, 3], blocks[:, 5], blocks[:, 6:9], blocks[:, 9:12]
    indices = ((cost[:, None] + (values * probs).cumsum(axis=1)) / probs.cumsum(axis=1)).min(axis=1)
    best = int(np.where(opened, value, indices).argmin())
    return 2 * best + int(opened[best])


@pytest.mark.heavy
def test_it_ruins_a_rule_that_reads_the_raw_columns_unless_that_undoes_the_map():
    def undoing(observation, mask):
        blocks = observation.reshape(8, -1).copy()
        blocks[:, 3:] = unscrambled(blocks[:, 3:], 3)
        return weitzman(blocks.ravel(), mask)

    def gap(policy, **options):
        return cg.score(policy, "CICS-PB-v0", instances=10, **options).value

    assert (gap(weitzman), gap(undoing, scramble=3)) == pytest.approx((0, 0), abs=1e-6)
    assert gap(weitzman, scramble=3) > 0.2


def test_a_saved_model_and_a_checkpoint_keep_their_key(tmp_path):
    options = {"n": 3, "pool_size": 20}
    model = cg.MaskableDQN("EquivariantPolicy", env := cg.SB3VecEnv("CICS-PB-v0", scramble=4, **options), seed=0)
    model.save(tmp_path / "model")
    loaded, instance = (
        cg.MaskableDQN.load(tmp_path / "model"),
        cg.instance_set("CICS-PB-v0", "validation", **options)[0],
    )
    assert cg.evaluate(loaded, instance) == cg.evaluate(model.policy.q_net_average, instance, env=env)
    recipe = {"name": "r", "envs": [{"id": "CICS-PB-v0", "options": options}], "scramble": 4, "validation_instances": 2}
    agent = cg.train(recipe | {"validations": 1, "ppo": {"steps": 16, "environments": 4}}, tmp_path)
    assert (agent.layout.scramble, agent.training["track"]) == (4, "model-free")
    for policy in (loaded, agent):
        with pytest.raises(cg.CICSError, match="the task has scramble=5, but its own observations have scramble=4"):
            cg.score(policy, "CICS-PB-v0", instances=2, scramble=5, **options)


@pytest.mark.parametrize(
    ("task", "options"),
    [("CICS-PB-v0", {"observation": "index"}), ("CICS-LearnerChoice-v0", {}), ("CICS-PB-v0", {"scramble": "x"})],
)
def test_where_it_makes_no_sense_it_is_refused(task, options):
    with pytest.raises(cg.CICSError, match="scramble: "):
        gym.make(task, **{"scramble": 1} | options)
