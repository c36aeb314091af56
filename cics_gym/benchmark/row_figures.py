"""The figures of a results row, from a policy's estimate and the yardstick that it is measured against."""

import math
from typing import Any

from cics_gym.benchmark.results import Row
from cics_gym.evaluation.expectation import gap
from cics_gym.model.instance import Instance
from cics_gym.theory.estimate import Estimate

YARDSTICK_FIELDS = ("opt", "opt_method", "opt_lower", "opt_upper", "opt_stderr")


def own_figures(instance: Instance, optimum: Estimate | None) -> dict[str, Any]:
    """Return the figures of the row of OPT itself, or of the bound that stands in for it."""
    if optimum is None:
        return dict.fromkeys(YARDSTICK_FIELDS) | _scored(None, None, instance.objective)
    lower, upper = (optimum.value, optimum.value) if optimum.exact else (optimum.lower, optimum.upper)
    # Against a bracket's better end, no gap is understated.
    opt = optimum.value if optimum.method == "bound" else lower if instance.sign > 0 else upper
    figures = {"opt": opt, "opt_method": optimum.method, "opt_lower": lower, "opt_upper": upper}
    if optimum.method == "bound":
        figures |= {"opt_stderr": optimum.stderr, "loss_stderr": 0.0}
    return figures | _scored(optimum, opt, instance.objective)


def figures_against(yardstick: Row, own: Estimate | None) -> dict[str, Any]:
    """Return the figures of a policy's row. `own` is its value, or its loss where the yardstick is the bound."""
    figures = {name: getattr(yardstick, name) for name in YARDSTICK_FIELDS}
    if own and yardstick.opt is not None and yardstick.opt_stderr is not None:
        figures["loss_stderr"] = own.stderr
        value = yardstick.opt + (own.value if yardstick.objective == "min" else -own.value)
        own = Estimate(value, math.hypot(own.stderr, yardstick.opt_stderr), own.method)
    return figures | _scored(own, yardstick.opt, yardstick.objective)


def _scored(own: Estimate | None, opt: float | None, objective: str) -> dict[str, Any]:
    figures = {"value": own.value if own else None, "stderr": own.stderr if own else None, "loss": None, "gap": None}
    if own and opt is not None:
        loss = own.value - opt if objective == "min" else opt - own.value
        figures |= {"loss": loss + 0.0, "gap": gap(own.value, opt, objective)}
    return figures
