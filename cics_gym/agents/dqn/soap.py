"""SOAP, an optimiser that runs Adam in the eigenbasis of Shampoo's preconditioner.

It is here because the gaps between good moves are a hundredth of their Q-values, so the loss is badly conditioned.
For layers as small as ours, the rotations add about a sixth to the time of an update.
"""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

# The covariances of a gradient's rows and columns forget at this rate, and their eigenvectors are renewed this often.
COVARIANCE_RATE, ROTATION_STEPS = 0.01, 40
# The first eigenvectors are taken after this many steps. The learning rate rises over the longer warm-up.
FIRST_ROTATION, WARM_UP_STEPS = 10, 100


class Soap(torch.optim.Optimizer):
    """This optimiser rotates matrices and applies weight decay to them. All other parameters get plain Adam."""

    def __init__(
        self, parameters: Iterable[Tensor], lr: float, betas: tuple[float, float] = (0.9, 0.99), weight_decay: float = 0
    ) -> None:
        super().__init__(parameters, {"lr": lr, "betas": betas, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    self._update(parameter, parameter.grad, group)
        return loss

    def _update(self, parameter: Tensor, gradient: Tensor, group: dict[str, Any]) -> None:
        state, (first, second) = self.state[parameter], group["betas"]
        if not state:
            state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        count = state["count"] = state["count"] + 1
        mean, rate = state["mean"].lerp_(gradient, 1 - first), group["lr"] * min(1.0, count / WARM_UP_STEPS)
        if parameter.dim() == 2:
            left, right = _eigenbases(state, gradient)
            gradient, mean = left.T @ gradient @ right, left.T @ mean @ right
        state["square"].mul_(second).addcmul_(gradient, gradient, value=1 - second)
        direction = mean / state["square"].sqrt().add_(1e-8)
        if parameter.dim() == 2:
            direction = left @ direction @ right.T
            parameter.mul_(1 - rate * group["weight_decay"])
        parameter.add_(direction, alpha=-rate * math.sqrt(1 - second**count) / (1 - first**count))


def _eigenbases(state: dict[str, Any], gradient: Tensor) -> list[Tensor]:
    """Update the covariances of the gradient's rows and of its columns, and return the eigenvectors of each."""
    if state["count"] == 1:
        state["covariances"] = [gradient.new_zeros(size, size) for size in gradient.shape]
        state["bases"] = [torch.eye(size).to(gradient) for size in gradient.shape]
    for covariance, matrix in zip(state["covariances"], (gradient, gradient.T), strict=True):
        covariance.addmm_(matrix, matrix.T, beta=1 - COVARIANCE_RATE, alpha=COVARIANCE_RATE)
    if state["count"] % ROTATION_STEPS == FIRST_ROTATION:
        # Single precision sometimes fails to converge on a matrix of low rank.
        state["bases"] = [torch.linalg.eigh(each.double())[1].to(gradient) for each in state["covariances"]]
    if state["count"] == FIRST_ROTATION:  # the squares so far belong to another basis
        state["square"].fill_(state["square"].mean())
    return state["bases"]
