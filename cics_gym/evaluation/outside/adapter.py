"""The adapter that turns whatever a user hands to `evaluate` into a policy that the evaluator can score."""

import inspect
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cics_gym import fields
from cics_gym.baselines.policy import Policy
from cics_gym.envs.baseline_agent import BaselineAgent, make_agent
from cics_gym.envs.layers import first_path, is_vector, may_change_play
from cics_gym.envs.observations.layout import Layout
from cics_gym.envs.pinning import InstanceEngine
from cics_gym.errors import CICSError
from cics_gym.evaluation.outside import signatures
from cics_gym.evaluation.outside.answers import RETURNS
from cics_gym.evaluation.outside.audited import AuditedPolicy
from cics_gym.evaluation.outside.callers import (
    Caller,
    FunctionCaller,
    ModuleCaller,
    PredictCaller,
    is_stock,
    is_torch_module,
)
from cics_gym.evaluation.outside.observing import ObservingPolicy
from cics_gym.evaluation.outside.pipeline import ObservationPipeline
from cics_gym.evaluation.outside.settings import Setting, bare_env, check_key, setting_for
from cics_gym.evaluation.outside.staging import staged
from cics_gym.evaluation.text_policy import TextPlayer
from cics_gym.problems.problem import Listed
from cics_gym.theory.analysis import Analysis
from cics_gym.tracks import TRACKS


@dataclass(frozen=True, eq=False)
class Adapted:
    """An adapted policy, from `adapt`, carries what is needed to score it.

    Attributes:
        policy: The function, torch module or model.
        env: The environment that it plays in, an ID, or None.
        batched: Whether it takes batches, or None if that was not said.
        returns: "actions", "probabilities" or "logits", or None if that was not said.
        deterministic: Whether it plays its likeliest action.
        track: What help it had in training, or None if that was not said.
    """

    policy: Any
    env: Any = None
    batched: bool | None = None
    returns: str | None = None
    deterministic: bool = True
    track: str | None = None


def adapt(
    policy: Any,
    *,
    env: Any = None,
    batched: bool | None = None,
    returns: str | None = None,
    deterministic: bool = True,
    track: str | None = None,
    text: bool = False,
    retries: int = 2,
    transcripts: str | os.PathLike[str] | None = None,
) -> Adapted:
    """Say how a policy of your own is called and what it sees. `evaluate` and `cics-gym benchmark` take the result.

    Args:
        policy: A function of an observation and a mask, a torch module, or a model with `predict`.
        env: The environment that it plays in, with all its wrappers, or an environment ID.
        batched: True hands it NumPy batches, with one row per observation, and expects an answer for each row.
        returns: "actions", "probabilities" or "logits". By default a function's rows of numbers are
            probabilities, and a torch module's are logits. Logits of illegal actions are ignored.
        deterministic: False plays the distribution of a module or of logits, and lets `predict` sample.
        track: What help it had in training, to be stated in a benchmark's results: "model-free" for none,
            "known-constraint" for the constraint's solver and scaled rewards,
            "model-assisted" for index features or the advantage reward, or "imitation" for a teacher.
        text: Whether it is a function from a prompt to a reply, such as a language model. It then plays through
            `TextView` for 20 episodes by default, is called nowhere else, and has each move scored by optimal Q-values.
        retries: How often a text policy is asked again after an unreadable or illegal reply.
        transcripts: A JSON Lines file that gets a text policy's calls, with each move's regret. Replies that it has
            already are used again, so a run resumes. Give each model a file of its own.

    Returns:
        The policy bundled with these settings.

    Raises:
        CICSError: If the policy's signature is not one of those above.

    Examples:
        >>> import cics_gym as cg
        >>> first_legal = cg.adapt(lambda observations, masks: masks.argmax(axis=1), batched=True)
        >>> print(cg.evaluate(first_legal, cg.example_path("suppliers")).method)
        exact
    """
    for name, given, options in (("returns", returns, RETURNS), ("track", track, TRACKS)):
        if given is not None:
            fields.choice(given, name, options)
    if text:
        if not callable(policy) or not signatures.takes_one_argument(policy) or env is not None or batched or returns:
            raise CICSError("policy: with text=True, give a function of one prompt, and no env, batched or returns")
        if not isinstance(transcripts, str | os.PathLike | None):
            raise CICSError(f"transcripts: expected a path, got {type(transcripts).__name__}")
        return Adapted(TextPlayer(policy, fields.integer(retries, "retries"), transcripts), track=track)
    if transcripts is not None:
        raise CICSError("transcripts: are those of a policy with text=True")
    adapted = Adapted(policy, env, batched, returns, deterministic, track)
    callers_of(adapted)
    return adapted


def resolved(given: Any, env: Any = None, deterministic: bool = True) -> Adapted:
    """Bundle a policy with its settings. The result's policy is a `BaselineAgent` only if it needs no environment.

    Behind a wrapper that may narrow masks or change actions, a baseline agent has to play like any other policy.
    """
    adapted = given if isinstance(given, Adapted) else Adapted(given)
    env, own = adapted.env if env is None else env, getattr(adapted.policy, "__self__", adapted.policy)
    adapted = replace(adapted, env=env, deterministic=deterministic and adapted.deterministic)
    if not isinstance(own, BaselineAgent):
        return adapted
    env = own.env if env is None or isinstance(env, str) else env
    if not any(map(may_change_play, first_path(env)[:-1])):
        return replace(adapted, policy=own)
    agent = make_agent(own.baseline, env)
    return Adapted(lambda seen, masks: agent.predict(seen, action_masks=masks)[0], env, batched=is_vector(env))


def _predict_of(policy: Any) -> Any:
    """Find `predict` by `getattr`, which also finds one that is forwarded. A bound `predict` stands for its model."""
    if inspect.ismethod(policy) and policy.__name__ == "predict":
        return policy
    predict = getattr(policy, "predict", None)
    return predict if callable(predict) else None


def callers_of(adapted: Adapted) -> Sequence[Caller]:
    """List the ways in which the policy may be meant to be called, in the order in which to try them."""
    policy, batched, deterministic = adapted.policy, adapted.batched, adapted.deterministic
    if isinstance(policy, TextPlayer):
        raise CICSError("policy: a text policy plays instances, and not recorded cases")
    if inspect.isclass(policy):
        raise CICSError(f"policy: {policy.__name__} is a class; pass an object of it")
    if predict := _predict_of(policy):
        modes = [True] if is_stock(predict) else [False, True] if batched is None else [batched]
        subject = predict.__self__ if predict is policy else policy
        return [PredictCaller(subject, predict, mode, deterministic) for mode in modes]
    if not callable(policy):
        raise CICSError(f"policy: expected a name, a model or a function, got {type(policy).__name__}")
    if not is_torch_module(policy):
        return [FunctionCaller(policy, bool(batched), deterministic, adapted.returns)]
    # A module that fails on batches may be written for one observation, as a tensor or as an array.
    forms = [(True, True)] * (batched is None) + [(False, True), (False, False)] * (not batched) + [(True, True)]
    callers = [ModuleCaller(policy, *form, deterministic, adapted.returns) for form in forms]
    callers[-1].is_settled = True  # with nothing left to try, equal logits are just that
    return callers


def shipped_policy(agent: Any, analysis: Analysis, deterministic: bool = True) -> Policy:
    """Make a `Policy` of one of our own trained agents, which needs neither an environment nor an audit."""
    if hasattr(agent.policy, "policy_on"):  # it plans, and can be told any constraint
        return agent.policy.policy_on(analysis)
    pipeline = ObservationPipeline(analysis.game, agent.layout_on(analysis.instance))
    return ObservingPolicy(analysis, pipeline, PredictCaller(agent, agent.predict, True, deterministic))


def outside_policy(adapted: Adapted, analysis: Analysis, task_layout: Layout | None) -> AbstractContextManager[Policy]:
    callers = callers_of(adapted)
    model = callers[0].subject
    setting = setting_for(model, adapted.env, analysis.instance, task_layout)
    check_key(setting, task_layout)
    if setting.env is None and callers[0].trusted and hasattr(model, "layout_on"):
        return nullcontext(shipped_policy(model, analysis, adapted.deterministic))
    return audited_policy(callers, setting, analysis)


@contextmanager
def audited_policy(callers: Sequence[Caller], setting: Setting, analysis: Analysis) -> Iterator[AuditedPolicy]:
    env, problem = bare_env() if setting.env is None else setting.env, Listed([analysis.instance])
    with staged(env, callers, partial(InstanceEngine, analysis, problem, setting.layout)) as rollouts:
        pipeline = ObservationPipeline(analysis.game, setting.layout, rollouts.layers[:-1])
        yield AuditedPolicy(analysis, pipeline, callers, rollouts)
