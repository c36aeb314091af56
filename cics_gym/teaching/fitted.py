"""The Q-values of `fitted` inside a running environment of recorded cases."""

from typing import Any

import numpy as np

from cics_gym.baselines.recorded.fitted import FittedRule
from cics_gym.baselines.registry import blamed_on
from cics_gym.envs.layers import action_count, engines_of, is_vector
from cics_gym.envs.replay.engine import ReplayEngine, replay_engine
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Floats


def fitted_q_values(env: Any) -> Floats:
    """Estimate, for each action on recorded cases, the return from taking it and then playing as "fitted" would.

    The policy "fitted" works backward over the binned values of the training cases. The returns are in natural
    rewards, and use nothing that the episode has not shown.

    Args:
        env: A running environment of recorded cases: single or vector, Gymnasium's or Stable-Baselines3's.

    Returns:
        As `optimal_q_values` does: more is better, an illegal action has -inf, and a vector environment gets one row
            per sub-environment.

    Raises:
        NotApplicableError: `fitted` is not defined for these cases.
        CICSError: The environment plays instances, or a wrapper changes its actions.

    Examples:
        >>> import cics_gym as cg
        >>> import gymnasium as gym
        >>> env = gym.make("CICS-Replay-v0", cases=cg.Cases([[0, 0], [10, 10]] * 500, costs=1))
        >>> _ = env.reset(options={"case": 1}), env.step(0)
        >>> env.unwrapped.decode_action(cg.fitted_q_values(env).argmax())
        (0, 'accept')
    """
    engines = [replay_engine(engine) for engine in dict.fromkeys(engine for engine, _ in engines_of(env))]
    if action_count(env) != engines[0].layout.actions:
        raise CICSError("env: a wrapper changes the actions, and these are the bare environment's; pass env.unwrapped")
    q_values = 0.0 - np.vstack([_costs(engine) for engine in engines])
    return q_values if is_vector(env) else q_values[0]


def _costs(engine: ReplayEngine) -> Floats:
    engine.data_set_of(0)  # this raises before the first reset
    batch = engine.batch
    costs = np.where(engine.masks(), 0.0, np.inf)
    for data_set, train in enumerate(engine.training):
        if len(rows := np.flatnonzero(~batch.done & (batch.episodes["data_set"] == data_set))):
            with blamed_on("fitted"):
                costs[rows] = train.fitted("fitted", FittedRule).costs_to_go(engine.seen(data_set, rows))
    return costs
