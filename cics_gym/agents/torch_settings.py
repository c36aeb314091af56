"""Our networks run on the CPU in float32 whatever the user's settings are, and leave those and their generators be."""

import random
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np
import torch


@contextmanager
def own_settings() -> Iterator[None]:
    """Inside, networks can be built and trained, and the global generators may be seeded and drawn from."""
    dtype, python_state = torch.get_default_dtype(), random.getstate()
    numpy_state = np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        torch.set_default_dtype(torch.float32)
        # With no `devices`, forking would start CUDA. Leaving inference mode also turns gradients on.
        with (
            torch.random.fork_rng(devices=[]),
            torch.inference_mode(False),
            torch.autocast("cpu", enabled=False),
            on_cpu(),
        ):
            yield
    finally:
        torch.set_default_dtype(dtype)
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def on_cpu() -> AbstractContextManager[object]:
    """Make the CPU the default device. That slows every call of torch, so it is done only if it changes something."""
    return nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")


def seed_generators(seed: int) -> None:
    """Seed those that Stable-Baselines3 draws from. Its own function would seed every GPU as well."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.default_generator.manual_seed(seed)
