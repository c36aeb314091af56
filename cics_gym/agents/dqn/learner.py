"""Deep Q-learning with `MaskableDQN`, run by a recipe in stretches between validations."""

from collections.abc import Callable

from stable_baselines3.common.logger import Logger
from torch import nn

from cics_gym.agents.dqn.algorithm import MaskableDQN
from cics_gym.agents.networks import Network
from cics_gym.agents.ppo import Reporting
from cics_gym.agents.recipe import QLearning
from cics_gym.agents.vec_env import SB3VecEnv

# This many steps of each environment are played before the first update.
FIRST_STEPS = 10
# Replay samples this latest share of the buffer, which holds at most this many transitions.
RECENT_SHARE, MOST_TRANSITIONS = 0.8, 2_000_000
MAX_GRADIENT_NORM = 5.0


class _WholePhase(MaskableDQN):
    """SB3 measures progress within one call of `learn`, and a phase takes several."""

    phase_steps = 1

    def _update_current_progress_remaining(self, num_timesteps: int, total_timesteps: int) -> None:
        super()._update_current_progress_remaining(min(num_timesteps, self.phase_steps), self.phase_steps)


class QLearner:
    """`played` gets the averaged weights. A resumed run starts all its networks from those, with an empty buffer."""

    def __init__(self, played: nn.Module, network: Network, env: SB3VecEnv, settings: QLearning, done: int) -> None:
        policy, arguments = network.dqn_arguments(env.engine.layout)
        count, self._played = settings.environments, played
        self._model = model = _WholePhase(
            policy,
            env,
            learning_rate=lambda remaining: settings.learning_rate * remaining,
            buffer_size=max(2 * count, min(settings.steps, MOST_TRANSITIONS)),
            optimize_memory_usage=True,
            replay_buffer_kwargs={"handle_timeout_termination": False, "recent_share": RECENT_SHARE},
            learning_starts=done + min(FIRST_STEPS * count, settings.steps // 10),
            batch_size=settings.batch_size,
            train_freq=1,
            gradient_steps=max(1, round(settings.reuse * count / settings.batch_size)),
            target_update_interval=count,
            tau=settings.target_rate,
            exploration_initial_eps=settings.epsilon,
            exploration_final_eps=settings.epsilon,
            max_grad_norm=MAX_GRADIENT_NORM,
            advantage_learning=settings.advantage_learning,
            temperature=(settings.first_temperature, settings.temperature),
            average_rate=settings.average_rate,
            optimizer=settings.optimizer,
            policy_kwargs=arguments
            | {"optimizer_kwargs": {"betas": (0.9, 0.99), "weight_decay": settings.weight_decay}},
            device="cpu",
        )
        model.phase_steps = settings.steps
        model.set_logger(Logger(None, []))
        for each in (model.q_net, model.q_net_target, model.policy.q_net_average):
            each.load_state_dict(played.state_dict())

    def run(self, done: int, until: int, report: Callable[[int], None]) -> int:
        """Go on from `done` steps to at least `until`, and return the count."""
        self._model.num_timesteps = done
        self._model.learn(until - done, Reporting(report), log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        self._played.load_state_dict(self._model.policy.q_net_average.state_dict())
        return self._model.num_timesteps
