"""Learning with Stable-Baselines3. Only this package imports torch."""

from cics_gym.errors import require_extra

require_extra("train", "sb3_contrib", "training or loading an agent")
