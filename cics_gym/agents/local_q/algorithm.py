"""`LocalQ`: off-policy Q-learning of the paper's local game, as a Stable-Baselines3 algorithm."""

import copy
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from cics_gym import fields
from cics_gym.agents.dqn.soap import Soap
from cics_gym.agents.local_q.buffer import Accepts, Inspections, LocalBuffer
from cics_gym.agents.local_q.fitting import Fitter, calibrate
from cics_gym.agents.local_q.plots import plot_against_truth
from cics_gym.agents.local_q.policy import LocalQPolicy
from cics_gym.agents.torch_settings import own_settings
from cics_gym.agents.vec_env import SB3VecEnv
from cics_gym.envs.layers import REWARD_WRAPPERS, first_path, is_transparent, library_name
from cics_gym.envs.observations.layout import ACCEPTED_COLUMN, Layout
from cics_gym.envs.observations.shown_constraint import Briefing
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array
from cics_gym.model.instance import Instance, InstanceLike, as_instance
from cics_gym.theory.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEARNING_RATE, BATCH_SIZE, EFFORT, TARGET_RATE, AVERAGE_RATE, WIDTH, LAYERS = 0.012, 512, 3.0, 0.05, 0.01, 64, 1
# Updates begin after this share of a run, or after this many steps if that is sooner.
WARM_UP_SHARE, WARM_UP_STEPS = 0.1, 8_000
# Accepts are easy to learn, so they get only this share of a batch.
ACCEPT_SHARE = 1 / 8


class LocalQ(OffPolicyAlgorithm):
    """This algorithm learns one curve for each action of an alternative, and plans with those under the constraint.

    It needs the `train` extra, and has Stable-Baselines3's `learn`, callbacks, logger, `save` and `load`. The curve of
    an action is its cost when the alternative is then played optimally against a sure outside option. Each step gives
    a Q-learning target for the whole curve. The learner sees observations, masks and scaled rewards, and is told the
    constraint, so it is on the track "known-constraint". It collects experience by uniformly random moves, so the
    logger's `rollout/` figures do not improve; `ProgressCallback` shows how well it plays. It runs on the CPU.

    Args:
        env: An environment that has a model, made with `reward="scaled"`. An `SB3VecEnv` is the quickest.
        seed: Sets the first weights, the moves and the episodes. Global generators are left alone.
        learning_rate: That of the optimiser SOAP at the start. It falls linearly to 0.
        batch_size: The transitions that one update samples.
        effort: A run makes this many updates for each unit of the square root of its steps.
        target_rate: After each update, the target network moves this share of the way to the online one.
        average_rate: The network that plays does likewise.
        width: The width of the network.
        layers: The number of its residual layers.
        options: `verbose`, `tensorboard_log` and `stats_window_size`, as in Stable-Baselines3.

    Raises:
        CICSError: The environment plays recorded cases, pays other rewards, or has a wrapper that may change them or
            the observations.
    """

    policy: LocalQPolicy

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        learning_rate: float = LEARNING_RATE,
        batch_size: int = BATCH_SIZE,
        effort: float = EFFORT,
        target_rate: float = TARGET_RATE,
        average_rate: float = AVERAGE_RATE,
        width: int = WIDTH,
        layers: int = LAYERS,
        **options: Any,
    ) -> None:
        is_loading = not options.pop("_init_setup_model", True)
        fields.record(
            options, (), ("verbose", "tensorboard_log", "stats_window_size", *["policy", "device"] * is_loading)
        )
        if isinstance(env, str) or (env is None and not is_loading):
            raise CICSError(f"env: expected an environment such as SB3VecEnv(ID, 256, reward='scaled'), got {env!r}")
        sizes = {"width": fields.integer(width, "width", 1), "layers": fields.integer(layers, "layers", 1)}
        options |= {"policy": LocalQPolicy, "device": "cpu", "supported_action_spaces": (spaces.Discrete,)}
        super().__init__(
            env=env,
            learning_rate=fields.non_negative(learning_rate, "learning_rate"),
            learning_starts=0,
            batch_size=fields.integer(batch_size, "batch_size", 8),
            train_freq=1,
            policy_kwargs=sizes,
            seed=None if seed is None else fields.integer(seed, "seed"),
            support_multi_env=True,
            sde_support=False,
            **options,
        )
        self.effort = fields.non_negative(effort, "effort")
        self.target_rate, self.average_rate = _rate(target_rate, "target_rate"), _rate(average_rate, "average_rate")
        # A run may take several calls of `learn`, and then says here how long it is in all.
        self.planned_steps: int | None = None
        if not is_loading:
            self.policy_kwargs["briefing"] = self._briefing()
            self._setup_model()

    def _briefing(self) -> Briefing:
        assert self.env is not None
        for layer in first_path(self.env)[:-1]:
            is_plain = is_transparent(layer) or library_name(layer) in ("TimeLimit", "ActionMasker")
            if not is_plain or library_name(layer) in (*REWARD_WRAPPERS, "VecNormalize"):
                raise CICSError(
                    f"env: LocalQ needs observations and rewards as they are, so leave out {type(layer).__name__}"
                )
        try:
            briefing = self.env.get_attr("briefing", 0)[0]
        except AttributeError:
            raise CICSError("env: expected a cics-gym environment") from None
        if briefing.reward != "scaled":
            raise CICSError(
                f"env: LocalQ needs reward='scaled', so that all episodes share one unit; got {briefing.reward!r}"
            )
        return briefing

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        with own_settings():
            torch.default_generator.manual_seed(int(self._rng.integers(2**62)))
            self.policy = LocalQPolicy(self.observation_space, self.action_space, **self.policy_kwargs)
        self.online, self.target = copy.deepcopy(self.policy.network), copy.deepcopy(self.policy.network)
        self.optimizer = Soap(self.online.parameters(), self.lr_schedule(1))
        self.replay_buffer: Any = LocalBuffer()
        self._fitter, self._updates_due = Fitter(self.online, self.target), 0.0
        states = [each.state_dict() for each in (self.online, self.target, self.policy.network)]
        self._tensors: list[tuple[Any, ...]] = [(name, *[state[name] for state in states]) for name in states[0]]
        self._convert_train_freq()

    def set_random_seed(self, seed: int | None = None) -> None:
        self._rng = np.random.default_rng(None if seed is None else [seed, self.num_timesteps])
        if seed is not None and self.env is not None:
            self.env.seed(int(self._rng.integers(2**31)))

    def _setup_learn(self, *arguments: Any, **options: Any) -> Any:
        if self.env is not None:
            briefing, own = self._briefing(), self.policy.briefing.layout
            if any(
                getattr(briefing.layout, each) != getattr(own, each) for each in ("columns", "objective", "observation")
            ):
                raise CICSError("env: has other columns, another key or another objective than the model was made for")
            self.policy.briefing = self.policy_kwargs["briefing"] = briefing
        return super()._setup_learn(*arguments, **options)

    def _masks(self) -> Array:
        return self.env.action_masks() if isinstance(self.env, SB3VecEnv) else get_action_masks(self.env)  # type: ignore[arg-type]

    def _sample_action(self, learning_starts: int, action_noise: Any = None, n_envs: int = 1) -> tuple[Array, Array]:
        masks = self._masks()
        actions = np.where(masks, self._rng.random(masks.shape), -1).argmax(axis=1)
        return actions, actions

    def _store_transition(self, replay_buffer: Any, buffer_action: Array, new_obs: Any, *outcome: Any) -> None:
        (rewards, dones, infos), layout, own = outcome, self.policy.briefing.layout, self.policy.own_columns
        before, after = (np.asarray(each).reshape(len(dones), layout.n, -1) for each in (self._last_obs, new_obs))
        (alternatives, slots), costs = np.divmod(buffer_action, layout.slots + 1), -rewards.astype(np.float32)
        # An inspection ends an episode only at a time limit, and then its outcome is not shown.
        rows = np.flatnonzero((slots < layout.slots) & ~dones)
        at, masks = (rows, alternatives[rows]), self._masks()[:, :-1].reshape(len(dones), layout.n, -1)
        replay_buffer.inspections.add((before[at][:, own], slots[rows], costs[rows], after[at][:, own], masks[at]))
        rows = np.flatnonzero((slots == layout.slots) & (alternatives < layout.n))
        if self.policy.briefing.constraint or any(column.money for column in layout.constraint):
            for row in [each for each in rows[dones[rows]] if not infos[each].get("TimeLimit.truncated")]:
                costs[row] -= self._closing_cost(before[row], alternatives[row])
        replay_buffer.accepts.add((before[rows, alternatives[rows]][:, own], costs[rows]))
        self._last_obs = new_obs

    def _closing_cost(self, blocks: Array, last: int) -> float:
        """Give the constraint's own charge, which comes with an accept that leaves nothing to select."""
        (constraint, n), briefing = self.policy.told_constraint(blocks), self.policy.briefing
        selection = frozenset([*np.flatnonzero(blocks[:, ACCEPTED_COLUMN]).tolist(), int(last)])
        return constraint.stop_cost(selection, n, briefing.layout.objective) / briefing.unit

    def train(self, gradient_steps: int, batch_size: int) -> None:
        """Make the updates that have become due, as `learn` does after each step of all environments."""
        steps, buffer = self.planned_steps or self._total_timesteps, self.replay_buffer
        if len(buffer.inspections) + len(buffer.accepts) < min(WARM_UP_STEPS, WARM_UP_SHARE * steps):
            return
        self._updates_due += self.effort * self.n_envs / math.sqrt(steps) if len(buffer.accepts) else 0.0
        rate = self.lr_schedule(1) * max(0.0, 1 - self.num_timesteps / steps)
        while self._updates_due >= 1:
            self._updates_due -= 1
            with torch.inference_mode(False), torch.enable_grad(), torch.autocast("cpu", enabled=False):
                self.logger.record("train/loss", self._update(batch_size, rate))
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/learning_rate", rate)

    def _sample(self, inspections: int | None, accepts: int | None) -> tuple[Inspections, Accepts]:
        buffer, rng = self.replay_buffer, self._rng
        return Inspections(*buffer.inspections.sample(inspections, rng)), Accepts(*buffer.accepts.sample(accepts, rng))

    def _update(self, batch_size: int, learning_rate: float) -> float:
        if not self.online.span:
            calibrate(self.online, *self._sample(None, None))
            self._follow(1.0, 1.0)
        accepts = round(ACCEPT_SHARE * batch_size)
        loss = self._fitter.loss(*self._sample(batch_size - accepts, accepts), offset=self._rng.random())
        if not loss.isfinite():
            raise CICSError("the loss is nan or inf; lower learning_rate")
        self.optimizer.param_groups[0]["lr"] = learning_rate
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        self._fitter.settle_divisions()
        self._n_updates += 1
        # Until there are enough updates, the average covers the latest tenth or so of them.
        self._follow(self.target_rate, max(self.average_rate, min(1.0, 10 / self._n_updates)))
        return loss.item()

    def _follow(self, target_rate: float, average_rate: float) -> None:
        """Move the target and the average towards the online weights. Its buffers are just copied."""
        for name, online, target, average in self._tensors:
            is_buffer = "." not in name
            target.lerp_(online, 1.0 if is_buffer else target_rate)
            average.lerp_(online, 1.0 if is_buffer else average_rate)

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
            observation: One observation, or a batch with one in each row. It may have any number of alternatives.
            state: It is returned as it is.
            episode_start: Ignored.
            deterministic: Ignored, since the planner always takes its best move.
            action_masks: Which actions are legal.

        Returns:
            The action, or an array of them for a batch, and the state.

        Raises:
            CICSError: The masks are missing, or the observation has other columns than in training.
        """
        masks = None if action_masks is None else torch.from_numpy(np.array(action_masks, np.bool_, ndmin=2))
        actions = self.policy(torch.from_numpy(np.array(observation, np.float32, ndmin=2)), masks)
        return actions.numpy().reshape(np.shape(observation)[:-1]), state

    def plot_curves(self, instance: InstanceLike) -> "Figure":
        """Draw the learned curves of an instance's first eight alternatives beside the true ones.

        It needs the `plot` extra.

        Args:
            instance: One of the family and the objective that the model was trained on.

        Returns:
            A matplotlib figure, with a panel for each alternative and a pair of lines for each of its first actions.
        """
        analysis = Analysis(as_instance(instance))
        return plot_against_truth(analysis, *self.policy.curves_on(analysis.instance))

    def layout_on(self, instance: Instance) -> Layout:
        return self.policy.layout_on(instance)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_fitter", "_rng", "_tensors"]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "online", "target", "optimizer"], []


def _rate(given: float, field: str) -> float:
    if not 0 < fields.finite(given, field) <= 1:
        raise CICSError(f"{field}: must be above 0 and at most 1, got {given}")
    return given
