"""What Gymnasium and other libraries expect of an environment, and faults that similar suites have had."""

import copy
import json
import os
import pickle
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import samples
from gymnasium.utils.env_checker import data_equivalence
from playing import DRAWN_IDS, IDS, PINNED, legal_choice, make, trajectory

import cics_gym as cg
from cics_gym.problems.instance_sets import make_problem


def test_the_prefixed_id_needs_no_import():
    subprocess.run(
        [sys.executable, "-c", "import gymnasium; gymnasium.make('cics_gym:CICS-PBPI-v0').reset()"], check=True
    )


@pytest.mark.parametrize("env_id", IDS)
def test_the_spec_survives_json(env_id):
    env = make(env_id)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(env.reset(seed=0), again.reset(seed=0), exact=True)


@pytest.mark.parametrize("env_id", IDS)
def test_types_are_plain_and_outputs_are_fresh(env_id):
    env, rng = make(env_id), np.random.default_rng(0)
    assert env.metadata["render_fps"] > 0
    assert np.isfinite(env.observation_space.low).all()
    assert (env.observation_space.low < env.observation_space.high).all()
    observation, info = env.reset(seed=0)
    kept, masks = copy.deepcopy((observation, info)), env.get_wrapper_attr("action_masks")()
    assert (observation.dtype, info["action_mask"].dtype, masks.dtype) == (np.float32, np.int8, np.bool_)
    assert masks[env.action_space.sample(mask=info["action_mask"])]
    _, reward, terminated, truncated, _ = env.step(legal_choice(rng, masks))
    assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
    assert data_equivalence((observation, info), kept, exact=True)


@pytest.mark.parametrize("env_id", IDS)
def test_an_always_illegal_policy_ends_and_is_flagged(env_id):
    env = make(env_id)
    _, info = env.reset(seed=0)
    _, _, terminated, truncated, info = env.step(info["action_mask"].argmin())
    assert (terminated, truncated, info["illegal_action"]) == (True, False, True)
    assert info["action_mask"].any(), "an all-false mask silently becomes uniform in MaskablePPO"


def play_on(env, steps=30):
    rng, results = np.random.default_rng(1), []
    for _ in range(steps):
        results.append(env.step(legal_choice(rng, env.get_wrapper_attr("action_masks")())))
        if results[-1][2]:
            results.append(env.reset())
    return results


@pytest.mark.parametrize("env_id", IDS)
def test_copies_made_in_mid_episode_go_on_alike_and_apart(env_id):
    env = make(env_id, reward="advantage")
    env.reset(seed=2)
    play_on(env, 9)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = play_on(env, 12)
    assert all(data_equivalence(play_on(each, 12), expected, exact=True) for each in copies)


def test_a_vector_environment_pickles():
    env = gym.make_vec("CICS-Matching-v0", 4)
    env.reset(seed=0)
    for _ in range(12):
        twin, actions = pickle.loads(pickle.dumps(env)), env.action_masks().argmax(axis=1)
        assert data_equivalence(env.step(actions), twin.step(actions), exact=True)


@pytest.mark.parametrize("env_id", IDS)
def test_stored_trajectories_pin_each_id(env_id, tier):
    assert np.array(trajectory(env_id)) == pytest.approx(np.array(json.loads(PINNED.read_text())[env_id]), abs=1e-5)


CHANGES = {
    "k": 2,
    "constraint": "partition",
    "family": ["staged", "pandora"],
    "pool_size": 3,
    "variant": "decreasing",
    "branching": [2, 1, 2],
}


@pytest.mark.parametrize("env_id", DRAWN_IDS)
def test_every_option_changes_something_and_an_unknown_one_raises(env_id):
    defaults = make_problem(env_id).options()
    small = {"pool_size": 10} if "pool_size" in defaults else {}

    def glimpse(**options):
        env = make(env_id, **small | options)
        return [env.reset(seed=0), *play_on(env, 8)]

    changes = {"observation": "index", "reward": "advantage"}
    for name, default in defaults.items():
        if name == "objective":
            if defaults.get("constraint") not in ("matching", "set_cover", "facility_location"):
                changes[name] = "max" if default == "min" else "min"
        else:
            changes[name] = CHANGES[name] if name in CHANGES and CHANGES[name] != default else (default or 4) + 1
    base = glimpse()
    for name, value in changes.items():
        assert not data_equivalence(glimpse(**{name: value}), base, exact=True), name
    for maker in (gym.make, gym.make_vec):
        with pytest.raises(TypeError, match="unknown option 'boxes'"):
            maker(env_id, boxes=3)


@pytest.mark.parametrize("observation", ["raw", "index"])
@pytest.mark.parametrize(
    "options", [{"cost_scale": 1e9}, {"cost_scale": 0, "support": 1}, {"n": 1}, {"n": 60, "k": 60}]
)
def test_observations_stay_in_their_space_at_extreme_settings(options, observation):
    families = [
        "pandora",
        "partial_inspection",
        "optional_inspection",
        "additive",
        "weighing_scale",
        "staged",
        "chain",
        "mdp",
    ]
    env = gym.make("CICS-Mixed-v0", family=families, pool_size=16, observation=observation, **options)
    assert all(result[0] in env.observation_space for result in [env.reset(seed=0), *play_on(env, 150)])


@pytest.mark.parametrize(
    ("arguments", "keys", "dtype"),
    [
        ({}, ("observations", "action_mask"), np.int8),
        ({"observation_key": "obs", "mask_key": "mask"}, ("obs", "mask"), np.int8),
        ({"mask_dtype": "bool"}, ("observations", "action_mask"), np.bool_),
    ],
)
@pytest.mark.parametrize("env_id", IDS)
def test_the_mask_can_travel_in_the_observation(env_id, arguments, keys, dtype):
    env = cg.MaskInObservation(make(env_id), **arguments)
    for observation, *_, info in [env.reset(seed=0), *play_on(env, 5)]:
        assert tuple(observation) == keys
        assert observation in env.observation_space
        assert observation[keys[1]].dtype == dtype
        np.testing.assert_array_equal(observation[keys[1]], info["action_mask"])


@pytest.mark.heavy
def test_an_install_with_nowhere_to_cache_still_steps(tmp_path):
    """Permissions do not stop root, so a file sits where each cache folder would go."""
    shutil.copytree(samples.ROOT / "cics_gym", tmp_path / "cics_gym", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {path.parent for path in tmp_path.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    code = (
        "import gymnasium, cics_gym; e = gymnasium.make('CICS-PB-v0'); e.reset(); e.step(0); print(cics_gym.__file__)"
    )
    variables |= {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    found = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=variables, check=True, capture_output=True, text=True
    )
    assert found.stdout.startswith(str(tmp_path))
    assert not list(tmp_path.rglob("*.nbi"))
