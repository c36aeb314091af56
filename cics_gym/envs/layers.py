"""Finding our environments inside whatever Gymnasium or Stable-Baselines3 has wrapped around them.

A *layer* is a wrapper, a vector of environments, or one of our environments, which is always innermost.
"""

from typing import Any

import gymnasium
from gymnasium.vector import VectorObservationWrapper, VectorWrapper

from cics_gym.envs.engine.base import Engine
from cics_gym.errors import CICSError

# The first four groups change neither observations, masks nor actions. They are known by name, since some need torch.
RECORDERS = ("Monitor", "VecMonitor", "RecordEpisodeStatistics", "RecordVideo", "VecVideoRecorder")
PASSIVE_WRAPPERS = ("PassiveEnvChecker", "OrderEnforcing", "HumanRendering", "RenderCollection", "VecCheckNan")
REWARD_WRAPPERS = ("TransformReward", "NormalizeReward", "ClipReward", "VectorizeTransformReward")
VECTORS = ("DummyVecEnv", "SyncVectorEnv")
REMOTE_VECTORS = ("SubprocVecEnv", "AsyncVectorEnv")
RENDERERS = ("RecordVideo", "VecVideoRecorder", "HumanRendering", "RenderCollection")
# These methods of a layer run as an episode is played.
PLAY_METHODS = ("reset", "step", "step_async", "step_wait", "observation", "action", "reward")
WRAPPER_LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib")


def library_name(layer: Any) -> str:
    """Return the layer's class name if Gymnasium or SB3 defines it, and "" otherwise, as for a user's namesake."""
    return type(layer).__name__ if type(layer).__module__.partition(".")[0] in WRAPPER_LIBRARIES else ""


def is_layer(candidate: Any) -> bool:
    kind = type(candidate)
    return issubclass(kind, gymnasium.Env | gymnasium.vector.VectorEnv) or hasattr(kind, "step_wait")


def is_bare_env(layer: Any) -> bool:
    return isinstance(getattr(layer, "__dict__", {}).get("engine"), Engine)


def is_transparent(layer: Any) -> bool:
    """Say whether the layer is known to pass on observations, masks and actions as they are."""
    if library_name(layer) == "VecNormalize":
        return not layer.norm_obs
    return library_name(layer) in (*RECORDERS, *PASSIVE_WRAPPERS, *REWARD_WRAPPERS, *VECTORS)


def is_observation_wrapper(layer: Any) -> bool:
    return isinstance(layer, gymnasium.ObservationWrapper | VectorObservationWrapper) or (
        library_name(layer) == "VecNormalize"
    )


def may_change_play(wrapper: Any) -> bool:
    """Say whether a wrapper may do more than change each observation by itself. We know what our own wrappers do."""
    if is_transparent(wrapper) or type(wrapper).__module__.startswith("cics_gym."):
        return False
    own = [each for each in type(wrapper).__mro__ if each.__module__.partition(".")[0] not in WRAPPER_LIBRARIES]
    overrides = any({"step", "reset", "action_masks"} & vars(each).keys() for each in own)
    return overrides or not is_observation_wrapper(wrapper)


def inner_layers(layer: Any) -> list[Any]:
    """List what the layer wraps: one layer, one per sub-environment, or none."""
    if isinstance(layer, gymnasium.Wrapper | VectorWrapper):
        return [layer.env]
    own = getattr(layer, "__dict__", {})  # SB3's wrappers would answer for the layers below them
    return [own["venv"]] if "venv" in own else list(own.get("envs", ()))


def first_path(env: Any) -> list[Any]:
    """List the layers from `env` inwards, by way of the first sub-environment."""
    path = [env]
    while inner := inner_layers(path[-1]):
        path.append(inner[0])
    return path


def alters_anything(env: Any) -> bool:
    return not all(map(is_transparent, first_path(env)[:-1]))


def all_layers(env: Any) -> list[Any]:
    return [env, *[layer for inner in inner_layers(env) for layer in all_layers(inner)]]


def mask_owners(env: Any) -> list[Any]:
    """List the outermost layers that have an `action_masks` of their own, which between them cover every row."""
    if "action_masks" in vars(env) or hasattr(type(env), "action_masks"):
        return [env]
    return [owner for inner in inner_layers(env) for owner in mask_owners(inner)]


def engines_of(env: Any) -> list[tuple[Engine, int]]:
    """List each sub-environment's engine, and its row there."""
    if is_bare_env(env):
        return [(env.engine, e) for e in range(len(env.engine.batch.done))]
    inner = inner_layers(env)
    if not inner and getattr(env, "unwrapped", env) is not env:
        inner = [env.unwrapped]
    if not inner:
        raise CICSError(f"env: expected a cics-gym environment in this process, got {type(env).__name__}")
    return [pair for each in inner for pair in engines_of(each)]


def is_vector(env: Any) -> bool:
    return isinstance(env, gymnasium.vector.VectorEnv) or hasattr(type(env), "step_wait")


def action_count(env: Any) -> int:
    """Return the number of actions that one sub-environment offers through its wrappers."""
    space = env.single_action_space if isinstance(env, gymnasium.vector.VectorEnv) else env.action_space
    if not isinstance(space, gymnasium.spaces.Discrete):
        raise CICSError(f"env: its wrappers must leave the action space Discrete, got {space}")
    return int(space.n)
