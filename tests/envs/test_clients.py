"""What TorchRL, Minari and users of `make_vec` ask of an environment, checked without those libraries."""

import copy
import pickle
from fractions import Fraction
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from playing import IDS, make, options_for
from samples import ROOT

import cics_gym as cg
from cics_gym.envs.vector import CICSVectorEnv
from cics_gym.problems.instance_sets import make_problem

ID, SMALL, WIDTH = "CICS-PBPI-v0", {"n": 3, "pool_size": 16}, 4
PATH = ROOT / "envs" / "peeking-gap.json"
INSTANCE, OTHER = cg.Instance.load(PATH), cg.Instance.load(ROOT / "envs" / "water-filling.json")
OPEN_EVERY_BOX = [cg.Commitment(box, {box.state_names[0]: "open"}) for box in INSTANCE.alternatives]


def single(**options):
    return gym.make(ID, **SMALL, **options)


def native(**options):
    return gym.make_vec(ID, WIDTH, **SMALL, **options)


def sync(**options):
    return native(vectorization_mode="sync", **options)


def same(ours, theirs):
    return data_equivalence(ours, theirs, exact=True)


def play(env, seed=None, steps=25):
    """All that a single or vector environment returns to a random legal policy."""
    rng, results = np.random.default_rng(0), [env.reset(seed=seed)]
    masks = results[-1][-1]["action_mask"]
    for _ in range(steps):
        results.append(env.step((masks * (1 + rng.random(masks.shape))).argmax(axis=-1)))
        *_, terminated, truncated, info = results[-1]
        masks, ended = info["action_mask"], terminated | truncated
        if isinstance(env, gym.Env) and ended:
            results.append(env.reset())
            masks = results[-1][-1]["action_mask"]
        elif np.any(ended) and env.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            results.append(env.reset(options={"reset_mask": ended}))
            masks = np.where(ended[:, None], results[-1][-1]["action_mask"], masks)
    return results


def through_json(env):
    spec = EnvSpec.from_json(env.spec.to_json())
    return gym.make(spec) if isinstance(env, gym.Env) else gym.make_vec(spec)


@pytest.mark.parametrize("maker", [gym.make, gym.make_vec, cg.SB3VecEnv])
@pytest.mark.parametrize("env_id", IDS)
def test_an_unknown_option_is_refused_in_pythons_words_too(env_id, maker):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as refusal:
        maker(env_id, frameskip=1, from_pixels=False, **options_for(env_id))
    # TorchRL drops whichever option the message names, so it must name one at a time.
    assert "unexpected keyword argument 'from_pixels'" not in str(refusal.value)


def test_an_unknown_option_gets_a_suggestion():
    with pytest.raises(cg.CICSError, match=r"unknown option 'suport'; did you mean 'support'\?"):
        single(suport=3)


def test_the_sb3_form_refuses_options_beside_a_built_problem():
    with pytest.raises(cg.CICSError, match="unknown option 'boxes'"):
        cg.SB3VecEnv(make_problem(ID, **SMALL), boxes=3)


@pytest.mark.parametrize("build", [single, native])
def test_minaris_reset_option_passes_and_others_raise(build):
    assert same(build().reset(seed=1, options={"minari_autoseed": False}), build().reset(seed=1))
    with pytest.raises(cg.CICSError, match=r"options: reset takes .*, got 'level'"):
        build().reset(options={"minari_autoseed": False, "level": 2})
    with pytest.raises(cg.CICSError, match="options: expected an object"):
        build().reset(options=["minari_autoseed"])


def test_the_sb3_form_checks_reset_options_alike():
    env = cg.SB3VecEnv(ID, 2, seed=1, **SMALL)
    env.set_options({"minari_autoseed": False})
    assert same(env.reset(), cg.SB3VecEnv(ID, 2, seed=1, **SMALL).reset())
    env.set_options([{}, {"level": 2}])
    with pytest.raises(cg.CICSError, match="options: reset takes none, got 'level'"):
        env.reset()


ARGUMENTS = {
    "an Instance": ("CICS-v0", {"instance": INSTANCE}),
    "a Path": ("CICS-v0", {"instance": PATH}),
    "a list": ("CICS-v0", {"instance": [INSTANCE, OTHER, PATH, OTHER.to_dict()], "k": np.int64(1)}),
    "objects in a dict": ("CICS-v0", {"instance": INSTANCE.to_dict() | {"alternatives": INSTANCE.alternatives}}),
    "a Constraint": (ID, SMALL | {"constraint": cg.Graphic([(0, 1), (1, 2), (2, 0)])}),
    "NumPy scalars": (ID, {"n": np.int64(3), "pool_size": np.uint8(16), "cost_scale": np.float32(0.3)}),
    "an array and a fraction": ("CICS-Mouselab-v0", {"branching": np.array([2, 1, 1]), "cost": Fraction(1, 3)}),
}
MAKERS = {
    "single": gym.make,
    "masked": lambda *given, **options: cg.MaskInObservation(gym.make(*given, **options), "obs", "mask", "bool"),
    "native": partial(gym.make_vec, num_envs=np.int64(2), autoreset_mode=AutoresetMode.SAME_STEP),
    "sync": partial(gym.make_vec, num_envs=2, vectorization_mode="sync", wrappers=[cg.MaskInObservation]),
    "masked native": lambda *given, **options: cg.MaskInObservation(
        gym.make_vec(*given, 2, autoreset_mode="SameStep", max_episode_steps=2, **options), "obs", "mask", "bool"
    ),
}


@pytest.mark.parametrize("form", MAKERS)
@pytest.mark.parametrize("arguments", ARGUMENTS)
def test_a_spec_survives_json_whatever_form_its_arguments_take(arguments, form):
    env_id, options = ARGUMENTS[arguments]
    env = MAKERS[form](env_id, **options)
    assert same(play(through_json(env), seed=0), play(env, seed=0))


@pytest.mark.parametrize("commitments", ["commit", OPEN_EVERY_BOX, cg.CommittingPolicy(OPEN_EVERY_BOX)])
def test_a_spec_survives_json_through_the_committed_view(commitments):
    env = cg.MaskInObservation(cg.CommittedView(gym.make("CICS-v0", instance=INSTANCE), commitments))
    assert same(play(through_json(env), seed=0), play(env, seed=0))


def test_a_spec_keeps_its_arguments_as_given_and_equals_its_stored_form():
    spec = gym.make("CICS-v0", instance=INSTANCE).spec
    spec.to_json()
    assert spec.kwargs["instance"] == INSTANCE
    assert EnvSpec.from_json(single().spec.to_json()) == single().spec != spec


def test_a_spec_names_the_argument_that_json_cannot_hold():
    box = INSTANCE.alternatives[0]
    tossed = cg.Commitment(box, {box.state_names[0]: {"open": 0.5, "peek": 0.5}})
    own = gym.make("CICS-v0", instance=INSTANCE)
    refused = {
        "^constraint: a set cost function": single(constraint=cg.SetCost(len)),
        "^commitments: this function": cg.CommittedView(single(), lambda box: "commit"),
        r"^commitments\[0\]: a Commitment that flips coins": cg.CommittedView(own, [tossed, "commit"]),
        r"^wrappers\[0\]: only a wrapper class": sync(wrappers=[lambda env: env]),
    }
    for message, env in refused.items():
        with pytest.raises(cg.CICSError, match=message) as refusal:
            env.spec.to_json()
        assert isinstance(refusal.value, TypeError), "Minari goes on without the spec only after a TypeError"


@pytest.mark.parametrize("keys", [(), ("obs", "mask", "bool"), ("x", "legal", "float32")])
@pytest.mark.parametrize("limit", [None, 2])
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_masked_native_form_equals_sync_over_masked_single_ones(mode, limit, keys):
    ours = cg.MaskInObservation(native(autoreset_mode=mode, max_episode_steps=limit), *keys)
    wrapped = [lambda: cg.MaskInObservation(single(max_episode_steps=limit), *keys)] * WIDTH
    theirs = SyncVectorEnv(wrapped, autoreset_mode=mode)
    assert isinstance(ours.unwrapped, CICSVectorEnv)
    assert ours.autoreset_mode is theirs.autoreset_mode
    assert ours.observation_space == theirs.observation_space
    assert ours.single_observation_space == theirs.single_observation_space
    results = play(ours, seed=3)
    assert same(results, play(theirs, seed=3))
    assert any("final_obs" in result[-1] for result in results) == (mode is AutoresetMode.SAME_STEP)


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_mask_wrapper_takes_gymnasiums_own_vector_form(mode):
    viewed = partial(sync, vector_kwargs={"autoreset_mode": mode})
    outside = cg.MaskInObservation(viewed(wrappers=[cg.CommittedView]))
    assert same(play(outside, seed=3), play(viewed(wrappers=[cg.CommittedView, cg.MaskInObservation]), seed=3))


@pytest.mark.parametrize("build", [single, native])
def test_masked_environments_copy_and_pickle(build):
    env = cg.MaskInObservation(env=build(), mask_key="legal")
    env.reset(seed=0)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = play(env)
    assert all(same(play(each), expected) and each.spec.to_json() == env.spec.to_json() for each in copies)


def test_the_mask_wrapper_says_what_it_cannot_wrap():
    with pytest.raises(cg.CICSError, match="env: MaskInObservation cannot wrap a SB3VecEnv"):
        cg.MaskInObservation(cg.SB3VecEnv(ID, **SMALL))
    with pytest.raises(cg.CICSError, match="env: a mask needs a Discrete action space, got Box"):
        cg.MaskInObservation(gym.make("Pendulum-v1"))
    with pytest.raises(cg.CICSError, match="mask_key: must differ"):
        cg.MaskInObservation(native(), "obs", "obs")


@pytest.mark.parametrize(
    "arguments", [{"max_episode_steps": -1}, {"disable_env_checker": True}, {"disable_env_checker": False}]
)
def test_the_native_form_takes_the_arguments_of_gym_make(arguments):
    assert same(play(native(**arguments), seed=0), play(sync(**arguments), seed=0))


@pytest.mark.parametrize(
    ("name", "given"), [("max_episode_steps", 0), ("max_episode_steps", -2), ("disable_env_checker", "no")]
)
def test_the_native_form_refuses_bad_values_for_them(name, given):
    with pytest.raises(cg.CICSError, match=f"^{name}: "):
        native(**{name: given})


@pytest.mark.parametrize("name", ["render", "render_mode", "observation_space", "action_space"])
def test_call_answers_as_sync_vector_env_does(name):
    ours, theirs = native(render_mode="ansi"), sync(render_mode="ansi")
    ours.reset(seed=0)
    theirs.reset(seed=0)
    assert ours.call(name) == theirs.call(name)


def test_call_describes_a_single_environment():
    env = native(max_episode_steps=2, autoreset_mode="SameStep", disable_env_checker=True)
    assert same(play(gym.make(env.get_attr("spec")[0]), seed=0), play(single(max_episode_steps=2), seed=0))
    assert env.get_attr("metadata")[0]["render_modes"] == single().metadata["render_modes"]
    assert env.call("render") == (None,) * WIDTH
    with pytest.raises(AttributeError, match="no attribute 'colour'"):
        env.call("colour")


@pytest.mark.parametrize("build", [single, native, lambda: cg.MaskInObservation(native())])
def test_an_assigned_generator_decides_the_episodes_that_follow(build):
    def after_assigning(generator_seed, earlier_seed):
        env = build()
        if earlier_seed is not None:
            play(env, earlier_seed)
        env.np_random = np.random.default_rng(generator_seed)
        return play(env)

    assert same(after_assigning(5, earlier_seed=0), after_assigning(5, earlier_seed=1))
    assert same(after_assigning(5, earlier_seed=0), after_assigning(5, earlier_seed=None))
    assert not same(after_assigning(5, earlier_seed=0), after_assigning(6, earlier_seed=0))


def test_an_assigned_generator_reaches_autoresets():
    def next_episodes(earlier_seed):
        env = native(autoreset_mode="SameStep", max_episode_steps=1)
        env.reset(seed=earlier_seed)
        env.np_random = np.random.default_rng(5)
        return env.step(env.action_masks().argmax(axis=1))[0]

    assert same(next_episodes(0), next_episodes(100))
    assert len(np.unique(next_episodes(0), axis=0)) == WIDTH


@pytest.mark.parametrize("build", [single, native])
def test_a_seed_overrides_an_assigned_generator_and_only_generators_are_taken(build):
    env = build()
    env.np_random = np.random.default_rng(5)
    assert same(play(env, seed=0), play(build(), seed=0))
    with pytest.raises(cg.CICSError, match=r"np_random: expected a numpy\.random\.Generator, got int"):
        env.np_random = 5


def test_what_an_additive_box_reveals_depends_on_its_own_order_and_not_on_the_others():
    env = make("CICS-APB-v0", **SMALL).unwrapped

    def probe_fully(seed, boxes, pick):
        env.reset(seed=seed)
        for i in boxes:
            accept, first = env.encode_action(i, "accept"), i * (env.layout.slots + 1)
            while (probes := np.flatnonzero(env.action_masks()[first:accept])).size:
                env.step(first + pick(probes))
        return env.state

    assert all(probe_fully(seed, [0, 1, 2], min) == probe_fully(seed, [2, 1, 0], min) for seed in range(20))
    assert any(probe_fully(seed, [0], min) != probe_fully(seed, [0], max) for seed in range(20))
