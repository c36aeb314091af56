"""The policies of a benchmark, in a form that can be sent to another process."""

import inspect
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cics_gym.baselines.policies import named_policy
from cics_gym.baselines.registry import Author
from cics_gym.benchmark.results import BASELINE_TRACK, UNSTATED_TRACK
from cics_gym.benchmark.user_code.importing import import_object
from cics_gym.benchmark.user_code.source_files import source_of
from cics_gym.errors import CICSError, located
from cics_gym.evaluation.introspection.reach import Reach
from cics_gym.evaluation.outside.adapter import Adapted, callers_of
from cics_gym.evaluation.outside.callers import is_torch_module
from cics_gym.evaluation.text_policy import TextPlayer
from cics_gym.identity import Identity, code_of_import, digest, parts_of


class PolicySpec(NamedTuple):
    """A policy spec says how to load a policy: `loader(*arguments)` gives anything that `evaluate` takes."""

    name: str
    track: str
    fingerprint: str  # changes when the policy does
    loader: Callable[..., Any]
    arguments: tuple[Any, ...]
    identity: Identity = Identity()
    # A policy with no layout of its own reads the task's observations.
    needs_layout: bool = False
    # If this is set, other seeds may be other policies under the same name, as with checkpoints of separate runs.
    per_seed: bool = False
    # The user's own code may depend on more than its fingerprint shows.
    is_own_code: bool = False
    steps: int | None = None  # the environment steps that it trained for, if they are known
    is_text: bool = False  # if so, it plays few episodes, since its calls cost money

    def load(self) -> Any:
        return _loaded(self.loader, self.arguments)


@lru_cache(maxsize=64)
def _loaded(loader: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return loader(*arguments)


def baseline(name: str) -> PolicySpec:
    return PolicySpec(name, BASELINE_TRACK, name, str, (name,))


def named_spec(name: str) -> PolicySpec:
    policy = named_policy(name)
    if policy.author == Author.USER:
        source = digest(source_of(policy.module or ""))
        identity = Identity(code_of_import(name, source))
        return PolicySpec(name, UNSTATED_TRACK, source, str, (name,), identity, is_own_code=True)
    if policy.weights:
        return PolicySpec(name, policy.track, digest(policy.weights()), str, (name,), steps=policy.steps())
    return baseline(name)


def imported(name: str, path: str, general_path: str) -> PolicySpec:
    """Make the spec of "module:attribute" or "module:function(arguments)". The current folder is searched too."""
    found = import_object(path, folder := str(Path.cwd()))
    adapted = found if isinstance(found, Adapted) else Adapted(found)
    if inspect.isclass(adapted.policy):
        raise CICSError(f"{path}: is a class; name an object of it")
    is_text = isinstance(adapted.policy, TextPlayer)
    if not is_text and (not hasattr(adapted.policy, "build") or hasattr(adapted.policy, "predict")):
        with located(path):
            callers_of(adapted)
    module, weights = path.partition(":")[0], _weights_of(found)
    arrays = _arrays_of(adapted)
    source = digest(source_of(module))
    return PolicySpec(
        name,
        adapted.track or UNSTATED_TRACK,
        digest(repr((path, weights, source, arrays))),
        _same_import,
        (path, folder, source, weights),
        Identity(code_of_import(general_path, source), digest(weights or repr((parts_of(adapted.policy), arrays)))),
        needs_layout=True,
        per_seed=True,
        is_own_code=True,
        is_text=is_text,
    )


def _same_import(path: str, folder: str, source: str, weights: str) -> Any:
    """Import the policy, and check that this process finds what the one that started the run found."""
    found = import_object(path, folder)
    if digest(source_of(path.partition(":")[0])) != source:
        raise CICSError(f"{path}: a worker has another version of its files; was one edited since the run began?")
    if _weights_of(found) != weights:
        raise CICSError(
            f"{path}: a worker found other weights; load them from a file that stays as it is, or seed them"
        )
    return found


def _weights_of(found: Any) -> str:
    """Digest the torch weights and normalisation statistics that it reaches. Without any, the result is empty."""
    roots = [found.policy, found.env] if isinstance(found, Adapted) else [found]
    objects = Reach(roots, everything=True).found.values()
    arrays = [getattr(each, x) for each in objects if type(each).__name__ == "RunningMeanStd" for x in ("mean", "var")]
    for module in filter(is_torch_module, objects):
        tensors = [*module.parameters(recurse=False), *module.buffers(recurse=False)]
        arrays += [each.detach().cpu().double().numpy() for each in tensors]
    return digest(b"".join(np.asarray(each).tobytes() for each in arrays)) if arrays else ""


def _arrays_of(adapted: Adapted) -> str:
    """Digest the other arrays and tensors that it uses. Some are scratch space, so workers need not agree on them."""
    objects = Reach([adapted.policy, getattr(adapted.policy, "predict", None)]).found.values()
    tensor = sys.modules["torch"].Tensor if "torch" in sys.modules else ()
    arrays = [each for each in objects if issubclass(type(each), np.ndarray) and not each.dtype.hasobject]
    arrays += [each.detach().cpu().double().numpy() for each in objects if issubclass(type(each), tensor)]
    return digest(b"".join(each.tobytes() for each in arrays))
