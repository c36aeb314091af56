import dataclasses
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from made_cases import RULES, dependent, stepped_returns, twins
from playing import legal_choice

import cics_gym as cg
from cics_gym.baselines.recorded.rule import Seen
from cics_gym.envs.replay.observer import CaseObserver
from cics_gym.problems.recorded import DataSet, Recorded


def replay(cases, **options):
    return gym.make("CICS-Replay-v0", cases=cases, **options).unwrapped


def column(env, observation, name):
    return observation.reshape(env.layout.n, -1)[:, [each.name for each in env.layout.columns].index(name)]


@pytest.mark.parametrize("observation", ["raw", "index"])
@pytest.mark.parametrize("settings", [{}, {"k": 3}, {"objective": "max", "k": 2, "labels": None, "outcomes": None}])
def test_the_kernel_follows_the_rules(settings, observation):
    cases, rng = dependent(0, **settings), np.random.default_rng(0)
    env, observer = replay(cases, observation=observation), CaseObserver(cases, observation)
    for case in range(len(cases)):
        (shown, info), done = env.reset(options={"case": case}), False
        opened, accepted = np.zeros((2, 1, cases.n), bool)
        while not done:
            seen = Seen.of(cases, [case], opened, accepted)
            np.testing.assert_array_equal(shown, observer.observe(seen)[0])
            np.testing.assert_array_equal(info["action_mask"], seen.legal(cases.objective == "max")[0])
            i, name = env.decode_action(action := legal_choice(rng, info["action_mask"]))
            shown, reward, done, _, info = env.step(action)
            if name != "stop":
                (opened if name == "open" else accepted)[0, i] = True
            assert -reward == (
                0 if name == "stop" else cases.costs[i] if name == "open" else cases.sign * cases.payments[case, i]
            )
            assert done == (name == "stop" or accepted.sum() == cases.k)
            assert shown in env.observation_space


def test_an_observation_counts_the_open_alternatives_that_agree():
    env = replay(cg.Cases([[1, 2, 3, 4]], 1, labels=[["a", "b", "a", "a"]]))
    env.reset()
    *_, (observation, *_) = [env.step(env.encode_action(i, "open")) for i in range(3)]
    assert (4 * column(env, observation, "agreeing")).tolist() == [2, 1, 2, 0]
    assert (4 * column(env, observation, "value")).tolist() == [1, 2, 3, 0]


@pytest.mark.parametrize("reward", ["natural", "advantage"])
@pytest.mark.parametrize("observation", ["raw", "index"])
def test_nothing_shown_depends_on_an_unopened_value_or_on_any_outcome(observation, reward):
    """All cases agree in what their first two alternatives show, and in nothing else."""
    cases = dependent(0)
    values, labels = cases.values.copy(), cases.labels.copy()
    values[:, :2], labels[:, :2] = values[0, :2], 1
    alike = dataclasses.replace(cases, values=values, labels=labels, k=2)
    env, views = replay(alike, observation=observation, reward=reward, render_mode="ansi"), []
    for case in range(len(cases)):
        view = [env.reset(options={"case": case}), env.step(0), env.step(2), env.render(), env.state]
        # Accepting pays the outcome, which the reward alone may then tell.
        views.append([*view, *[(step[0], *step[2:]) for step in (env.step(1), env.step(3))]])
    assert all(data_equivalence(view, views[0], exact=True) for view in views)
    env.reset(options={"case": 0})
    first = env.step(4)
    env.reset(options={"case": 1})
    assert not data_equivalence(env.step(4), first)


def test_changing_every_held_out_value_changes_nothing_that_is_fitted():
    cases = dependent(0, count=300)
    is_training = np.isin(cases.values[:, 0], cases.split().train.values[:, 0])[:, None]
    changes = {name: getattr(cases, name) for name in ("values", "outcomes", "labels")}
    changed = dataclasses.replace(
        cases, **{name: np.where(is_training, x, 100 + 7 * x[::-1]) for name, x in changes.items()}
    )
    assert (changed.values != cases.values).sum() == 120 * cases.n

    def all_that_is_fitted(given):
        env = replay(given, held_out=0.4, observation="index")
        found = [env.reset(seed=0), env.instance.to_dict(), env.step(0), cg.fitted_q_values(env), env.step(0)]
        for name in (*RULES, "myopic"):
            agent = cg.make_agent(name, env)
            found.append(stepped_returns(env, lambda seen, _, agent=agent: agent.predict(seen)[0], 10))
        return found

    assert data_equivalence(all_that_is_fitted(changed), all_that_is_fitted(cases), exact=True)


def test_only_the_training_cases_of_a_file_are_played_and_evenly(tmp_path):
    (path := tmp_path / "table.csv").write_text("A\n" + "".join(f"{3 * at}\n" for at in range(10)))
    options = {"cases": path, "wide": True, "cost": 0}
    env = gym.make_vec("CICS-Replay-v0", 3000, **options)
    env.reset(seed=0)
    env.step(np.zeros(3000, int))
    counts = Counter((-env.step(np.ones(3000, int))[1]).tolist())
    assert sorted(counts) == cg.case_set("CICS-Replay-v0", "train", **options).values[:, 0].tolist()
    assert all(400 < count < 600 for count in counts.values())


def test_several_data_sets_are_as_likely_and_can_be_told_apart():
    env = gym.make_vec("CICS-Cascade-v0", 1000, dataset=["YELP", "FERPLUS"])
    openings, counts = np.unique(env.reset(seed=0)[0], axis=0, return_counts=True)
    alone = [gym.make("CICS-Cascade-v0", dataset=name).reset()[0].tolist() for name in ("YELP", "FERPLUS")]
    assert (openings.tolist(), counts.min() > 430) == (sorted(alone), True)


def test_the_teacher_answers_for_each_data_set_of_a_batch():
    sets = [cg.Cases(rows * 200, 1) for rows in ([[0, 9], [2, 9]], [[9, 0], [9, 4]])]
    env = cg.SB3VecEnv(Recorded([DataSet(each) for each in sets], {}), 40, seed=0)
    prefers_first = env.reset()[:, env.engine.layout.columns.index(("mean_value", True))] < 0.5
    q_values = cg.fitted_q_values(env)
    assert 0 < prefers_first.sum() < 40
    assert q_values.argmax(axis=1).tolist() == np.where(prefers_first, 0, 2).tolist()
    assert q_values.max(axis=1) == pytest.approx(np.where(prefers_first, -2, -3))
    np.testing.assert_array_equal(np.isfinite(q_values), env.action_masks())
    with pytest.raises(cg.CICSError, match="no OPT"):
        cg.optimal_q_values(env)


def test_the_advantage_return_is_minus_the_cost_above_hindsight():
    env = replay(twins(1), reward="advantage")
    agent = cg.make_agent("index", env)
    assert stepped_returns(env, lambda seen, _: agent.predict(seen)[0], 2).tolist() == [0, -1]


def test_an_illegal_action_is_worse_than_any_legal_play_or_raises():
    cases = dependent(0, k=2)
    worst = cases.costs.sum() + np.sort(cases.outcomes, axis=1)[:, -2:].sum(axis=1).max()
    assert (stepped_returns(replay(cases), lambda *_: 0, len(cases)) < -worst).all()
    with pytest.raises(cg.IllegalActionError, match=r"action 1 \(accept alternative 0\) is illegal"):
        stepped_returns(replay(cases, illegal_action="raise"), lambda *_: 1, 1)


def test_a_spec_that_holds_cases_survives_json():
    env = gym.make("CICS-Replay-v0", cases=dependent(0))
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(*[[each.reset(seed=0), each.step(0), each.step(1)] for each in (env, again)], exact=True)
