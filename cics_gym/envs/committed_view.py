"""A view of an environment in which every local choice is fixed."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from cics_gym.baselines.committing.committing_policy import CommittingPolicy
from cics_gym.baselines.committing.joint_commitment import Coins
from cics_gym.baselines.heuristics.index_policy import IndexPolicy
from cics_gym.envs.env import CICSEnv
from cics_gym.envs.observations.layout import LIMIT
from cics_gym.errors import CICSError, IllegalActionError
from cics_gym.kernels.arrays import Array, Ints
from cics_gym.model.game import ACCEPTED, Move, State
from cics_gym.theory.analysis import Analysis


def own_env(env: gymnasium.Env[Any, Any]) -> CICSEnv:
    if not isinstance(env.unwrapped, CICSEnv):
        raise CICSError(f"env: expected a cics-gym environment, got {type(env.unwrapped).__name__}")
    return env.unwrapped


class CommittedView(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """This wrapper fixes each alternative's own actions in advance, so that the agent only picks an alternative.

    Action `i` advances alternative `i` by its committed action, or accepts it in a terminal state, and action `n`
    stops. Each block of the observation gains the committed next action, one-hot, and the outcome of its coin; under
    `observation="index"`, also the commitment's `index`. Rewards and termination are the environment's own.

    Args:
        env: A single cics-gym environment. Apply this before any wrapper that changes the actions or the shape of the
            observations.
        commitments: A `CommittingPolicy`, or anything that it takes. Any coins are flipped at each reset.

    Raises:
        CICSError: `env` is not such an environment, or the commitments do not fit its instances.

    Examples:
        >>> import cics_gym as cg
        >>> import gymnasium as gym
        >>> env = gym.make("CICS-v0", instance=cg.example_path("peeking-gap"))
        >>> view = cg.CommittedView(env, "always-peek")
        >>> _ = view.reset(seed=0)
        >>> int(view.action_space.n), view.step(0)[1]  # the reward is minus the cost of a peek
        (3, -0.25)
    """

    def __init__(self, env: gymnasium.Env[Any, Any], commitments: Any = "commit") -> None:
        RecordConstructorArgs.__init__(self, commitments=commitments)
        super().__init__(env)
        self._inner = own_env(env)
        layout = self._inner.layout
        if env.action_space != self._inner.action_space or env.observation_space.shape != (layout.size,):
            raise CICSError("env: CommittedView needs the environment's own actions and flat blocks; apply it first")
        self.committing = commitments if isinstance(commitments, CommittingPolicy) else CommittingPolicy(commitments)
        self._policy: IndexPolicy = self.committing.build(self._inner.engine.sample_analysis())
        self._extra = layout.slots + 2 + (layout.observation == "index")
        self.observation_space = spaces.Box(-LIMIT, LIMIT, (layout.size + layout.n * self._extra,), np.float32)
        self.action_space = spaces.Discrete(layout.n + 1)
        self.coins: Coins = ()
        # This holds the wrapped environment's action for each of ours.
        self._actions = np.arange(layout.n + 1) * (layout.slots + 1)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        engine = self._inner.engine
        rng = np.random.default_rng(int(engine.batch.episodes["stream"][0]))
        self.coins = self.policy_on(engine.analysis(0)).draw_initial_memory(rng).coins
        return self._view(observation, info)

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        if not self.action_space.contains(action):
            raise IllegalActionError(f"action: expected a whole number below {len(self._actions)}, got {action!r}")
        observation, reward, terminated, truncated, info = self.env.step(self._actions[action])
        observation, info = self._view(observation, info)
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Array:
        """Say which of the view's actions are legal in the current state.

        Returns:
            One boolean per alternative, and one for the stop.
        """
        return self._inner.action_masks()[self._actions]

    def policy_on(self, analysis: Analysis) -> IndexPolicy:
        """Return the index policy on this view's commitments, which is kept while the instance stays the same."""
        if self._policy.analysis is not analysis:
            self._policy = self.committing.build(analysis)
        return self._policy

    def present(self, observation: Array, state: State, coins: Coins, scale: float) -> tuple[Array, Ints]:
        """Return the view's observation in any state of this instance, and the wrapped action for each of its own."""
        layout, joint = self._inner.layout, self._policy.joint
        assert joint is not None
        extra = np.zeros((layout.n, self._extra), np.float32)
        actions = np.arange(layout.n + 1) * (layout.slots + 1)
        for i, (local, coin) in enumerate(zip(state, coins, strict=True)):
            if local != ACCEPTED:
                table = self._policy.index_table(i, coin)
                actions[i] = layout.encode(Move(i, table.slots[local]))
                extra[i, actions[i] % (layout.slots + 1)] = 1
                extra[i, layout.slots + 1] = coin / len(joint.commitments[i].choices)
                index = table.indices[local] / (self._policy.game.sign * scale)
                extra[i, layout.slots + 2 :] = np.clip(index, -LIMIT, LIMIT)
        return np.hstack([observation.reshape(layout.n, -1), extra]).ravel(), actions

    def _view(self, observation: Array, info: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
        scale = self._inner.engine.batch.episodes["scale"][0]
        observation, self._actions = self.present(observation, self._inner.state, self.coins, scale)
        return observation, {**info, "action_mask": info["action_mask"][self._actions]}
