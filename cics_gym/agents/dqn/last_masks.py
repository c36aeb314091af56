"""The mask of an episode's last state, which a time limit makes a target need and a vector environment forgets."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.vec_env import VecEnv

from cics_gym.envs.layers import first_path, library_name
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array

LAST_MASK = "last_action_masks"


class _KeepingLastMask(gymnasium.Wrapper[Any, Any, Any, Any]):
    def step(self, action: Any) -> Any:
        *outcome, truncated, info = self.env.step(action)
        last = {LAST_MASK: np.array(self.env.get_wrapper_attr("action_masks")())} if truncated else {}
        return *outcome, truncated, info | last


@contextmanager
def keeping_last_masks(env: VecEnv) -> Iterator[None]:
    """Inside, sub-environments in this process add their mask to the info when they are truncated."""
    vector = next((each for each in first_path(env) if library_name(each) == "DummyVecEnv"), None)
    own = vector.envs if vector else []
    if vector:
        vector.envs = list(map(_KeepingLastMask, own))
    try:
        yield
    finally:
        if vector:
            vector.envs = own


def last_mask(env: VecEnv, info: dict[str, Any], infos_have_masks: bool) -> Array:
    """`infos_have_masks` says whether the infos have so far agreed with `action_masks()`."""
    if LAST_MASK in info:
        return info[LAST_MASK]
    if infos_have_masks and "action_mask" in info and not any(env.env_is_wrapped(ActionMasker)):
        return info["action_mask"]
    raise CICSError(
        "env: an episode met its time limit, and the mask of its last state is not known; "
        "use a DummyVecEnv, or give the result of action_masks() as info['action_mask']"
    )
