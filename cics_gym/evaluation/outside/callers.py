"""Calling each kind of policy: functions, torch modules, and models with `predict`."""

import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cics_gym.baselines.policy import Policy
from cics_gym.envs.observations import batches
from cics_gym.envs.observations.layout import Layout
from cics_gym.errors import CICSError
from cics_gym.evaluation.introspection.bytecode import names_in_methods
from cics_gym.evaluation.outside import signatures
from cics_gym.evaluation.outside.answers import Chances, are_probabilities, as_array, read_answer, sure_actions, surely
from cics_gym.kernels.arrays import Array
from cics_gym.locks import cached_property
from cics_gym.model.game import State

STOCK_PACKAGES = ("torch", "stable_baselines3", "sb3_contrib", "cics_gym")


class Question(NamedTuple):
    """A question has a row per episode, or one row if the policy is unbatched or is walked with a recurrent state."""

    observations: Any
    masks: Array
    states: Sequence[State]
    starts: Array  # true at an episode's first step
    recurrent_state: Any = None


class Caller(ABC):
    """A caller calls `subject`, the user's object. It is `trusted` if that code is known to keep no hidden memory."""

    trusted = reads_states = False
    # This says whether the policy is known to answer each row of a batch as it would answer that row alone.
    keeps_rows_apart: bool | None = None

    def __init__(self, subject: Any, batched: bool, deterministic: bool) -> None:
        self.subject, self.batched, self.deterministic = subject, batched, deterministic
        # A policy that samples draws its actions itself, so its chances are not known.
        self.samples = not deterministic

    @abstractmethod
    def ask(self, question: Question) -> tuple[list[Chances], Any]:
        """Return the chances of each row's actions, and the recurrent state afterwards."""

    @cached_property
    def reset(self) -> Callable[[], Any] | None:
        """Find the policy's `reset`. A bound method has its object's, if that assigns what the method also changes."""
        called = self.subject.func if isinstance(self.subject, partial) else self.subject
        reset = getattr(called, "reset", None)
        if reset is None and inspect.ismethod(called):
            kept, cleared = (names_in_methods(type(called.__self__), [x]).changed for x in (called.__name__, "reset"))
            reset = called.__self__.reset if kept & cleared else None  # type: ignore[attr-defined]
        return reset if inspect.isroutine(reset) and not self.trusted and signatures.takes_no_arguments(reset) else None

    def entry_points(self) -> list[Any]:
        """List the user's objects that are called."""
        return [self.subject, self.reset, getattr(self, "_predict", None)]

    def _inputs(self, question: Question) -> tuple[Any, Array]:
        """Return copies of the observations and masks, which the policy is free to overwrite."""
        which = slice(None) if self.batched else 0
        return batches.picked(question.observations, which), question.masks[which].copy()

    def _read(self, answer: Any, masks: Array, returns: str) -> list[Chances]:
        answers, masks = (as_array(answer), masks) if self.batched else ([answer], masks[:1])
        if self.batched and np.shape(answers)[:1] != (len(masks),):
            raise CICSError(
                f"policy: was given a batch of {len(masks)} and must answer for each, "
                f"but returned {type(answer).__name__} of shape {np.shape(answers)}"
            )
        if self.batched and (actions := sure_actions(np.asarray(answers), masks, returns, self.deterministic)):
            return list(map(surely, actions))
        return [read_answer(*pair, returns, self.deterministic) for pair in zip(answers, masks, strict=True)]


class FunctionCaller(Caller):
    def __init__(self, function: Any, batched: bool, deterministic: bool, returns: str | None) -> None:
        super().__init__(function, batched, deterministic)
        self._function = signatures.with_mask(function, signatures.of(function), signatures.FUNCTION_FORM)
        self._returns = returns or "probabilities"
        self.samples = not deterministic and returns != "logits"

    def ask(self, question: Question) -> tuple[list[Chances], Any]:
        return self._read(self._function(*self._inputs(question)), question.masks, self._returns), None


class ModuleCaller(Caller):
    """A torch module gets tensors on the device and in the precision of its weights, or else plain arrays."""

    def __init__(self, module: Any, batched: bool, tensors: bool, deterministic: bool, returns: str | None) -> None:
        super().__init__(module, batched, deterministic)
        self._signature = signatures.of_module(module)
        self._forward = signatures.with_mask(module, self._signature, signatures.MODULE_FORM)
        self._tensors, self._returns, self.samples, self.is_settled = tensors, returns, False, bool(returns)
        self._torch = sys.modules["torch"]
        self._weight = next((each for each in module.parameters() if each.is_floating_point()), self._torch.zeros(()))

    def _tensor(self, array: Array) -> Any:
        dtype = self._weight.dtype if array.dtype.kind == "f" else None
        return self._torch.as_tensor(array, dtype=dtype, device=self._weight.device) if self._tensors else array

    def ask(self, question: Question) -> tuple[list[Chances], Any]:
        with self._torch.no_grad():
            answer = self._forward(*batches.mapped(self._tensor, self._inputs(question)))
        if isinstance(answer, tuple):
            if signatures.has_room_for_state(self._signature):
                raise CICSError(f"policy: to carry a recurrent state, give it {signatures.PREDICT_FORM}")
            answer = answer[0]  # an actor-critic's logits come before its value
        rows = as_array(answer)
        if self.batched and not self.is_settled and _is_softmax_over_batch(rows, question.masks):
            raise CICSError("policy: takes a softmax over the batch, so it is written for one observation")
        self.is_settled = True
        # The greatest probability is also the greatest logit, so the two need telling apart only for sampling.
        returns = "logits" if self.deterministic else self._returns or _guess_returns(rows)
        return self._read(answer, question.masks, returns), None


def _is_softmax_over_batch(rows: Array, masks: Array) -> bool:
    """Detect a softmax over a batch of one, which gives every legal action 1, or 0 as a logarithm."""
    return rows.shape == masks.shape and len(rows) == 1 < masks.sum() and set(rows[masks].tolist()) in ({0}, {1})


def _guess_returns(rows: Array) -> str:
    sum_to_one = rows.ndim and rows.dtype.kind == "f" and all(map(are_probabilities, np.atleast_2d(rows)))
    return "probabilities" if sum_to_one else "logits"


class PredictCaller(Caller):
    def __init__(self, subject: Any, predict: Callable[..., Any], batched: bool, deterministic: bool) -> None:
        super().__init__(subject, batched, deterministic)
        self._predict, self._signature = predict, signatures.PredictSignature(predict)
        self._model = getattr(predict, "__self__", None)
        self.trusted = is_stock(predict)
        network = getattr(self._model, "policy", self._model)
        if self.trusted and any(each.isnan().any() for each in network.parameters()):  # type: ignore[union-attr]
            raise CICSError("policy: its weights hold nan")  # an argmax would hide that
        has_chances = hasattr(network, "get_distribution") and not hasattr(network, "lstm_actor")
        self._network = network if self.trusted and has_chances and not deterministic else None
        self.samples = not deterministic and self._network is None

    def ask(self, question: Question) -> tuple[list[Chances], Any]:
        observations, masks = self._inputs(question)
        if self.trusted:
            _check_spaces(self._model, observations, masks)
        if self._network is not None:
            return self._read(self._probabilities(observations, masks), question.masks, "probabilities"), None
        starts = question.starts if self.batched else question.starts[:1]
        keywords = self._signature.keywords(masks, question.recurrent_state, starts, self.deterministic)
        answer = self._predict(observations, **keywords)
        if not isinstance(answer, tuple | list) or len(answer) < 1:
            raise CICSError(f"policy: predict must return (action, state), got {type(answer).__name__}")
        state = answer[1] if len(answer) > 1 and self._signature.takes_state else None
        return self._read(answer[0], question.masks, "probabilities"), state

    def _probabilities(self, observations: Any, masks: Array) -> Any:
        if hasattr(self._model, "action_probabilities"):
            return self._model.action_probabilities(observations, masks)  # type: ignore[union-attr]
        assert self._network is not None
        self._network.set_training_mode(False)  # as `predict` does
        masking = {"action_masks": masks} if self._signature.mask_name else {}
        with sys.modules["torch"].no_grad():
            return self._network.get_distribution(self._network.obs_to_tensor(observations)[0], **masking).distribution


def is_stock(predict: Any) -> bool:
    """Say whether `predict` and every layer of its network come unchanged from torch, SB3 or this package."""
    model = getattr(predict, "__self__", None)
    network = getattr(model, "policy", model)
    if not is_torch_module(network):
        return False
    layers = list(network.modules())  # type: ignore[union-attr]
    sources = [predict, *map(type, layers)]
    # An attribute that hides a method, or a hook, is the user's own code.
    patched = any(
        {"forward", "predict", "_predict"} & vars(layer).keys() or layer._forward_hooks or layer._forward_pre_hooks
        for layer in layers
    )
    return not patched and all(each.__module__.partition(".")[0] in STOCK_PACKAGES for each in sources)


def is_torch_module(obj: Any) -> bool:
    return "torch" in sys.modules and issubclass(type(obj), sys.modules["torch"].nn.Module)


def _check_spaces(model: Any, observations: Any, masks: Array) -> None:
    if not hasattr(model, "observation_space"):
        return
    space, actions = model.observation_space, getattr(model.action_space, "n", None)
    given = None if isinstance(observations, dict | tuple) else observations.shape[1:]
    if (space.shape, actions) != (given, masks.shape[1]):
        raise CICSError(
            f"policy: it takes observations of shape {space.shape} and has {actions} actions, "
            f"but env gives {given or 'a dict'} and has {masks.shape[1]}; pass the environment that it was trained on"
        )


class RuleCaller(Caller):
    """A rule caller calls a registered rule, which reads states and not observations."""

    reads_states = True

    def __init__(self, rule: Any, policy: Policy, layout: Layout) -> None:
        super().__init__(rule, batched=False, deterministic=True)
        self._policy, self._layout = policy, layout

    def ask(self, question: Question) -> tuple[list[Chances], Any]:
        odds = self._policy.decide(question.states[0], None)
        return [[(self._layout.encode(move), chance) for move, chance in odds]], None
