"""Kinds of wrapper and of policy that people write. `cics-gym benchmark --agent` imports any pair of them from here."""

import copy
import functools
import itertools
import threading
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from gymnasium import wrappers
from owners_loop import bare
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.monitor import Monitor

import cics_gym as cg

ACTIONS, VALUE = 7, 3
NOT_THE_FIRST = np.arange(ACTIONS) > 1
ONLY_THE_SECOND = np.arange(ACTIONS) // 2 == 1


class History(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.taken = []

    def reset(self, **arguments):
        self.taken.clear()
        return super().reset(**arguments)

    def step(self, action):
        self.taken.append(action)
        return super().step(action)


class Counts(gym.Wrapper):
    """It keeps an array, which a method of its own changes in place, and it has slots."""

    __slots__ = ("step_size",)

    def __init__(self, env):
        super().__init__(env)
        self.visits, self.step_size = np.zeros(ACTIONS, int), 1

    def reset(self, **arguments):
        self._note(slice(None), 0)
        return super().reset(**arguments)

    def step(self, action):
        self._note(action, self.step_size)
        return super().step(action)

    def _note(self, which, count):
        self.visits[which] = count


class MaskInInfo(gym.Wrapper):
    def reset(self, **arguments):
        observation, info = super().reset(**arguments)
        return observation, info | {"action_mask": info["action_mask"] * NOT_THE_FIRST}

    def step(self, action):
        *others, info = super().step(action)
        return *others, info | {"action_mask": info["action_mask"] * NOT_THE_FIRST}


class Reversed(gym.ActionWrapper):
    def action(self, action):
        return ACTIONS - 1 - action

    def action_masks(self):
        return self.unwrapped.action_masks()[::-1].copy()


class OpensFirst(gym.Wrapper):
    def reset(self, **arguments):
        super().reset(**arguments)
        observation, *_, info = super().step(0)
        return observation, info


class AlwaysTheSame(gym.Wrapper):
    def reset(self, **_):
        is_replay = "Replay" in self.spec.id
        return super().reset(seed=3, options={"case": 1} if is_replay else None)


class ShowsLength(gym.ObservationWrapper):
    """It reads the recorder inside it."""

    def __init__(self, env):
        super().__init__(wrappers.RecordEpisodeStatistics(env))

    def observation(self, observation):
        return observation * (-1) ** self.env.episode_lengths


class Locked(gym.ObservationWrapper):
    """It cannot be copied."""

    def __init__(self, env):
        super().__init__(env)
        self.guarded = {"lock": threading.Lock(), "inner": env}

    def observation(self, observation):
        return observation * (-1) ** sum(map(bool, self.guarded["inner"].unwrapped.state))


def normalised(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.mean[:], env.obs_rms.var[:], env.update_running_mean = 0.3, 0.1, False
    return env


WRAPPERS = {
    "plain": lambda env: env,
    "history": History,
    "counts": Counts,
    "statistics": wrappers.RecordEpisodeStatistics,
    "monitor": lambda env: Monitor(wrappers.TransformReward(env, abs)),
    "negated": lambda env: wrappers.TransformObservation(env, np.negative, None),
    "closure": lambda env: wrappers.TransformObservation(env, lambda x: x - env.unwrapped.action_masks()[0], None),
    "normalised": normalised,
    "stacked": lambda env: wrappers.FrameStackObservation(env, 2),
    "dict": cg.MaskInObservation,
    "masker": lambda env: ActionMasker(env, lambda inner: inner.unwrapped.action_masks() & NOT_THE_FIRST),
    "one_box": lambda env: ActionMasker(env, lambda inner: inner.unwrapped.action_masks() & ONLY_THE_SECOND),
    "mask_in_info": MaskInInfo,
    "reversed": Reversed,
    "opens_first": OpensFirst,
    "same_episode": AlwaysTheSame,
    "shows_length": ShowsLength,
    "locked": Locked,
    "step_limit": lambda env: wrappers.TimeLimit(env, 1),
}


class Kind(NamedTuple):
    policy: Any  # as it is handed to the package
    act: Any = None  # as its owner calls it, if that is different
    reset: Any = None
    is_random: bool = False
    names_env: bool = True


def flat(observation):
    return np.ravel(observation["observations"] if isinstance(observation, dict) else observation)


@functools.cache
def weights(size):
    return np.cos(np.arange(size * ACTIONS) ** 2.0).reshape(size, ACTIONS).astype(np.float32)


def scores(observation):
    return np.sin(3 * flat(observation) @ weights(len(flat(observation))))


def best(numbers, mask):
    return int(np.where(mask, numbers, -np.inf).argmax())


def greedy(observation, mask):
    return best(scores(observation), mask)


def nth_legal(n, mask):
    return int(np.flatnonzero(mask)[n % mask.sum()])


def chances(env):
    def policy(observation, mask):
        return mask * (2 + scores(observation)) / (mask * (2 + scores(observation))).sum()

    rng = np.random.default_rng(0)
    return Kind(policy, lambda *seen: rng.choice(ACTIONS, p=policy(*seen).astype(np.float32)), is_random=True)


def batched(env):
    def policy(observations, masks):
        rows = observations["observations"] if isinstance(observations, dict) else observations
        return np.array([greedy(*pair) for pair in zip(rows, masks, strict=True)])

    return Kind(cg.adapt(policy, batched=True), greedy)


class Recurrent:
    def predict(self, observation, state=None, action_masks=None):
        state = scores(observation) - (0 if state is None else 2 * state)
        return best(state, action_masks), state


def recurrent(env):
    memory = []

    def act(observation, mask):
        action, memory[:] = (pair := Recurrent().predict(observation, (memory or [None])[0], mask))[0], pair[1:]
        return action

    return Kind(Recurrent(), act, memory.clear)


class Counting:
    """It holds its training environment, and never looks at it while it plays."""

    def __init__(self, env):
        self.env, self.steps = env, 0

    def learn(self):
        self.env.reset(), self.env.step(0)

    def reset(self):
        self.steps = 0

    def __call__(self, observation, mask):
        self.steps += 1
        return nth_legal(self.steps**2, mask)


def counting(env):
    return Kind(policy := Counting(env), reset=policy.reset)


def cycling(env):
    """Its plan has three steps, as each of its episodes has, and it is never told that one begins."""
    plan = itertools.cycle([2, 4, 5])
    return Kind(lambda _, mask: ACTIONS - 1 - next(plan) if isinstance(env, Reversed) else next(plan))


def alternating(env):
    class Alternating:
        episodes = 0

        def reset(self):
            self.episodes += 1

        def __call__(self, observation, mask):
            return best((-1) ** self.episodes * scores(observation), mask)

    return Kind(policy := Alternating(), reset=policy.reset, is_random=True)


class Logits(torch.nn.Module):
    def __init__(self, size):
        super().__init__()
        self.weights = torch.nn.Parameter(torch.tensor(weights(size)))

    def forward(self, x, mask):
        return torch.sin(3 * x.flatten(1) @ self.weights).masked_fill(~mask, -1e9)


class Unmasked(Logits):
    def forward(self, x):
        return torch.sin(3 * x.flatten(1) @ self.weights)


class Softmax(Logits):
    def forward(self, x, mask):
        x, mask = torch.as_tensor(x, dtype=torch.float32), torch.as_tensor(mask)
        return torch.sin(3 * x.reshape(*mask.shape[:-1], -1) @ self.weights).masked_fill(~mask, -1e9).softmax(-1)


class Distribution(Softmax):
    def forward(self, x, mask):
        return torch.distributions.Categorical(super().forward(x, mask))


class OneAtATime(Logits):
    def forward(self, x, mask):
        return torch.sin(3 * x.flatten() @ self.weights).masked_fill(~mask, -1e9).softmax(0)


class OnArrays(Logits):
    def forward(self, x, mask):
        return torch.tensor(scores(x.copy())).softmax(0) * torch.from_numpy(mask)


class HiddenState(Logits):
    """It takes batches, but its memory is that of one episode."""

    def reset(self):
        self.memory = 0

    def forward(self, x, mask):
        self.memory = torch.sin(3 * x.flatten(1) @ self.weights).mean(0) - 2 * self.memory
        return self.memory.expand_as(mask).masked_fill(~mask, -1e9)


def hidden_state(env):
    network = HiddenState(len(flat(env.observation_space.sample())))

    def act(observation, mask):
        return int(network(torch.tensor(observation)[None], torch.tensor(mask)[None]).argmax())

    return Kind(network, act, network.reset)


def module(kind, change=lambda network, example: network):
    def make(env):
        size = len(flat(env.observation_space.sample()))
        with warnings.catch_warnings(action="ignore"):  # torch has deprecated TorchScript
            return Kind(change(kind(size), (torch.zeros(1, size), torch.ones(1, ACTIONS, dtype=torch.bool))), greedy)

    return make


def sb3(env):
    model = MaskablePPO("MultiInputPolicy" if env.observation_space.shape is None else "MlpPolicy", env, seed=2)
    return Kind(model, lambda observation, mask: model.predict(observation, action_masks=mask, deterministic=True)[0])


def layer_with(name, env):
    while isinstance(env, gym.Wrapper) and name not in vars(env):
        env = env.env
    return env if name in vars(env) else None


def holds_the_list(env):
    taken = getattr(layer_with("taken", env), "taken", [])
    return Kind(lambda _, mask: nth_legal(2 * len(taken) + 1, mask))


def reads_length(env):
    recorder = layer_with("length_queue", env)
    return Kind(lambda _, mask: nth_legal(recorder.episode_lengths + 1 if recorder else 0, mask))


def reads_state(env):
    return Kind(lambda _, mask: nth_legal(sum(env.unwrapped.state), mask))


def reads_through_a_module(env):
    shared = types.ModuleType("shared")
    shared.world = env
    return Kind(lambda _, mask: nth_legal(sum(shared.world.unwrapped.state) + 1, mask))


def reads_q_values(env):
    q_values = cg.fitted_q_values if "Replay" in env.spec.id else cg.optimal_q_values
    return Kind(lambda _, mask: best(q_values(env.unwrapped)[:: -1 if isinstance(env, Reversed) else 1], mask))


def reads_names(env):
    return Kind(lambda _, mask: nth_legal(env.unwrapped.encode_action(1, "open") + env.unwrapped.instance.n, mask))


def plans_in_copies(env):
    """It tries each move in a copy, and so sees what a box holds before it pays."""

    def worth(action):
        try:
            twin = copy.deepcopy(env)
        except TypeError:  # it holds a lock
            twin = copy.deepcopy(env.unwrapped)
        _, _, done, _, _ = twin.step(action)
        return 0 if done else -twin.unwrapped.state[box_of(action)] - action / 100

    def box_of(action):
        return (ACTIONS - 1 - action if isinstance(env, Reversed) else action) // 2

    return Kind(lambda _, mask: max(np.flatnonzero(mask), key=worth))


def plans_in_a_pool(env):
    planner = plans_in_copies(env).policy

    def policy(*seen):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(planner, *seen).result()

    return Kind(policy)


def reads_counts(env):
    return Kind(lambda _, mask: nth_legal(env.visits.sum() + 1, mask))


def has_a_simulator(env):
    template = History(bare(False))

    def policy(observation, mask):
        simulator = copy.deepcopy(template)
        simulator.reset(seed=0), simulator.step(0)
        return nth_legal(len(simulator.taken) + simulator.unwrapped.state[0], mask)

    return Kind(policy)


def agent(name, in_a_function):
    def make(env):
        baseline = cg.make_agent(name, env, seed=0)

        def act(observation, mask):
            return baseline.predict(observation, action_masks=mask)[0]

        return Kind(act if in_a_function else baseline, act, is_random=name == "random", names_env=in_a_function)

    return make


POLICIES = {
    "function": lambda env: Kind(greedy),
    "chances": chances,
    "batched": batched,
    "recurrent": recurrent,
    "counting": counting,
    "bound_method": lambda env: (kind := counting(env))._replace(policy=kind.policy.__call__),
    "hidden_state": hidden_state,
    "plans_in_a_pool": plans_in_a_pool,
    "reads_counts": reads_counts,
    "forgot_counts": lambda env: reads_counts(env)._replace(names_env=False),
    "cycling": cycling,
    "alternating": alternating,
    "logits": module(Logits),
    "softmax": module(Softmax),
    "categorical": module(Distribution),
    "one_at_a_time": module(OneAtATime),
    "on_arrays": module(OnArrays),
    "traced": module(Unmasked, lambda network, example: torch.jit.trace(network, example[:1])),
    "scripted": module(Logits, lambda network, _: torch.jit.script(network)),
    "compiled": module(Logits, lambda network, _: torch.compile(network, backend="eager", dynamic=True)),
    "parallel": module(Softmax, lambda network, _: torch.nn.DataParallel(network)),
    "sb3": sb3,
    "sb3_in_function": lambda env: Kind(sb3(env).act),
    "holds_the_list": holds_the_list,
    "reads_length": reads_length,
    "reads_state": reads_state,
    "reads_through_a_module": reads_through_a_module,
    "reads_q_values": reads_q_values,
    "reads_names": reads_names,
    "plans_in_copies": plans_in_copies,
    "has_a_simulator": has_a_simulator,
    "samples_space": lambda env: Kind(lambda _, mask: env.action_space.sample(mask.astype(np.int8)), is_random=True),
    "global_coin": lambda env: Kind(lambda _, mask: np.random.choice(np.flatnonzero(mask)), is_random=True),  # noqa: NPY002
    "random_agent": agent("random", False),
    "index_agent_in_function": agent("index", True),
    "forgot_env": lambda env: (env.reset(seed=0), reads_q_values(env)._replace(names_env=False))[1],
}


def make_pair(policy, wrapper, on_cases):
    """The policy, and the `env` that its owner passes."""
    env = WRAPPERS[wrapper](bare(on_cases))
    kind = POLICIES[policy](env)
    return kind.policy, env if kind.names_env else None


@functools.cache
def __getattr__(name):
    """Such as `function__stacked__instance`."""
    if name.count("__") != 2 or name.startswith("_"):
        raise AttributeError(name)
    *pair, world = name.split("__")
    policy, env = make_pair(*pair, world == "cases")
    return cg.adapt(policy.policy, env=env, batched=True) if hasattr(policy, "batched") else cg.adapt(policy, env=env)
