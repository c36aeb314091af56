"""Scoring only calls the user's objects, and leaves alone all that the policy does not use."""

import copy
import dataclasses
import gc
import pickle
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
import torch
from brute_force import BruteForce
from outside_kinds import History, greedy, nth_legal
from owners_loop import COSTS, INSTANCE, ROWS, bare
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import cics_gym as cg

PB = cg.instance_set("CICS-PB-v0", "validation", n=3)[1]
OPT = BruteForce(INSTANCE).opt()


def test_a_policy_that_holds_a_wrappers_list_pays_for_one_box_and_its_mean():
    env = History(gym.make("CICS-v0", instance=PB))
    taken, box = env.taken, PB.alternatives[0]
    found = cg.evaluate(lambda *_: 1 if taken else 0, PB, env=env, episodes=500)
    assert found.value == pytest.approx(box.cost + np.dot(box.values, box.probs), abs=4 * found.stderr)
    assert found.stderr < 0.1, "0.2.0 was out by 0.67"
    assert "reads what History keeps" in found.note


def test_a_wrapper_of_an_environment_that_is_not_played_is_not_read_in_vain():
    env = gym.wrappers.RecordEpisodeStatistics(bare(False))
    with pytest.raises(cg.CICSError, match=r"reads the RecordEpisodeStatistics of .* env="):
        cg.evaluate(lambda _, mask: nth_legal(env.episode_lengths, mask), INSTANCE)
    remote = SubprocVecEnv([lambda: bare(False)], "fork")
    remote.reset()
    with pytest.raises(cg.CICSError, match=r"reads a SubprocVecEnv .* DummyVecEnv"):
        cg.evaluate(lambda _, mask: nth_legal(sum(remote.get_attr("state")[0]), mask), INSTANCE, env=remote)
    remote.close()


def test_another_environment_may_be_asked_for_what_is_the_same_in_both():
    env = bare(False)
    env.reset(seed=0)

    def policy(_, mask):
        return nth_legal(env.unwrapped.instance.n + env.unwrapped.encode_action(1, "open") + env.action_space.n, mask)

    assert cg.evaluate(policy, INSTANCE) == cg.evaluate(lambda _, mask: nth_legal(12, mask), INSTANCE)
    with pytest.raises(cg.CICSError, match="not the one being played"):
        cg.evaluate(policy, PB)


def test_a_refusal_is_not_lost_in_a_policy_that_catches_everything():
    env = bare(False)
    env.reset(seed=0)

    def careful(_, mask):
        try:
            return cg.optimal_q_values(env).argmax()
        except Exception:
            return mask.argmax()

    with pytest.raises(cg.CICSError, match="not the one being played"):
        cg.evaluate(careful, INSTANCE)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make_vec("CICS-v0", 3, instance=INSTANCE),
        lambda: gym.make_vec("CICS-v0", 3, "sync", instance=INSTANCE, vector_kwargs={"autoreset_mode": "Disabled"}),
        lambda: cg.SB3VecEnv("CICS-v0", 3, instance=INSTANCE),
        lambda: DummyVecEnv([lambda: Monitor(bare(False))] * 3),
    ],
)
def test_a_policy_that_reads_a_vector_environment_gets_all_its_rows(make):
    env = make()
    policy = cg.adapt(lambda *_: cg.optimal_q_values(env).argmax(axis=1), env=env, batched=True)
    assert cg.evaluate(policy, INSTANCE, episodes=20).value == pytest.approx(OPT)


def test_the_environment_that_a_policy_reads_goes_on_with_its_episode(tmp_path):
    env, twin = Monitor(bare(False), str(tmp_path / "log"), allow_early_resets=False), bare(False)
    for each in (env, twin):
        each.reset(seed=5), each.step(0)
    cg.evaluate(lambda *_: cg.optimal_q_values(env).argmax(), INSTANCE, env=env, episodes=5)
    assert (tmp_path / "log.monitor.csv").read_text().count("\n") == 2
    for action in (2, 4, 5):
        np.testing.assert_equal(env.step(action)[:3], twin.step(action)[:3])
    np.testing.assert_equal(env.reset()[0], twin.reset()[0])
    env.close()


def test_scoring_in_a_training_callback_changes_nothing_in_the_training():
    class Scoring(BaseCallback):
        def act(self, observation, mask):
            return self.model.predict(observation, action_masks=mask, deterministic=True)[0]

        def _on_step(self):
            if self.n_calls % 15 == 0:
                assert cg.evaluate(self.model, INSTANCE).exact
                assert cg.evaluate(self.act, INSTANCE, env=self.training_env).exact
                cg.evaluate(self.model, INSTANCE, deterministic=False, budget=0, episodes=4)
            return True

    def trained(callback):
        env = VecNormalize(DummyVecEnv([lambda: Monitor(History(bare(False)))] * 2))
        model = MaskablePPO("MlpPolicy", env, n_steps=16, batch_size=32, n_epochs=1, seed=0).learn(64, callback)
        weights = [each.detach().numpy() for each in model.policy.parameters()]
        return weights, env.obs_rms.mean, env.env_method("get_episode_rewards"), env.get_attr("taken")

    np.testing.assert_equal(trained(Scoring()), trained(None))


LOG = []


def test_a_policys_own_log_is_kept():
    calls = iter(range(10**6))

    def logging(observation, mask):
        LOG.append(next(calls))
        return nth_legal(len(LOG), mask)

    cg.evaluate(logging, INSTANCE, episodes=20)
    assert list(range(next(calls))) == LOG


def test_memory_that_our_questions_upset_for_good_is_refused():
    class Touchy:
        """It sulks for ever once an episode begins before the last has ended."""

        is_playing = sulks = False

        def __call__(self, observation, mask):
            self.sulks |= self.is_playing and mask[0]
            self.is_playing = bool(mask[0])
            return 0 if mask[0] else 2 if self.sulks and mask[2] else 1

    with pytest.raises(cg.CICSError, match=r"keeps memory from one episode to the next.* budget=0"):
        cg.evaluate(Touchy(), INSTANCE)
    sampled = cg.evaluate(Touchy(), INSTANCE, budget=0, episodes=200)
    assert sampled.value == pytest.approx(0.5 + 5, abs=4 * sampled.stderr)


@pytest.mark.parametrize("budget", [0, 1000])
def test_another_threads_random_numbers_are_left_alone(budget):
    drawn, wanted, given = [], threading.Semaphore(0), threading.Semaphore(0)

    def serve():
        for _ in range(3):
            wanted.acquire()
            drawn.append(np.random.rand())  # noqa: NPY002
            given.release()

    calls = iter(range(10**6))

    def policy(observation, mask):
        if next(calls) in (0, 30):
            wanted.release(), given.acquire()
        return greedy(observation, mask)

    np.random.seed(7)  # noqa: NPY002
    (thread := threading.Thread(target=serve, daemon=True)).start()
    cg.evaluate(policy, INSTANCE, budget=budget, episodes=50)
    wanted.release(3), thread.join()
    assert drawn == np.random.RandomState(7).rand(3).tolist()


@pytest.mark.parametrize("with_a_thread", [False, True])
@pytest.mark.parametrize("source", ["space", "env", "torch"])
def test_the_seed_fixes_a_random_policy(source, with_a_thread):
    env, stop = bare(False), threading.Event()
    coins = {
        "space": lambda mask: env.action_space.sample(mask.astype(np.int8)),
        "env": lambda mask: env.np_random.choice(np.flatnonzero(mask)),
        "torch": lambda mask: torch.distributions.Categorical(torch.tensor(mask).float()).sample(),
    }[source]
    threading.Thread(target=stop.wait if with_a_thread else None, daemon=True).start()

    def scores(seed):
        cases = cg.Cases(ROWS, COSTS)
        torch.rand(1)
        on_cases = [cg.backtest(lambda _, mask: coins(mask), cases, cases, seed=seed)] if source != "env" else []
        return cg.evaluate(lambda _, mask: coins(mask), INSTANCE, env=env, episodes=20, seed=seed), on_cases

    try:
        assert scores(1) == scores(1) != scores(2)
    finally:
        stop.set()


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_of_an_instance_is_laid_out_as_the_original(clone):
    env, shapes = gym.make("CICS-Mixed-v0", n=2, pool_size=20), set()
    env.reset(seed=0)

    def spy(observation, mask):
        shapes.add(observation.shape)
        return mask.argmax()

    for instance in (env.unwrapped.instance, cg.instance_set("CICS-Mixed-v0", "validation", n=2, pool_size=20)[0]):
        cg.evaluate(spy, clone(instance))
    assert shapes == {env.observation_space.shape}
    indexed = gym.make("CICS-Mixed-v0", n=2, pool_size=20, observation="index")
    model = MaskablePPO("MlpPolicy", indexed, seed=0)
    model.env = None
    instance = clone(env.unwrapped.instance)
    assert cg.evaluate(model, instance) == cg.evaluate(model, instance, env=indexed)


@pytest.fixture
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def test_threads_can_share_a_solution(frequent_switches):
    instance = cg.instance_set("CICS-PBPI-v0", "validation", n=5)[0]
    states = np.random.default_rng(0).integers(0, 7, (300, 5)).tolist()
    shared = cg.solve(instance)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(shared.q_values, states))
    alone = cg.solve(instance)
    assert found == [pytest.approx(alone.q_values(each)) for each in states]
    assert pickle.loads(pickle.dumps(shared)).q_values(states[0]) == found[0]


@pytest.mark.parametrize("reads_env", [False, True])
def test_threads_can_score_with_one_environment(reads_env, frequent_switches):
    env = gym.wrappers.NormalizeObservation(bare(False))
    engine = env.unwrapped.engine

    def blind(_, mask):
        time.sleep(0)
        return mask.argmax()

    policy = (lambda *_: cg.optimal_q_values(env).argmax()) if reads_env else blind
    jobs = [lambda each=each: cg.evaluate(policy, each, env=env, episodes=40) for each in (INSTANCE, INSTANCE) * 2]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda job: job().value, jobs))
    assert found == pytest.approx([OPT if reads_env else 5.5] * 4)
    assert (env.unwrapped.engine, env.update_running_mean) == (engine, True)


@dataclasses.dataclass
class Holder:
    env: object
    settings: dict

    def __call__(self, observation, mask):
        return nth_legal(self.env.action_space.n + self.settings["actions"], mask)


@pytest.mark.parametrize("make", [Holder, lambda env, _: lambda *_: cg.optimal_q_values(env).argmax()])
def test_wrappers_that_a_policy_only_looks_through_see_none_of_our_episodes(make):
    class Configured(gym.Wrapper):
        def step(self, action):
            return super().step(action * self.settings["actions"])

    env = gym.wrappers.RecordEpisodeStatistics(history := History(inner := Configured(bare(False))))
    inner.settings = {"actions": 1}
    env.reset(seed=0), env.step(2)
    found = cg.evaluate(make(env, inner.settings), INSTANCE, env=env, episodes=5)
    assert (env.episode_count, env.episode_lengths, history.taken, found.exact) == (0, 1, [2], make is Holder)
    if make is Holder:
        assert cg.evaluate(Holder(env, inner.settings), INSTANCE, env=bare(False)) == found


def test_a_wrapper_that_closes_its_file_as_it_goes_away_is_not_copied(tmp_path):
    class Logging(gym.Wrapper):
        def __del__(self):
            self.file.close()

    env = Logging(bare(False))
    with (tmp_path / "log").open("w") as env.file:
        cg.evaluate(greedy, INSTANCE, env=env)
        gc.collect()
        assert not env.file.closed


def test_a_buffer_that_a_network_replaces_is_put_back():
    class Tracking(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("seen", torch.zeros(()))
            self.register_buffer("order", torch.ones(1).expand(7))

        def forward(self, x):
            self.seen = self.seen + 1
            return self.order.cumsum(0).expand(len(x), 7)

    assert cg.evaluate(network := Tracking(), INSTANCE).value == pytest.approx(1 + 5)
    assert network.seen == 0


def test_an_attribute_that_only_a_reset_creates_is_read_from_the_played_wrapper():
    class Late(gym.Wrapper):
        def reset(self, **arguments):
            self.moves = 0
            return super().reset(**arguments)

        def step(self, action):
            self.moves += 1
            return super().step(action)

    env = Late(bare(False))
    found = cg.evaluate(lambda *_: 2 + env.moves, INSTANCE, env=env, episodes=200)
    assert found.value == pytest.approx(0.25 + 4.5, abs=4 * found.stderr)
