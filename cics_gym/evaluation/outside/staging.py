"""Getting a user's environment ready to score their policy in.

What the policy cannot reach is copied, so that the user's own statistics, logs and episodes stay as they are. What it
can reach is the real thing, and is only ever called, as the user's own loop would call it.
"""

import copy
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from cics_gym.envs.committed_view import CommittedView
from cics_gym.envs.engine.base import Engine
from cics_gym.envs.layers import RENDERERS, all_layers, first_path, inner_layers, is_bare_env, is_layer, library_name
from cics_gym.envs.pinning import PinnedEngine, pinned
from cics_gym.evaluation.introspection.generators import Generators
from cics_gym.evaluation.introspection.reach import REFLECTION, Reach, is_users, slots_of
from cics_gym.evaluation.introspection.side_channels import SideChannels, changed_in_play
from cics_gym.evaluation.outside.callers import Caller, is_torch_module
from cics_gym.evaluation.outside.rollouts import Rollouts
from cics_gym.locks import lock_of

# These attributes of Gymnasium's and SB3's wrappers freeze statistics, stop log files and let us reset at any time.
SWITCHES = {"_update_running_mean": False, "training": False, "results_writer": None, "allow_early_resets": True}
# A copy shares these, since they are replaced or never change.
UNCOPIED = ("engine", "results_writer", "env_fns", "spec", "_cached_spec")
# A policy that asks a wrapper for no more than these sees the same whether or not the wrapper is played.
PASSED_ON = {"env", "venv", "envs", "unwrapped", "action_space", "observation_space", "num_envs", "spec"}
# A policy that mentions any of these may use all of a wrapper.
WHOLESALE = {"deepcopy", "dumps", "get_action_masks", *REFLECTION}


@contextmanager
def staged(given: Any, callers: Sequence[Caller], pin: Callable[[Engine], PinnedEngine]) -> Iterator[Rollouts]:
    """Let the policy play in `given` or a copy of it, where each engine is replaced as `pin` says."""
    reach, generators = Reach(callers[0].entry_points()), Generators()
    with ExitStack() as undo:
        undo.enter_context(lock_of(first_path(given)[-1]))
        env, originals = _copy_beyond(reach, given), all_layers(given)
        layers = all_layers(env)
        real = [layer for layer in originals if any(layer is each for each in layers)]
        channels = SideChannels(reach, originals)
        if not real and not channels.consulted:
            undo.close()  # other threads may now score with the same environment
        for layer in layers:
            undo.enter_context(pinned(layer, pin(layer.engine)) if is_bare_env(layer) else _switched(layer))
        undo.enter_context(_keeping_networks([*reach.found.values(), *_held_by(layers)]))
        generators.add([*reach.found.values(), *_held_by(real)])
        undo.callback(generators.restore)
        undo.enter_context(channels.watching([each.engine for each in layers if is_bare_env(each)]))
        rollouts = Rollouts(env, callers, generators, channels)
        generators.add(_held_by(layers))  # its first reset has made those that start from a seed
        yield rollouts
        rollouts.begin_episode()  # the real wrappers and the policy are not left at the end of an episode


def _held_by(layers: Sequence[Any]) -> list[Any]:
    """List what these wrappers and environments hold, and what their own code refers to."""
    held = [each for layer in layers for name, each in vars(layer).items() if name not in UNCOPIED]
    return list(Reach([*layers, *held], everything=True).found.values())


def _copy_beyond(reach: Reach, env: Any) -> Any:
    """Copy `env`, but for what the policy reaches. Copies share their code, so what that reaches is kept too."""
    layers = all_layers(env)
    if not reach.is_complete:
        return env
    held = _held_by(layers)
    code = [each for each in held if type(each).__name__ == "function" and is_users(each)]
    makers = {id(each) for layer in layers for each in vars(layer).get("env_fns", ())}
    kept = _used(reach) | _used(Reach(each for each in code if id(each) not in makers and each.__name__ != "__init__"))
    # A copy would close the original's files as it went away, or lack its slots.
    delicate = [each for each in layers if is_users(type(each)) and (hasattr(type(each), "__del__") or slots_of(each))]
    kept |= {id(each): each for each in delicate}
    kept |= {id(each): each for each in held if isinstance(each, np.ndarray) and id(each.base) in kept}
    while True:
        kept |= {id(each): each for each in _held_by([layer for layer in layers if id(layer) in kept])}
        try:
            return _copy_layers(layers, dict(kept))
        except copy.Error as error:  # it holds an open file or a lock, so the copy has to share it
            kept |= {id(error.args[0]): error.args[0]} | Reach(error.args, everything=True).found


def _used(reach: Reach) -> dict[int, Any]:
    """Leave out the wrappers that the code only looks through. A baseline agent does read our own."""
    asked = reach.asked - PASSED_ON

    def is_looked_through(obj: Any) -> bool:
        is_wrapper = is_layer(obj) and not is_bare_env(obj) and not isinstance(obj, CommittedView)
        return is_wrapper and not asked & {*WHOLESALE, *dir(obj), *changed_in_play(obj)}

    passed = {id(vars(each).get("envs")) for each in reach.found.values() if is_looked_through(each)}
    return {key: each for key, each in reach.found.items() if not is_looked_through(each) and key not in passed}


def _copy_layers(layers: Sequence[Any], memo: dict[int, Any]) -> Any:
    """Copy attribute by attribute, since some wrappers leave out what they wrap when they are copied whole."""
    copied = [layer for layer in layers if id(layer) not in memo]
    for layer in reversed(copied):
        is_renderer = library_name(layer) in RENDERERS
        memo[id(layer)] = memo[id(inner_layers(layer)[0])] if is_renderer else object.__new__(type(layer))
    for layer in [each for each in copied if library_name(each) not in RENDERERS]:
        for name, attribute in list(vars(layer).items()):
            try:
                vars(memo[id(layer)])[name] = attribute if name in UNCOPIED else copy.deepcopy(attribute, memo)
            except Exception:
                raise copy.Error(attribute) from None
    return memo[id(layers[0])]


@contextmanager
def _switched(wrapper: Any) -> Iterator[None]:
    own = vars(wrapper)
    inherited = {kind.__name__ for kind in type(wrapper).__mro__ if not is_users(kind)}
    is_stock = any(word in name for name in inherited for word in ("Normalize", "Monitor"))
    changes = {name: setting for name, setting in SWITCHES.items() if is_stock and name in own}
    if "SyncVectorEnv" in inherited:  # the rows that are not recorded must restart by themselves
        changes["autoreset_mode"] = AutoresetMode.NEXT_STEP  # type: ignore[assignment]
    saved = {name: own[name] for name in changes}
    own.update(changes)
    try:
        yield
    finally:
        own.update(saved)


@contextmanager
def _keeping_networks(objects: Sequence[Any]) -> Iterator[None]:
    """Restore each network's training mode and running statistics when the block ends."""
    modes = [(each, each.training) for each in objects if is_torch_module(each)]
    named = [(module, *each) for module, _ in modes for each in module.named_buffers(recurse=False)]
    buffers = [(*each, each[-1].clone()) for each in named if not sys.modules["torch"].nn.parameter.is_lazy(each[-1])]
    try:
        yield
    finally:
        for module, mode in modes:
            module.training = mode
        for module, name, buffer, saved in buffers:
            setattr(module, name, buffer)
            if buffer.is_contiguous():
                buffer.data.copy_(saved)
