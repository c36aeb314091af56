"""A user's policy steps a real environment, wrappers and all, through the cases one by one."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from cics_gym import fields
from cics_gym.baselines.recorded.rule import Payments
from cics_gym.envs.env import CICSEnv
from cics_gym.envs.layers import alters_anything
from cics_gym.envs.observations.layout import OBSERVATIONS
from cics_gym.envs.pinning import CaseEngine
from cics_gym.envs.replay.observer import case_layout, is_for_cases
from cics_gym.envs.vector import CICSVectorEnv
from cics_gym.errors import CICSError
from cics_gym.evaluation.outside.callers import Caller
from cics_gym.evaluation.outside.settings import Setting, env_of, fitting_layout, has_spaces, in_this_process
from cics_gym.evaluation.outside.staging import staged
from cics_gym.model.cases import Cases
from cics_gym.problems.catalogue import CATALOGUE, plays_recorded_cases
from cics_gym.problems.instance_sets import known_id

SIDE_BY_SIDE, MANY_CASES = 1024, 100


def _setting_for(model: Any, env: Any, train: Cases) -> Setting:
    """Choose the environment that was given, or else the model's own, or else a bare one that its spaces fit."""
    env = env_of(model) if env is None else env
    layouts = [case_layout(train, observation) for observation in OBSERVATIONS]
    if env is None or isinstance(env, str):
        if env is not None:
            fields.choice(known_id(env), "env", list(filter(plays_recorded_cases, CATALOGUE)))
        if hasattr(model, "layout_for"):
            return Setting(None, case_layout(train, model.layout.observation))
        return Setting(None, fitting_layout(model, layouts, "these cases") if has_spaces(model) else layouts[0])
    setting = in_this_process(env)
    if not is_for_cases(setting.layout):
        raise CICSError("env: plays instances, whose observations differ from those of cases; use CICS-Replay-v0")
    if setting.layout not in layouts:
        raise CICSError(
            f"env: has {setting.layout.n} alternatives and the objective {setting.layout.objective}, "
            f"but the cases have {train.n} and {train.objective}"
        )
    return setting


def pay_by_stepping(callers: Sequence[Caller], given: Any, train: Cases, played: Cases, seed: int) -> Payments:
    """Step through each case. Where `given` makes no difference, a batched policy gets a quicker vector environment."""
    env, layout = _setting_for(callers[0].subject, given, train)
    options: dict[str, Any] = {"cases": train, "observation": layout.observation}
    pin = partial(CaseEngine, train, played, layout.observation)
    with staged(CICSEnv("CICS-Replay-v0", **options) if env is None else env, callers, pin) as rollouts:
        may_leave = not (alters_anything(env) or rollouts.channels.reads_env) and len(played) >= MANY_CASES
        rollouts.play_all(len(played), seed, only_singly=may_leave)
        if rollouts.engine.begun == len(played):
            return rollouts.engine.paid
    env = CICSVectorEnv("CICS-Replay-v0", min(SIDE_BY_SIDE, len(played)), **options)
    with staged(env, [rollouts.caller], pin) as wide:
        wide.play_all(len(played), seed)
        return wide.engine.paid
