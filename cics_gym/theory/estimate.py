"""A figure that says how it was obtained."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cics_gym.pickling import public

Method = Literal["exact", "sampled", "bracket", "best-found", "bound"]
MOST_PERCENT_DECIMALS = 7


def share_text(share: float, decimals: int = 1) -> str:
    """Write a share as a percentage, with more decimals if it would otherwise be rounded to 0% or 100%."""
    for places in range(decimals, MOST_PERCENT_DECIMALS + 1):
        text = f"{100 * share:z.{places}f}"
        if share in (0, 1) or float(text) not in (0, 100):
            return f"{text}%"
    side = 1 if share > round(share) else -1
    return f"{'<' if side > 0 else '>'}{float(text) + side * 10**-places:.{places}f}%"


@public
@dataclass(frozen=True)
class Estimate:
    """An estimate is a figure that says how it was obtained.

    `float` gives its value, and `str` gives the value with its method and any error. The `method` is one of these:

    - "exact": nothing was sampled or cut short, so it is right up to floating-point rounding.
    - "sampled": it is a mean, with the standard error `stderr`.
    - "bracket": the truth is proven to lie from `lower` to `upper`.
    - "best-found": a search was cut short, and `value` belongs to the best candidate that it saw.
    - "bound": in a benchmark, it is the sampled `surrogate_bound`, standing in for an optimum that is out of reach.

    Attributes:
        value: The figure. For a policy or an instance it is a cost under "min", and a utility under "max".
        stderr: Its standard error, which is 0 unless something was sampled.
        method: How it was obtained.
        lower: The lower end of a bracket, and otherwise None.
        upper: The upper end of a bracket, and otherwise None.
        illegal: The chance that the policy ends an episode with an illegal action. `value` includes the penalty.
        episodes: How many episodes were played, if a policy was sampled by playing, and otherwise 0.
        note: Any remark, such as why a policy was sampled if the cause was not its size.
        calls: How often a text policy was called, and otherwise 0.
    """

    value: float
    stderr: float = 0.0
    method: Method = "exact"
    lower: float | None = None
    upper: float | None = None
    illegal: float = 0.0
    episodes: int = field(default=0, compare=False, repr=False)
    note: str = field(default="", compare=False, repr=False)
    calls: int = field(default=0, compare=False, repr=False)

    @classmethod
    def of_samples(cls, samples: Sequence[float] | NDArray[np.float64]) -> "Estimate":
        spread = float(np.std(samples, ddof=1)) if len(samples) > 1 else math.inf
        return cls(float(np.mean(samples)), spread / math.sqrt(len(samples)), "sampled")

    @property
    def exact(self) -> bool:
        """Whether `method` is "exact"."""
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
        illegal = f", {share_text(self.illegal)} of episodes end illegally" if self.illegal else ""
        note = f"; {self.note}" if self.note else ""
        return f"{self.value:.{6 if error else 10}g}{error} ({self.method}{illegal}{note})"
