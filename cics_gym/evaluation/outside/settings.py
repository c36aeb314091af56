"""Which environment a policy is scored in, when the user names one and when they do not."""

import dataclasses
import re
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from cics_gym.envs.engine.arrays import engine_tables
from cics_gym.envs.env import CICSEnv
from cics_gym.envs.layers import (
    RECORDERS,
    REWARD_SHAPERS,
    SPECTATORS,
    first_path,
    is_bare_env,
    is_transparent,
    library_name,
)
from cics_gym.envs.observations.layout import LIMIT, OBSERVATIONS, Layout, could_be_bare
from cics_gym.envs.observations.observer import Observer
from cics_gym.envs.replay.observer import case_layout, is_for_cases
from cics_gym.errors import CICSError, located
from cics_gym.model import fields
from cics_gym.model.cases import Cases
from cics_gym.model.families.pandora import PandoraBox
from cics_gym.model.game import Game
from cics_gym.model.instance import Instance
from cics_gym.problems.catalogue import RECORDED
from cics_gym.problems.hard import hard_problem_of
from cics_gym.problems.instance_sets import known_id, make_problem
from cics_gym.problems.origins import origin_of
from cics_gym.problems.problem import Listed

PASS_ENV = "pass the environment that it was trained on, as env= or through cics_gym.adapt"


class Setting(NamedTuple):
    env: Any  # None stands for an environment with no wrappers
    layout: Layout


def bare_env() -> CICSEnv:
    """One to borrow, whose own instance is never played."""
    return CICSEnv(instance=Instance([PandoraBox([0], [1], 0)]))


def setting_for(model: Any, env: Any, instance: Instance, task_layout: Layout | None) -> Setting:
    """The environment that was given, or else the model's own, or else the task's, or else the instance's."""
    env = _own_env(model) if env is None else env
    if isinstance(env, str):
        setting: Setting | None = Setting(None, engine_tables(make_problem(env).source, "raw")[1])
    else:
        setting = None if env is None else _in_this_process(env)
    if hasattr(model, "layout_for") and (setting is None or not _alters_anything(setting.env)):
        return Setting(None, model.layout_on(instance) if hasattr(model, "layout_on") else model.layout_for(instance.n))
    if setting is not None:
        with located("policy: the observations of its environment do not fit this instance"):
            Observer(Game(instance), layout=setting.layout)
        return setting
    if hasattr(model, "observation_space") and hasattr(model, "action_space"):
        return Setting(None, _layout_from_spaces(model, instance, task_layout))
    return Setting(None, task_layout or _natural_layout(instance))


def setting_on_cases(model: Any, env: Any, train: Cases) -> Setting:
    """The same for recorded cases: the environment that was given, or else the model's own, or else a bare one."""
    env = _own_env(model) if env is None else env
    layouts = [case_layout(train, observation) for observation in OBSERVATIONS]
    if env is None or isinstance(env, str):
        if env is not None:
            fields.choice(known_id(env), "env", RECORDED)
        return Setting(None, _case_layout_for(model, layouts))
    setting = _in_this_process(env)
    if not is_for_cases(setting.layout):
        raise CICSError("env: plays instances, whose observations differ from those of cases; use CICS-Replay-v0")
    if setting.layout not in layouts:
        raise CICSError(
            f"env: has {setting.layout.n} alternatives and the objective {setting.layout.objective}, "
            f"but the cases have {train.n} and {train.objective}"
        )
    return setting if _alters_anything(setting.env) else Setting(None, setting.layout)


def _case_layout_for(model: Any, layouts: Sequence[Layout]) -> Layout:
    """The one that a model's spaces fit. A policy without any gets the first."""
    if hasattr(model, "layout_for"):
        return layouts[OBSERVATIONS.index(model.layout.observation)]
    if not (hasattr(model, "observation_space") and hasattr(model, "action_space")):
        return layouts[0]
    shape, actions = getattr(model.observation_space, "shape", None), int(getattr(model.action_space, "n", 0))
    for layout in layouts:
        if (shape, actions) == ((layout.size,), layout.actions):
            _check_unwrapped(model, layout)
            return layout
    raise CICSError(f"policy: its observation shape {shape} and {actions} actions do not fit these cases; {PASS_ENV}")


def _natural_layout(instance: Instance, observation: str = "raw") -> Layout:
    """That of the environment that the instance came from, and failing that, of `CICS-v0` on the instance alone."""
    problem = origin_of(instance) or hard_problem_of(instance) or Listed([instance])
    return engine_tables(problem.source, observation)[1]


def _own_env(model: Any) -> Any:
    """The environment that an SB3 model holds, unless it is closed and its wrappers are known not to matter."""
    env = model.get_env() if hasattr(model, "get_env") and hasattr(model, "observation_space") else None
    innermost = first_path(env)[-1]
    is_gone = library_name(innermost) == "SubprocVecEnv" and innermost.closed
    return None if is_gone and not _alters_anything(env) else env


def _alters_anything(env: Any) -> bool:
    return not all(map(is_transparent, first_path(env)[:-1]))


def _in_this_process(env: Any) -> Setting:
    """Sub-environments in other processes cannot be borrowed, so equal ones are made here."""
    *wrappers, innermost = first_path(env)
    if is_bare_env(innermost):
        return Setting(env, innermost.engine.layout)
    if library_name(innermost) == "AsyncVectorEnv":
        local: Any = gymnasium.vector.SyncVectorEnv(innermost.env_fns)
        layout = _in_this_process(local).layout
    elif library_name(innermost) == "SubprocVecEnv":
        local, layout = _local_twin(innermost)
    else:
        raise CICSError(f"env: expected a cics-gym environment or its ID, got {type(innermost).__name__}")
    for wrapper in reversed(wrappers):
        twin = object.__new__(type(wrapper))
        vars(twin).update(vars(wrapper), **{"venv" if "venv" in vars(wrapper) else "env": local})
        local = twin
    return Setting(local, layout)


def _local_twin(remote: Any) -> tuple[Any, Layout]:
    advice = "pass a DummyVecEnv with the same wrappers"
    if remote.closed:
        raise CICSError(f"env: this SubprocVecEnv is closed; {advice}")
    names = re.findall(r"<(\w+)", remote.env_method("__str__", indices=0)[0].partition("<CICSEnv")[0])
    if hidden := [name for name in names if name not in (*RECORDERS, *SPECTATORS, *REWARD_SHAPERS)]:
        raise CICSError(f"env: the wrapper {hidden[0]} runs in another process, where we cannot apply it; {advice}")

    def twin() -> CICSEnv:
        env = bare_env()
        env.observation_space, env.action_space = remote.observation_space, remote.action_space
        return env

    local = sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv([twin] * remote.num_envs)
    return local, remote.get_attr("layout", 0)[0]


def _layout_from_spaces(model: Any, instance: Instance, task_layout: Layout | None) -> Layout:
    """Tell from a model's spaces which observation it was trained on, and for how many alternatives."""
    space, actions = model.observation_space, int(getattr(model.action_space, "n", 0))
    shape = getattr(space, "shape", None)
    for observation in (None, *OBSERVATIONS) if task_layout else OBSERVATIONS:
        own = _natural_layout(instance, observation) if observation else task_layout
        assert own is not None
        layout = dataclasses.replace(own, n=max(instance.n, (actions - 1) // (own.slots + 1)))
        if (shape, actions) == ((layout.size,), layout.actions):
            _check_unwrapped(model, layout)
            return layout
    raise CICSError(f"policy: its observation shape {shape} and {actions} actions do not fit this instance; {PASS_ENV}")


def _check_unwrapped(model: Any, layout: Layout) -> None:
    """An SB3 model remembers its last observation, even in a file, and that shows whether a wrapper changed it."""
    last = getattr(model, "_last_obs", None)
    is_sb3 = hasattr(model, "_last_obs")
    other_bounds = is_sb3 and not np.all(model.observation_space.high == LIMIT)
    if other_bounds or (isinstance(last, np.ndarray) and not could_be_bare(last, layout)):
        raise CICSError(
            f"policy: it was trained on observations that a wrapper such as VecNormalize changed; {PASS_ENV}"
        )
