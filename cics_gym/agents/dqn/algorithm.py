"""`MaskableDQN`: Stable-Baselines3's DQN, with illegal actions masked in acting, in exploring and in the target."""

from typing import Any, ClassVar, Self

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import DQN
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor

from cics_gym import fields
from cics_gym.agents.dqn.buffer import MaskedReplayBuffer, Transitions
from cics_gym.agents.dqn.last_masks import keeping_last_masks, last_mask
from cics_gym.agents.dqn.policies import EquivariantQPolicy, MlpQPolicy
from cics_gym.agents.dqn.soap import Soap
from cics_gym.agents.equivariant import EquivariantPolicy
from cics_gym.errors import CICSError, warn
from cics_gym.kernels.arrays import Array

USE_MASKED = "to evaluate, use sb3-contrib's MaskableEvalCallback and its evaluate_policy, since SB3's own pass none"
OPTIMIZERS = {"adam": torch.optim.Adam, "soap": Soap}


class MaskableDQN(DQN):
    """This is deep Q-learning that takes only legal actions, and bootstraps only from legal ones.

    It needs the `train` extra. It is Stable-Baselines3's `DQN`, with its `learn`, callbacks, logger, `save` and `load`,
    and `predict` takes MaskablePPO's arguments. Masks come from the environment's `action_masks()`. Evaluate it with
    sb3-contrib's `MaskableEvalCallback` and `evaluate_policy`, since SB3's own pass no masks. The loss is the
    squared error, since a Huber loss would learn something between the mean and the median of a random return. The
    defaults are DQN's, but for `gamma`; the recipe `dqn` has settings that were tuned.

    Args:
        policy: "MlpPolicy", or "EquivariantPolicy" for a Q-network that treats all alternatives alike. That takes
            `width` and `layers` in `policy_kwargs`, and `n` and `nodes` if a wrapper replaced the observation space.
        env: An environment with flat observations and `action_masks()`, such as an `SB3VecEnv`.
        gamma: The discount, which should stay 1 on these environments.
        advantage_learning: From 0 up to 1. This share of `Q(s, a) - max Q(s, ·)` is added to the target, which keeps
            the greedy policy and widens the gaps between actions by `1 / (1 - advantage_learning)`.
        advantage_clip: The difference above counts as no less than minus this.
        temperature: If given, a first and a last temperature of Boltzmann exploration, in units of reward, between
            which it falls geometrically. Uniform moves are made beside that, at DQN's `exploration_rate`.
        average_rate: After each update, the network that plays greedily moves this share of the way to the online one.
            At 1 it is the online one.
        optimizer: "adam", or "soap" for Adam in the eigenbasis of each layer's gradients. `policy_kwargs` may name
            any other as `optimizer_class`.
        options: Those of `DQN`, such as `learning_rate`, `buffer_size`, `tau` and `seed`, but for `n_steps`.
            `replay_buffer_kwargs={"recent_share": 0.8}` samples only the latest 80% of the buffer.

    Raises:
        CICSError: The environment has no masks or no flat observations, or a setting is out of range.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {
        "MlpPolicy": MlpQPolicy,
        "EquivariantPolicy": EquivariantQPolicy,
    }
    policy: MlpQPolicy
    replay_buffer: MaskedReplayBuffer
    _infos_have_masks = True

    def __init__(
        self,
        policy: Any,
        env: Any,
        *,
        gamma: float = 1.0,
        advantage_learning: float = 0.0,
        advantage_clip: float = 1.0,
        temperature: tuple[float, float] | None = None,
        average_rate: float = 1.0,
        optimizer: str = "adam",
        **options: Any,
    ) -> None:
        self.advantage_learning, self.average_rate = advantage_learning, average_rate
        self.advantage_clip = fields.non_negative(advantage_clip, "advantage_clip")
        self.temperature = temperature
        self._check_settings(options)
        unused = {"net_arch", "activation_fn"}.intersection(options.get("policy_kwargs") or ())
        if unused and policy in ("EquivariantPolicy", EquivariantPolicy, EquivariantQPolicy):
            raise CICSError(f"policy_kwargs: {min(unused)} is for MlpPolicy; EquivariantPolicy takes width and layers")
        chosen = {"optimizer_class": OPTIMIZERS[fields.choice(optimizer, "optimizer", OPTIMIZERS)]}
        options["policy_kwargs"] = chosen | (options.get("policy_kwargs") or {})
        options["replay_buffer_class"] = options.get("replay_buffer_class") or MaskedReplayBuffer
        super().__init__("EquivariantPolicy" if policy is EquivariantPolicy else policy, env, gamma=gamma, **options)

    def _check_settings(self, options: dict[str, Any]) -> None:
        if not fields.non_negative(self.advantage_learning, "advantage_learning") < 1:
            raise CICSError(f"advantage_learning: must be below 1, got {self.advantage_learning}")
        if not 0 < fields.finite(self.average_rate, "average_rate") <= 1:
            raise CICSError(f"average_rate: must be above 0 and at most 1, got {self.average_rate}")
        if self.temperature is not None and not (np.shape(self.temperature) == (2,) and min(self.temperature) > 0):
            raise CICSError(f"temperature: expected a first and a last, both above 0, got {self.temperature!r}")
        if options.get("n_steps", 1) != 1:
            raise CICSError("n_steps: MaskableDQN has one-step targets only")
        if not issubclass(options.get("replay_buffer_class") or MaskedReplayBuffer, MaskedReplayBuffer):
            raise CICSError("replay_buffer_class: must keep masks, so leave it out or derive it from the default one")

    @classmethod
    def load(cls, path: Any, *arguments: Any, **options: Any) -> Self:
        """Load a model as `DQN.load` does. Any `policy_kwargs` and `optimizer` must be those that it was made with."""
        given, name = options.pop("policy_kwargs", None), options.pop("optimizer", None)
        model = super().load(path, *arguments, **options)
        optimizer = model.policy_kwargs["optimizer_class"]
        if given is not None and {"optimizer_class": optimizer} | given != model.policy_kwargs:
            raise CICSError(f"policy_kwargs: the model was made with {model.policy_kwargs}, and got {given}")
        if name is not None and OPTIMIZERS[fields.choice(name, "optimizer", OPTIMIZERS)] is not optimizer:
            raise CICSError(f"optimizer: the model's is {optimizer.__name__}, and its state does not fit another")
        return model

    def collect_rollouts(self, env: Any, *arguments: Any, **options: Any) -> Any:
        if not isinstance(self.replay_buffer, MaskedReplayBuffer):
            raise CICSError("replay_buffer: has no masks, so it must be one that a MaskableDQN filled")
        with keeping_last_masks(env):
            return super().collect_rollouts(env, *arguments, **options)

    def _setup_model(self) -> None:
        if self.temperature is not None:  # a saved model has it as a list
            self.temperature = self.temperature[0], self.temperature[1]
        if not isinstance(self.observation_space, spaces.Box):
            raise CICSError(
                f"env: MaskableDQN needs observations in a Box, got {type(self.observation_space).__name__}"
            )
        if not issubclass(self.policy_class, MlpQPolicy):
            raise CICSError(f"policy: expected 'MlpPolicy' or 'EquivariantPolicy', got {self.policy_class.__name__}")
        super()._setup_model()

    def _setup_learn(self, *arguments: Any, **options: Any) -> Any:
        if self.env is not None and not is_masking_supported(self.env):
            raise CICSError("env: has no action_masks(); sb3-contrib's ActionMasker adds one")
        return super()._setup_learn(*arguments, **options)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Array, Any]:
        """Choose an action, taking the arguments of MaskablePPO's `predict`.

        Args:
            observation: One observation, or a batch with one in each row.
            state: It is returned as it is.
            episode_start: Ignored.
            deterministic: Whether to take the action of greatest averaged Q-value. By default it explores.
            action_masks: Which actions are legal. Without them there is a warning, and an illegal one may be chosen.

        Returns:
            The action, or an array of them for a batch, and the state.

        Raises:
            CICSError: The network gives NaN.
        """
        if action_masks is None:
            warn(f"predict got no action_masks, so it may choose illegal actions; {USE_MASKED}")
        self.policy.set_training_mode(False)
        observations, is_batch = self.policy.obs_to_tensor(observation)
        with torch.no_grad():
            scores = self.policy.q_net_average(observations) if deterministic else self._exploring_scores(observations)
        actions = _best_legal(scores.cpu().numpy(), action_masks)
        return (actions if is_batch else actions.squeeze(axis=0)), state

    def _exploring_scores(self, observations: Any) -> Tensor:
        """Return scores whose argmax is a draw from the exploring policy, by the Gumbel-max trick."""
        scores = self.q_net(observations)
        noise = -torch.empty_like(scores).exponential_().log()
        if self.temperature is not None:
            first, last = self.temperature
            scores = scores + noise * last * (first / last) ** max(0.0, self._current_progress_remaining)
        return torch.where(torch.rand_like(scores[:, :1]) < self.exploration_rate, noise, scores)

    def _sample_action(self, learning_starts: int, action_noise: Any = None, n_envs: int = 1) -> tuple[Array, Array]:
        assert self.env is not None
        self._masks = masks = get_action_masks(self.env)
        if self.num_timesteps < learning_starts:
            actions = _best_legal(torch.rand(masks.shape).numpy(), masks)
        else:
            actions, _ = self.predict(self._last_obs, action_masks=masks)
        return actions, actions

    def _store_transition(self, replay_buffer: Any, buffer_action: Array, new_obs: Any, *outcome: Any) -> None:
        assert self.env is not None
        (_, dones, infos), next_masks = outcome, get_action_masks(self.env)
        if not dones[0] and not np.array_equal(infos[0].get("action_mask"), next_masks[0]):
            self._infos_have_masks = False
        for e in np.flatnonzero(dones).tolist():  # it has restarted, and a truncated episode needs its own last mask
            is_cut = infos[e].get("TimeLimit.truncated")
            next_masks[e] = last_mask(self.env, infos[e], self._infos_have_masks) if is_cut else True
        replay_buffer.add_masks(self._masks, next_masks)
        super()._store_transition(replay_buffer, buffer_action, new_obs, *outcome)

    def _targets(self, batch: Transitions, q_values: Tensor) -> Tensor:
        """Return the advantage-learning targets. Using the online `q_values` saves a pass of the target network."""
        onward = self.q_net_target(batch.next_observations).masked_fill(~batch.next_masks, -torch.inf).amax(dim=1)
        targets = batch.rewards + self.gamma * batch.goes_on * onward
        best = q_values.masked_fill(~batch.masks, -torch.inf).amax(dim=1)
        advantages = (q_values.gather(1, batch.actions)[:, 0] - best).clamp(min=-self.advantage_clip)
        return targets + self.advantage_learning * advantages

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Update the network, as `learn` does after collecting experience.

        Args:
            gradient_steps: The number of updates.
            batch_size: The transitions that each one samples.
        """
        policy, losses = self.policy, []
        policy.set_training_mode(True)
        self._update_learning_rate(policy.optimizer)
        online, average = list(self.q_net.parameters()), list(policy.q_net_average.parameters())
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample_masked(batch_size, self._vec_normalize_env)
            q_values = self.q_net(batch.observations)
            with torch.no_grad():
                targets = self._targets(batch, q_values)
            loss = torch.nn.functional.mse_loss(q_values.gather(1, batch.actions)[:, 0], targets)
            if not loss.isfinite():
                raise CICSError("the loss is nan or inf; check the rewards and the buffer, or lower learning_rate")
            policy.optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(online, self.max_grad_norm, foreach=True)
            policy.optimizer.step()
            self._n_updates += 1
            # This is Polyak averaging. Until there are enough updates, it covers the latest tenth or so of them.
            rate = max(self.average_rate, min(1.0, 10 / self._n_updates))
            for mean, weights in zip(average, online, strict=True):
                mean.data.lerp_(weights.data, rate)
            losses.append(loss.item())
        for copied, statistic in zip(policy.q_net_average.buffers(), self.q_net.buffers(), strict=True):
            copied.copy_(statistic)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/loss", np.mean(losses))

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_masks"]


def _best_legal(scores: Array, masks: Any) -> Array:
    if np.isnan(scores).any():
        raise CICSError("policy: its network gives nan")
    if masks is None:
        return scores.argmax(axis=1)
    legal = np.asarray(masks, np.bool_)
    if legal.size != scores.size:
        raise CICSError(f"action_masks: expected the shape {scores.shape}, got {legal.shape}")
    # A score of -inf would tie with an illegal action's.
    return np.where(legal.reshape(scores.shape), np.nan_to_num(scores), -np.inf).argmax(axis=1)
