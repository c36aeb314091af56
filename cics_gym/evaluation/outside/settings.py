"""Choosing the environment that a policy is scored in, whether or not the user names one."""

import dataclasses
import re
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from cics_gym.envs.engine.arrays import engine_tables
from cics_gym.envs.env import CICSEnv
from cics_gym.envs.layers import (
    PASSIVE_WRAPPERS,
    RECORDERS,
    REWARD_WRAPPERS,
    alters_anything,
    first_path,
    is_bare_env,
    library_name,
)
from cics_gym.envs.observations.encoding import with_observation
from cics_gym.envs.observations.layout import LIMIT, OBSERVATIONS, Layout, could_be_bare, observation_kind
from cics_gym.envs.observations.observer import Observer
from cics_gym.errors import CICSError, located
from cics_gym.model.families.pandora import PandoraBox
from cics_gym.model.game import Game
from cics_gym.model.instance import Instance
from cics_gym.problems.hard import hard_problem_of
from cics_gym.problems.instance_sets import make_problem
from cics_gym.problems.origins import origin_of
from cics_gym.problems.problem import Listed
from cics_gym.theory.analysis import Analysis

PASS_ENV = "pass the environment that it was trained on, as env= or through cics_gym.adapt"


class Setting(NamedTuple):
    env: Any  # None stands for an environment with no wrappers
    layout: Layout


def bare_env() -> CICSEnv:
    """Make an environment to pin, whose own instance is never played."""
    return CICSEnv(instance=Instance([PandoraBox([0], [1], 0)]))


def setting_for(model: Any, env: Any, instance: Instance, task_layout: Layout | None) -> Setting:
    """Choose the environment that was given, or else the model's own, or else the task's, or else the instance's."""
    env = env_of(model) if env is None else env
    if isinstance(env, str):
        shown = observation_kind(scramble=task_layout.scramble if task_layout else None)
        setting: Setting | None = Setting(None, engine_tables(make_problem(env).source, shown)[1])
    else:
        setting = None if env is None else in_this_process(env)
    if hasattr(model, "layout_on") and (setting is None or not alters_anything(setting.env)):
        return Setting(None, model.layout_on(instance))
    if setting is not None:
        with located("policy: the observations of its environment do not fit this instance"):
            Observer(Game(instance), layout=setting.layout)
        return setting
    own = task_layout or _natural_layout(instance)
    if has_spaces(model) and (key := getattr(model.observation_space, "scramble", None)) is not None:
        own = _natural_layout(instance, observation_kind(scramble=key))
    if not has_spaces(model):
        return Setting(None, own)
    # Its spaces tell which observation it was trained on, and for how many alternatives.
    n = max(instance.n, (int(getattr(model.action_space, "n", 0)) - 1) // (own.slots + 1))
    layouts = (_natural_layout(instance, each) if each else own for each in (None, *OBSERVATIONS))
    return Setting(None, fitting_layout(model, (dataclasses.replace(each, n=n) for each in layouts), "this instance"))


def check_key(setting: Setting, task_layout: Layout | None) -> None:
    """On a scrambled task, a policy must not bring observations of its own."""
    own = setting.layout.scramble
    if task_layout and task_layout.scramble not in (None, own):
        theirs = "are not scrambled" if own is None else f"have scramble={own}"
        raise CICSError(f"policy: the task has scramble={task_layout.scramble}, but its own observations {theirs}")


def _natural_layout(instance: Instance, observation: str = "raw") -> Layout:
    """Return the layout of the environment that the instance came from, or else of `CICS-v0` on the instance alone."""
    if "layout" in (origin := origin_of(instance)):
        return with_observation(Layout.from_fields(origin["layout"]), observation, Analysis(instance).tables)
    problem = make_problem(origin["id"], **origin["options"]) if origin else hard_problem_of(instance)
    return engine_tables((problem or Listed([instance])).source, observation)[1]


def env_of(model: Any) -> Any:
    """Return the environment that an SB3 model holds, unless it is closed and its wrappers are known not to matter."""
    env = model.get_env() if hasattr(model, "get_env") and hasattr(model, "observation_space") else None
    innermost = first_path(env)[-1]
    is_gone = library_name(innermost) == "SubprocVecEnv" and innermost.closed
    return None if is_gone and not alters_anything(env) else env


def in_this_process(env: Any) -> Setting:
    """Return `env`'s setting. Sub-environments in other processes cannot be pinned, so equal ones are made here."""
    *wrappers, innermost = first_path(env)
    if is_bare_env(innermost):
        return Setting(env, innermost.engine.layout)
    if library_name(innermost) == "AsyncVectorEnv":
        local: Any = gymnasium.vector.SyncVectorEnv(innermost.env_fns)
        layout = in_this_process(local).layout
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
    if hidden := [name for name in names if name not in (*RECORDERS, *PASSIVE_WRAPPERS, *REWARD_WRAPPERS)]:
        raise CICSError(f"env: the wrapper {hidden[0]} runs in another process, where we cannot apply it; {advice}")

    def twin() -> CICSEnv:
        vars(env := bare_env()).update(observation_space=remote.observation_space, action_space=remote.action_space)
        return env

    local = sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv([twin] * remote.num_envs)
    return local, remote.get_attr("layout", 0)[0]


def has_spaces(model: Any) -> bool:
    return hasattr(model, "observation_space") and hasattr(model, "action_space")


def fitting_layout(model: Any, layouts: Iterable[Layout], problem: str) -> Layout:
    """Find the first layout that a model's spaces fit."""
    shape, actions = getattr(model.observation_space, "shape", None), int(getattr(model.action_space, "n", 0))
    for layout in layouts:
        if (shape, actions) == ((layout.size,), layout.actions):
            _check_unwrapped(model, layout)
            return layout
    raise CICSError(f"policy: its observation shape {shape} and {actions} actions do not fit {problem}; {PASS_ENV}")


def _check_unwrapped(model: Any, layout: Layout) -> None:
    """Refuse an SB3 model whose last observation, which it remembers even in a file, was changed by a wrapper."""
    last = getattr(model, "_last_obs", None)
    is_sb3 = hasattr(model, "_last_obs")
    other_bounds = is_sb3 and not np.all(model.observation_space.high == LIMIT)
    if other_bounds or (isinstance(last, np.ndarray) and not could_be_bare(last, layout)):
        raise CICSError(
            f"policy: it was trained on observations that a wrapper such as VecNormalize changed; {PASS_ENV}"
        )
