"""Deep Q-learning with `MaskableDQN`, run by a recipe in stretches between validations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stable_baselines3.common.logger import Logger
from torch import Tensor, nn

from cics_gym.agents.dqn.algorithm import MaskableDQN
from cics_gym.agents.dqn.policies import EquivariantQPolicy, MlpQPolicy
from cics_gym.agents.learners.protocol import NEVER, Architecture, Reporting, Settings, Sizes, Start
from cics_gym.envs.engine.base import spaces_of
from cics_gym.envs.observations.layout import Layout

# This many steps of each environment are played before the first update.
FIRST_STEPS = 10
# Replay samples this latest share of the buffer, which holds at most this many transitions.
RECENT_SHARE, MOST_TRANSITIONS = 0.8, 2_000_000
MAX_GRADIENT_NORM = 5.0


@dataclass(frozen=True)
class QLearning(Settings):
    steps: int = 1_999_872
    environments: int = 512
    batch_size: int = 512
    reuse: int = 3
    optimizer: str = "soap"
    learning_rate: float = 7e-3
    weight_decay: float = 0.0
    advantage_learning: float = 0.85
    first_temperature: float = 1.2
    temperature: float = 0.25
    epsilon: float = 0.02
    target_rate: float = 0.14
    average_rate: float = 0.005

    def bytes_needed(self, layout: Layout) -> int:
        return min(self.steps, MOST_TRANSITIONS) * (4 * layout.size + 2 * layout.actions)


def _policy_of(sizes: Sizes) -> tuple[type[MlpQPolicy], dict[str, Any]]:
    """Return MaskableDQN's `policy` and `policy_kwargs`."""
    if sizes.kind == "q-mlp":
        return MlpQPolicy, {"net_arch": [sizes.width] * sizes.layers}
    return EquivariantQPolicy, {"width": sizes.width, "layers": sizes.layers}


def _playing_network(sizes: Sizes, layout: Layout) -> nn.Module:
    policy, arguments = _policy_of(sizes)
    return policy(*spaces_of(layout), lambda _: 0.0, **arguments).q_net_average


def _greedy_logits(network: nn.Module, observations: Tensor, masks: Tensor | None) -> Tensor:
    """Give all the probability to the legal action of greatest Q-value."""
    q_values = network(observations)
    if q_values.isnan().any():
        return q_values
    best = (q_values if masks is None else q_values.masked_fill(~masks, NEVER)).argmax(dim=1, keepdim=True)
    return q_values.new_full(q_values.shape, NEVER).scatter(1, best, 0.0)


Q_NETWORKS = {
    "q-equivariant": Architecture(_playing_network, _greedy_logits),
    "q-mlp": Architecture(_playing_network, _greedy_logits, takes_any_n=False),
}


class _WholePhase(MaskableDQN):
    """SB3 measures progress within one call of `learn`, and a phase takes several."""

    phase_steps = 1

    def _update_current_progress_remaining(self, num_timesteps: int, total_timesteps: int) -> None:
        super()._update_current_progress_remaining(min(num_timesteps, self.phase_steps), self.phase_steps)


class QPhase:
    """The averaged weights play. A resumed run starts all its networks from those, with an empty buffer."""

    def __init__(self, start: Start) -> None:
        played, sizes, env, settings, _, done = start
        policy, arguments = _policy_of(sizes)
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
        self._model.num_timesteps = done
        self._model.learn(until - done, Reporting(report), log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        self._played.load_state_dict(self._model.policy.q_net_average.state_dict())
        return self._model.num_timesteps
