"""A figure that says how it was obtained."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Method = Literal["exact", "sampled", "bracket", "best-found", "bound"]


@dataclass(frozen=True)
class Estimate:
    """`method` is one of:

    - "exact";
    - "sampled", with standard error `stderr`;
    - "bracket": the truth lies between `lower` and `upper`;
    - "best-found": a search was cut short, and `value` belongs to the best candidate that it saw;
    - "bound": in a benchmark, the sampled surrogate bound that stands in for an OPT that is out of reach.

    `illegal` is the chance that the evaluated policy ends an episode with an illegal action. Of a sampled
    policy, `episodes` is how many were played, and `note` says why if the reason was not the size of its tree.
    """

    value: float
    stderr: float = 0.0
    method: Method = "exact"
    lower: float | None = None
    upper: float | None = None
    illegal: float = 0.0
    episodes: int = field(default=0, compare=False, repr=False)
    note: str = field(default="", compare=False, repr=False)

    @classmethod
    def of_samples(cls, samples: Sequence[float] | NDArray[np.float64]) -> "Estimate":
        spread = float(np.std(samples, ddof=1)) if len(samples) > 1 else math.inf
        return cls(float(np.mean(samples)), spread / math.sqrt(len(samples)), "sampled")

    @property
    def exact(self) -> bool:
        return self.method == "exact"

    def signed(self, sign: float) -> "Estimate":
        """Convert between a cost and the instance's own terms."""
        if self.lower is None or self.upper is None:
            return replace(self, value=sign * self.value + 0.0)
        lower, upper = sorted((sign * self.lower + 0.0, sign * self.upper + 0.0))
        return replace(self, value=sign * self.value + 0.0, lower=lower, upper=upper)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        if self.method == "bracket":
            return f"[{self.lower:.10g}, {self.upper:.10g}] (bracket)"
        error = f" ± {self.stderr:.2g}" if self.stderr or self.method == "sampled" else ""
        illegal = f", {self.illegal:.1%} of episodes end illegally" if self.illegal else ""
        note = f"; {self.note}" if self.note else ""
        return f"{self.value:.{6 if error else 10}g}{error} ({self.method}{illegal}{note})"
