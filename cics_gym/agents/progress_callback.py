"""A `ProgressLog` as a callback of Stable-Baselines3."""

from stable_baselines3.common.callbacks import BaseCallback

from cics_gym import fields
from cics_gym.benchmark.progress_log import ProgressLog
from cics_gym.errors import CICSError


class ProgressCallback(BaseCallback):
    """This callback records a Stable-Baselines3 model's validation gap while it learns, and once more at the end.

    It needs the `train` extra. The model is scored behind its own wrappers, and its training is not disturbed. The gap
    also goes to the model's logger, as "validation/gap".

    Args:
        log: Where the gaps go.
        every: The environment steps between two records, summed over parallel environments.

    Attributes:
        gaps: The gaps so far, by their number of steps.
    """

    def __init__(self, log: ProgressLog, every: int = 100_000) -> None:
        super().__init__()
        if not isinstance(log, ProgressLog):
            raise CICSError(f"log: expected a ProgressLog, got {type(log).__name__}")
        self._log, self._every, self._last = log, fields.integer(every, "every", least=1), 0
        self.gaps: dict[int, float] = {}

    def _on_training_start(self) -> None:
        self._last = self.model.num_timesteps

    def _on_step(self) -> bool:
        if self.num_timesteps // self._every > self._last // self._every:
            self._record()
        return True

    def _on_training_end(self) -> None:
        self._record()

    def _record(self) -> None:
        self._last = steps = self.model.num_timesteps
        self.gaps[steps] = self._log.record(steps, self.model)
        self.logger.record("validation/gap", self.gaps[steps])
