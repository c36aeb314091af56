"""LocalQ learns the curves that brute force gives, plays any constraint with them, and is an SB3 algorithm."""

import runpy

import gymnasium as gym
import numpy as np
import pytest
import samples
import torch
from brute_force import BruteForce, local_game
from sb3_contrib.common.maskable.callbacks import MaskableEvalCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecNormalize

import cics_gym as cg
from cics_gym.agents.learners.local_q import LocalQLearning
from cics_gym.agents.local_q.plots import action_curves
from cics_gym.agents.recipe import load_recipe
from cics_gym.envs.observations.shown_constraint import constraint_in

PEEKING = {
    "type": "partial_inspection",
    "values": [0, 4, 9],
    "probs": [0.3, 0.3, 0.4],
    "open_cost": 1.5,
    "peek_cost": 0.3,
}
PARTS = [{"values": [0, top], "probs": [0.4, 0.6], "cost": 0.2} for top in (2, 6)]
BOXES = [
    PEEKING,
    {"type": "additive", "parts": PARTS},
    {"type": "pandora", "values": [3, 5], "probs": [0.5, 0.5], "cost": 1},
]
QUICK = {"effort": 0.3, "batch_size": 32, "width": 8}


def instance_of(objective="min", **constraint):
    rule = constraint or {"type": "uniform", "k": 1}
    return {"version": 1, "objective": objective, "constraint": rule, "alternatives": BOXES}


def scaled(env_id="CICS-v0", count=16, **options):
    return cg.SB3VecEnv(env_id, count, reward="scaled", illegal_action="raise", **options)


@pytest.mark.parametrize("env_id", ["CICS-Mixed-v0", "CICS-FacilityLocation-v0", "CICS-LearnerChoice-v0"])
def test_a_scaled_reward_is_the_natural_one_in_the_observations_unit(env_id):
    options = {} if "Learner" in env_id else {"n": 3, "pool_size": 10}
    natural, own = (gym.make(env_id, reward=each, **options) for each in ("natural", "scaled"))
    rng, column = np.random.default_rng(0), [each.name for each in own.unwrapped.layout.columns].index("value")
    for seed in range(10):
        (observation, info), _, done, ratios = natural.reset(seed=seed), own.reset(seed=seed), False, []
        while not done:
            legal = np.flatnonzero(info["action_mask"])
            action, before = rng.choice(legal if seed else np.arange(own.action_space.n)), observation
            (observation, reward, done, _, info), paid = natural.step(action), own.step(action)[1]
            ratios += [reward / paid] if reward else []
            i, name = own.unwrapped.decode_action(action)
            if name == "accept" and not info["illegal_action"] and not (done and "Facility" in env_id) and options:
                assert abs(paid) == pytest.approx(before.reshape(3, -1)[i, column], rel=1e-6)
        assert ratios == pytest.approx([ratios[0]] * len(ratios))


@pytest.mark.parametrize("kind", samples.CONSTRAINTS)
def test_the_constraint_that_an_observation_shows_has_the_instances_rules(kind):
    for seed in range(8):
        env = gym.make("CICS-v0", instance=(content := samples.instance(seed, ["pandora"], [kind], n=4))).unwrapped
        judge, (observation, info), rng, done = BruteForce(content), env.reset(seed=0), np.random.default_rng(0), False
        while not done:
            shown, accepted = (
                constraint_in(observation.reshape(4, -1), env.layout),
                frozenset(np.flatnonzero(np.less(env.state, 0))),
            )
            for more in [accepted, *[accepted | {i} for i in range(4) if judge.may_add(accepted, i)]]:
                assert shown.candidates(more, 4) == [i for i in range(4) if judge.may_add(more, i)]
                unit = env.engine.batch.episodes["scale"][0]
                assert unit * shown.stop_cost(more, 4, content["objective"]) == pytest.approx(
                    judge.final_cost(more), rel=1e-6
                )
            observation, _, done, _, info = env.step(rng.choice(np.flatnonzero(info["action_mask"])))


@pytest.mark.parametrize(("objective", "times", "plus"), [("min", 1, 0), ("max", 1e-4, 0), ("min", 1e5, -3e5)])
@pytest.mark.heavy
def test_it_learns_the_true_curves_at_any_scale_of_money_and_plays_near_the_optimum(objective, times, plus):
    content = samples.rescaled(instance_of(objective), times, plus)
    model = cg.LocalQ(scaled(count=256, instance=content), 0, effort=3, batch_size=128, width=16).learn(40_000)
    instance = cg.Instance.from_dict(content)
    curves, unit = model.policy.curves_on(instance)
    outside, state = np.linspace(1, 8, 8) * times + plus, 0
    for spec, alternative in zip(content["alternatives"], instance.alternatives, strict=True):
        own = np.min(
            [*action_curves(curves, state, instance.sign * outside / unit).values(), instance.sign * outside / unit], 0
        )
        truth = [float(local_game(spec, y, objective)) for y in outside]
        assert instance.sign * unit * own == pytest.approx(truth, abs=0.25 * times)
        state += len(alternative.mdp)
    for other in (content, content | {"constraint": {"type": "graphic", "edges": [[0, 1], [1, 2], [0, 2]]}}):
        found = cg.evaluate(model, other)
        assert (found.exact, found.value) == (True, pytest.approx(BruteForce(other).opt(), abs=0.06 * times))


@pytest.mark.heavy
def test_the_constraints_own_charge_is_not_taken_for_part_of_a_value():
    charge = cg.SetCost(lambda chosen: {(0,): 3.0, (1,): 0.0, (2,): 1.0}.get(tuple(chosen), np.inf))
    instance = cg.Instance(cg.Instance.from_dict(instance_of()).alternatives, charge)
    model = cg.LocalQ(scaled(count=256, instance=instance), 0, effort=3, batch_size=128, width=16).learn(40_000)
    for policy in (model, lambda observation, mask: model.predict(observation, action_masks=mask)[0]):
        assert cg.evaluate(policy, instance).value == pytest.approx(cg.solve(instance).value, abs=0.06)


SMALL_IDS = ["Mixed", "MDP", "ShortestPath", "Matching", "SetCover", "FacilityLocation", "SpanningTree", "WS-Hard"]


@pytest.mark.parametrize("name", SMALL_IDS)
@pytest.mark.sweep(3)
def test_predict_plays_legally_and_as_the_model_is_scored(name):
    env_id, options = f"CICS-{name}-v0", {} if "Hard" in name else {"n": 3, "pool_size": 10}
    model = cg.LocalQ(scaled(env_id, **options), 0, **QUICK).learn(1_000)
    batched = cg.adapt(lambda observations, masks: model.predict(observations, action_masks=masks)[0], batched=True)
    own, stepped = (cg.score(each, env_id, instances=3, **options) for each in (model, batched))
    assert (own.exact, stepped.exact, "illegal" in str(stepped)) == (True, True, False)
    assert own.value == pytest.approx(stepped.value, rel=1e-6)


def test_it_takes_a_constraint_of_ones_own(monkeypatch):
    monkeypatch.setattr("cics_gym.register_constraint", lambda kind: kind)
    knapsack = runpy.run_path(str(samples.ROOT / "examples" / "extending" / "own_constraint.py"))["Knapsack"]
    options = {"n": 3, "pool_size": 10, "constraint": knapsack([1, 1, 2], 2)}
    model = cg.LocalQ(scaled("CICS-PBOI-v0", **options), 0, **QUICK).learn(1_000)
    instance = cg.instance_set("CICS-PBOI-v0", "validation", **options)[0]
    stepped = cg.evaluate(lambda observation, mask: model.predict(observation, action_masks=mask)[0], instance)
    assert (stepped.illegal, stepped.value) == (0, pytest.approx(cg.evaluate(model, instance).value))


def test_a_seed_repeats_a_run_and_a_saved_model_plays_the_same_and_learns_on(tmp_path):
    content = instance_of()
    model, twin = (cg.LocalQ(scaled(instance=content), 3, **QUICK).learn(1_600) for _ in range(2))
    model.save(tmp_path / "model")
    loaded = cg.LocalQ.load(tmp_path / "model")
    for other in (twin, loaded):
        torch.testing.assert_close(other.policy.state_dict(), model.policy.state_dict(), rtol=0, atol=0)
    assert cg.evaluate(loaded, content) == cg.evaluate(model, content)
    resumed = cg.LocalQ.load(tmp_path / "model", scaled(instance=content)).learn(1_600, reset_num_timesteps=False)
    assert (resumed.num_timesteps, resumed._n_updates > model._n_updates, resumed.batch_size) == (3_200, True, 32)
    assert not torch.equal(resumed.policy.network.first.weight, model.policy.network.first.weight)
    assert len(model.plot_curves(content).axes) == 3


def test_callbacks_and_the_logger_work_in_a_single_environment(tmp_path):
    def make():
        return gym.make("CICS-v0", instance=instance_of(), reward="scaled", max_episode_steps=3)

    model = cg.LocalQ(make(), 0, **QUICK)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    callback = MaskableEvalCallback(Monitor(make()), eval_freq=200, verbose=0)
    model.learn(400, callback).logger.close()
    assert {"train/loss", "eval/mean_reward"} <= set((tmp_path / "progress.csv").read_text().split("\n")[0].split(","))
    assert -3 < callback.best_mean_reward < 0


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: cg.LocalQ(cg.SB3VecEnv("CICS-v0", instance=instance_of())), "env: .*reward='scaled'"),
        (lambda: cg.LocalQ(VecNormalize(scaled(instance=instance_of()))), "env: .*leave out VecNormalize"),
        (lambda: cg.LocalQ(scaled("CICS-LearnerChoice-v0")), "env: plays recorded cases"),
        (lambda: cg.LocalQ(gym.make("CartPole-v1")), "env: expected a cics-gym environment"),
        (lambda: cg.LocalQ("CICS-PBPI-v0"), "env: expected an environment"),
        (lambda: cg.LocalQ(scaled(instance=instance_of()), gamma=0.9), "gamma"),
        (lambda: cg.LocalQ(scaled(instance=instance_of()), target_rate=2), "target_rate"),
        (lambda: cg.LocalQ(env := scaled(instance=instance_of())).predict(env.reset()), "action_masks"),
        (lambda: cg.LocalQ(scaled(instance=instance_of())).predict(np.ones(5), action_masks=[1]), "observation"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(cg.CICSError, match=cause):
        make()


def test_the_defaults_are_the_recipes():
    model, recipe = cg.LocalQ(scaled(instance=instance_of())), load_recipe("local-q")
    assert recipe.phases == {"local_q": LocalQLearning()}
    own = {
        name: each for name, each in recipe.phases["local_q"].to_dict().items() if name not in ("steps", "environments")
    }
    assert own == {name: getattr(model, name) for name in own}
    assert (recipe.network.width, recipe.network.layers) == (
        model.policy_kwargs["width"],
        model.policy_kwargs["layers"],
    )


# The imitating agents also trained on the Hard sets, whose costs vary far more.
@pytest.mark.parametrize(("name", "factor"), [("pretrained", 50), ("pretrained-0.1", 50), ("pretrained-rl", 4)])
def test_a_shipped_agent_warns_outside_its_training(name, factor):
    shifts = {"cost.* higher": {"cost_scale": factor}, "cost.* lower": {"cost_scale": 1 / factor}, "number": {"n": 16}}
    for cause, options in shifts.items():
        instance = cg.instance_set("CICS-PBPI-v0", "validation", **options)[0]
        with pytest.warns(cg.CICSWarning, match=f"{name}: .*outside what the agent was trained on.*{cause}"):
            cg.evaluate(name, instance, budget=0, episodes=2)


@pytest.mark.heavy
def test_pretrained_local_warns_only_past_its_cost_scales():
    def play(**options):
        cg.evaluate(
            "pretrained-local", cg.instance_set("CICS-PBPI-v0", "validation", **options)[0], budget=0, episodes=2
        )

    play(cost_scale=4), play(cost_scale=0.25, n=16, constraint="linear")
    with pytest.warns(cg.CICSWarning, match="cost of an inspection is lower"):
        play(cost_scale=0.02)
