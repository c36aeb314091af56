"""Named policies as agents for a Gymnasium loop."""

from typing import Any

import gymnasium
import numpy as np

from cics_gym.baselines.committing.committing_policy import CommittingPolicy
from cics_gym.baselines.policies import make_policy
from cics_gym.baselines.policy import Memory, Odds, Policy, draw
from cics_gym.baselines.recorded.names import case_rule
from cics_gym.baselines.recorded.rule import CaseRule
from cics_gym.envs.committed_view import CommittedView
from cics_gym.envs.engine.base import Engine, NotResetError
from cics_gym.envs.engine.watching import Use, report_use
from cics_gym.envs.in_view import build_in_view, view_action
from cics_gym.envs.layers import action_count, all_layers, engines_of, first_path, is_transparent, is_vector
from cics_gym.envs.observations import batches
from cics_gym.envs.observations.layout import could_be_bare
from cics_gym.envs.replay.engine import ReplayEngine, replay_engine
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array
from cics_gym.model.cases import Cases
from cics_gym.theory.analysis import Analysis

BaselineLike = str | CommittingPolicy
ALWAYS_APPLY = ("opt", "best-commit")
ELSEWHERE = "a baseline reads the environment that make_agent was given, so make one for each environment that it plays"


class BaselineAgent:
    """A baseline agent, from `make_agent`, plays one environment by a named or committing policy.

    It acts on the environment's instance and on what has been revealed, never on the hidden draws.
    """

    def __init__(self, baseline: BaselineLike, env: Any, seed: int | None = None) -> None:
        if not isinstance(baseline, str | CommittingPolicy):
            raise CICSError(f"policy: expected a name or a CommittingPolicy, got {type(baseline).__name__}")
        self.baseline, self.env = baseline, env
        self._batched = is_vector(env)
        self._views = [layer for layer in all_layers(env) if isinstance(layer, CommittedView)]
        self._actions = self._check_actions(env)
        wrappers = first_path(env)[:-1]
        self._bare = all(is_transparent(each) or hasattr(type(each), "with_mask") for each in wrappers)
        self._rng = np.random.default_rng(seed)
        self._policies: dict[int, Policy] = {}
        self._memories: dict[tuple[Engine, int], tuple[int, Memory]] = {}
        self._last_asked: tuple[bytes, list[Array]] = (b"", [])
        self._check_applies()

    @property
    def _sub_envs(self) -> list[tuple[Engine, int]]:
        """Look these up each time, since an environment has another engine while a policy is scored in it."""
        return engines_of(self.env)

    def _check_applies(self) -> None:
        """Build the policy now, so that one which does not apply says so at once."""
        if self.baseline not in ALWAYS_APPLY or self._views:
            self.policy_on(self._sub_envs[0][0].sample_analysis())

    def _check_actions(self, env: Any) -> int:
        layout = self._sub_envs[0][0].layout
        expected = layout.n + 1 if self._views else layout.actions
        changing = (gymnasium.ActionWrapper, gymnasium.vector.VectorActionWrapper)
        if action_count(env) != expected or any(isinstance(layer, changing) for layer in all_layers(env)):
            raise CICSError("env: a wrapper changes the actions, and a baseline knows only the environment's own")
        return expected

    def policy_on(self, analysis: Analysis, row: int = 0) -> Policy:
        if self._views:
            return build_in_view(self.baseline, self._views[row].committing, analysis)
        return make_policy(self.baseline, analysis)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Array, None]:
        """Choose the next action, taking the arguments of MaskablePPO's `predict`. Call it once a step.

        Args:
            observation: The environment's current observation, or None. It is only checked, since the agent reads the
                environment itself.
            state: Ignored.
            episode_start: Ignored.
            deterministic: Ignored, so a policy with coins always flips them.
            action_masks: The current mask, or a narrower one, which the agent keeps to where it has a choice.

        Returns:
            The action, or an array of them for a vector environment, and None.

        Raises:
            CICSError: The environment was not reset, the observation or mask is another's, or the mask forbids every
                action that the policy would take.
        """
        for engine, _ in self._sub_envs:
            report_use(engine, Use.STATE)
        if not all(engine.batch.episodes["count"][e] for engine, e in self._sub_envs):
            raise NotResetError(f"observation: the agent's environment has not been reset; {ELSEWHERE}")
        if observation is not None:
            self._check_observation(batches.arrays_in(observation))
        masks = [None] * len(self._sub_envs) if action_masks is None else self._checked_masks(action_masks)
        actions = np.array([self._act(row, mask) for row, mask in enumerate(masks)], np.int64)
        batched = self._batched or (isinstance(observation, np.ndarray) and observation.ndim == 2 and self._bare)
        return (actions if batched else actions[0]), None

    def _check_observation(self, arrays: list[Array]) -> None:
        layout = self._sub_envs[0][0].layout
        own = np.array([engine.shown()[e] for engine, e in self._sub_envs])
        bare = [each for each in arrays if self._bare and each.dtype == own.dtype and could_be_bare(each, layout)]
        differs = bare and not any(np.array_equal(each.reshape(-1, layout.size), own) for each in bare)
        # A wrapped observation cannot be compared with ours, but it cannot change while our environment stands still.
        moment = own.tobytes() + b"".join(engine.batch.episodes[e].tobytes() for engine, e in self._sub_envs)
        moved_alone = moment == self._last_asked[0] and not batches.are_close(tuple(arrays), tuple(self._last_asked[1]))
        self._last_asked = moment, [each.copy() for each in arrays]
        if differs or moved_alone:
            raise CICSError(f"observation: is not the current one of the agent's environment; {ELSEWHERE}")

    def _checked_masks(self, given: Any) -> Any:
        masks = np.asarray(given).astype(np.bool_)
        own = np.array([self._own_mask(row) for row in range(len(self._sub_envs))])
        if masks.size != own.size or (masks.reshape(own.shape) & ~own).any():
            raise CICSError(f"action_masks: are not the current ones of the agent's environment; {ELSEWHERE}")
        return masks.reshape(own.shape)

    def _own_mask(self, row: int) -> Array:
        engine, e = self._sub_envs[row]
        return self._views[row].action_masks() if self._views else engine.masks(e)

    def _act(self, row: int, mask: Array | None) -> int:
        engine, e = self._sub_envs[row]
        if engine.batch.done[e]:
            return self._actions - 1
        odds = self._decide(row)
        chances = [(view_action(m, engine.layout) if self._views else engine.layout.encode(m), p) for m, p in odds]
        allowed = [(action, chance) for action, chance in chances if mask is None or mask[action]]
        if not allowed:
            raise CICSError(
                f"action_masks: forbid action {chances[0][0]}, which is the one that this policy takes here"
            )
        total = 1.0 if len(allowed) == len(chances) else sum(chance for _, chance in allowed)
        return draw(allowed, total * self._rng.random())

    def _decide(self, row: int) -> Odds:
        engine, e = self._sub_envs[row]
        analysis, episode, state = engine.analysis(e), int(engine.batch.episodes["count"][e]), engine.state(e)
        if row not in self._policies or self._policies[row].analysis is not analysis:
            self._policies[row] = self.policy_on(analysis, row)
        policy = self._policies[row]
        remembered, memory = self._memories.get((engine, e), (None, None))
        if remembered != episode:
            memory = policy.draw_initial_memory(self._rng)
            if self._views:
                memory = memory._replace(coins=self._views[row].coins)
        memory = policy.observe(memory, state)
        self._memories[engine, e] = episode, memory
        return policy.decide(state, memory)


class CaseAgent(BaselineAgent):
    """A case agent plays recorded cases, by a policy that is fitted to the environment's training cases."""

    def _check_applies(self) -> None:
        training = [train for engine, _ in self._sub_envs for train in replay_engine(engine).training]
        self._rules: dict[Cases, CaseRule] = {train: case_rule(self.baseline, train) for train in set(training)}

    def _decide(self, row: int) -> Odds:
        engine, e = replay_engine(self._sub_envs[row][0]), self._sub_envs[row][1]
        data_set = engine.data_set_of(e)
        if (train := engine.training[data_set]) not in self._rules:  # a backtest has brought its own
            self._rules[train] = case_rule(self.baseline, train)
        rule, seen = self._rules[train], engine.seen(data_set, np.array([e]))
        if self.baseline == "random":  # all its chances are needed, so that it can keep to a narrower mask
            legal = np.flatnonzero(engine.batch.masks[e]).tolist()
            return [(engine.layout.decode(action), 1 / len(legal)) for action in legal]
        return [(engine.layout.decode(int(rule.act(seen, self._rng)[0])), 1.0)]


def make_agent(policy: BaselineLike, env: Any, *, seed: int | None = None) -> BaselineAgent:
    """Make an agent that plays a baseline in a Gymnasium loop.

    The agent reads the instance and the state from `env`, so it plays that environment only.

    Args:
        policy: A `CommittingPolicy`, or a name such as "opt", "index", "commit" or "random"; `cics-gym list` shows all.
            In a `CommittedView` it can be "random", "index", or the view's own commitments.
        env: A cics-gym environment, single or vector, with any wrappers that leave its actions alone.
        seed: Sets the policy's own coins.

    Returns:
        An agent with MaskablePPO's `predict`.

    Raises:
        NotApplicableError: The policy is not defined for the environment's instances.
        CICSError: The name is unknown, or a wrapper other than `CommittedView` changes the actions.

    Examples:
        >>> import cics_gym as cg
        >>> import gymnasium as gym
        >>> env = gym.make("CICS-v0", instance=cg.example_path("peeking-gap"))
        >>> agent = cg.make_agent("opt", env)
        >>> observation, info = env.reset(seed=0)
        >>> action, _ = agent.predict(observation, action_masks=info["action_mask"])
        >>> env.unwrapped.decode_action(action)
        (1, 'open')
    """
    is_in_view = any(isinstance(layer, CommittedView) for layer in all_layers(env))
    plays_cases = isinstance(engines_of(env)[0][0], ReplayEngine) and not is_in_view
    return (CaseAgent if plays_cases else BaselineAgent)(policy, env, seed)
