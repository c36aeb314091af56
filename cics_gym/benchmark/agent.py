"""Named policies as agents for a Gymnasium loop."""

from typing import Any

import numpy as np

from cics_gym.baselines.policy import Memory, Policy, draw
from cics_gym.baselines.registry import CommittingPolicy
from cics_gym.benchmark.named import build_named
from cics_gym.envs.engine import Engine
from cics_gym.errors import CICSError
from cics_gym.theory.tables import Array

Baseline = str | CommittingPolicy
ALWAYS_APPLY = ("opt", "best-commit")


def engines_of(env: Any) -> list[tuple[Engine, int]]:
    """For each sub-environment of anything wrapped around ours, its engine and its row there."""
    inner = env.unwrapped if hasattr(env, "unwrapped") else env
    if isinstance(engine := getattr(inner, "engine", None), Engine):
        return [(engine, e) for e in range(len(engine.batch.done))]
    if hasattr(inner, "envs"):
        return [pair for each in inner.envs for pair in engines_of(each)]
    raise CICSError(f"env: expected a cics-gym environment in this process, got {type(inner).__name__}")


class BaselineAgent:
    """Acts on the environment's current state: the instance and what has been revealed, never the hidden draws.

    So `predict` takes MaskablePPO's arguments but reads none of them, and must be called once a step.
    """

    def __init__(self, baseline: Baseline, env: Any, seed: int | None = None) -> None:
        if not isinstance(baseline, str | CommittingPolicy):
            raise CICSError(f"policy: expected a name or a CommittingPolicy, got {type(baseline).__name__}")
        self.baseline, self._seats = baseline, engines_of(env)
        self._batched = hasattr(env, "num_envs")
        self._rng = np.random.default_rng(seed)
        self._policies: dict[int, Policy] = {}
        self._memories: dict[int, tuple[int, Memory]] = {}
        if baseline not in ALWAYS_APPLY:  # so that a policy that does not apply says so at once
            build_named(baseline, self._seats[0][0].sample_analysis())

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Array, None]:
        actions = np.array([self._act(seat) for seat in range(len(self._seats))], np.int64)
        batched = self._batched or (isinstance(observation, np.ndarray) and observation.ndim == 2)
        return (actions if batched else actions[0]), None

    def _act(self, seat: int) -> int:
        engine, e = self._seats[seat]
        analysis = engine.analysis(e)
        if engine.batch.done[e]:
            return engine.layout.actions - 1
        if seat not in self._policies or self._policies[seat].analysis is not analysis:
            self._policies[seat] = build_named(self.baseline, analysis)
        policy, episode, state = self._policies[seat], int(engine.batch.episodes["count"][e]), engine.state(e)
        remembered, memory = self._memories.get(seat, (None, None))
        memory = policy.observe(memory if remembered == episode else policy.draw_opening(self._rng), state)
        self._memories[seat] = episode, memory
        return engine.layout.encode(draw(policy.decide(state, memory), self._rng.random()))


def make_agent(policy: Baseline, env: Any, *, seed: int | None = None) -> BaselineAgent:
    """An agent for `env`, single or vector, from a policy name or a `CommittingPolicy`. `seed` sets its coins."""
    return BaselineAgent(policy, env, seed)
