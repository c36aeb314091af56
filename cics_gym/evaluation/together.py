"""Exact values on a whole set of instances, with one audit and large batches.

The policy is audited on the first instance, and the trees of all are walked side by side. Each instance then gets a
cheap check: the policy is asked about every state again in reverse, and about some whole episodes in order. Whatever
does not pass, or does not suit, is left for `expectation.py` to score on its own.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from cics_gym.baselines.simulation.joint_walk import ACCEPTS, FORFEITS, STOPS, Level, Moves, draw_episodes, walk_jointly
from cics_gym.envs.observations.layout import Layout
from cics_gym.envs.observations.observer import Observer
from cics_gym.evaluation.expectation import BUDGET, as_policy, exact_cost, is_outside
from cics_gym.evaluation.outside.adapter import resolved
from cics_gym.evaluation.outside.answers import Chances, same_chances
from cics_gym.evaluation.outside.audit import UNSTEADY
from cics_gym.evaluation.outside.audited import AuditedPolicy
from cics_gym.evaluation.outside.callers import Question
from cics_gym.evaluation.outside.observing import Context, ObservingPolicy
from cics_gym.kernels.arrays import Ints
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate

# This many trees are walked together, up to this many decisions each. Larger ones are then walked a few at a time.
MANY_TREES, SMALL_TREE, FEW_TREES = 100, 5_000, 10
CHECKED_EPISODES = 30
# An instance gets its exact cost, or the reason why it must be sampled, or None if it is to be scored on its own.
Verdict = Estimate | str | None


def walk_together(
    given: Any, analyses: Sequence[Analysis], env: Any = None, task_layout: Layout | None = None, budget: int = BUDGET
) -> list[Verdict]:
    """Give a verdict on each instance. Without `env` or `task_layout`, the instances must come from one ID."""
    adapted, verdicts, groups = resolved(given, env), dict[Analysis, Verdict](), defaultdict(list)
    for each in analyses if is_outside(adapted.policy) and adapted.deterministic else ():
        if not each.instance.has_infinite_values:
            own_layout = hasattr(adapted.policy, "layout_on") and adapted.policy.layout_on(each.instance)
            groups[each.game.n, own_layout].append(each)
    for group in [each for each in groups.values() if len(each) > 1]:
        with as_policy(adapted, group[0], task_layout=task_layout) as policy:
            if not isinstance(policy, ObservingPolicy):
                continue
            if not isinstance(policy, AuditedPolicy):
                verdicts |= _walk_group(policy, group, budget)
            elif policy.sees_only_observations():
                found = policy.watched(partial(_walk_group, policy, group, budget)) or {}
                if not all(isinstance(each, Estimate) for each in found.values()):
                    policy.check_recovery()
                verdicts |= {} if policy.reads_instance else found
    return list(map(verdicts.get, analyses))


def _walk_group(policy: ObservingPolicy, group: list[Analysis], budget: int) -> dict[Analysis, Verdict]:
    verdicts: dict[Analysis, Verdict] = {}
    for count, most in [(MANY_TREES, min(budget, SMALL_TREE)), *[(FEW_TREES, budget)] * (budget > SMALL_TREE)]:
        waiting = [each for each in group if each not in verdicts]
        for first in range(0, len(waiting), count):
            verdicts |= _JointWalk(policy, waiting[first : first + count]).verdicts(most)
    return verdicts


class _JointWalk:
    def __init__(self, policy: ObservingPolicy, analyses: Sequence[Analysis]) -> None:
        self._policy, self._analyses, self._games = policy, analyses, [each.game for each in analyses]
        self._observer = Observer(self._games, layout=policy.pipeline.layout)
        self._answers: list[Chances] = []  # for the points of all levels, in turn

    def verdicts(self, budget: int) -> dict[Analysis, Verdict]:
        """Give a verdict on each instance whose tree is small enough."""
        levels, results = walk_jointly(self._games, self._observer.tables, self._decide, budget)
        found: dict[int, Verdict] = {game: exact_cost(*result) for game, result in results.items()}
        if found and not self._policy.caller.trusted:
            found |= self._failed_checks(levels, np.array(list(found)))
        return {self._analyses[game]: verdict for game, verdict in found.items()}

    def _ask(self, points: Ints) -> tuple[list[Chances], Any]:
        policy, answers, masks = self._policy, [], []
        for part in np.array_split(points, math.ceil(len(points) / policy.side_by_side)):
            inputs = policy.pipeline.wrapped(*self._observer.observe(part[:, 1:], part[:, 0]))
            if policy.caller.batched and not policy.recurrent:
                starts = np.logical_not(part[:, 1:].any(axis=1))
                answers += policy.caller.ask(Question(inputs.observations, inputs.masks, (), starts))[0]
            else:
                answers += policy.ask([(tuple(state), Context(())) for state in part[:, 1:].tolist()], inputs)
            masks.append(inputs.masks)
        return answers, np.concatenate(masks)

    def _decide(self, points: Ints) -> Moves:
        (answers, masks), layout = self._ask(points), self._observer.layout
        self._answers += answers
        at = np.repeat(np.arange(len(points)), list(map(len, answers)))
        actions, chances = map(np.array, zip(*[pair for each in answers for pair in each], strict=True))
        alternatives, slots = np.divmod(actions, layout.slots + 1)
        kinds = [~masks[at, actions], alternatives == layout.n, slots == layout.slots]
        slots = np.select(kinds, [FORFEITS, STOPS, ACCEPTS], slots)
        return Moves(at, np.where(slots < ACCEPTS, 0, alternatives), slots, chances)

    def _failed_checks(self, levels: Sequence[Level], games: Ints) -> dict[int, Verdict]:
        points, failed = np.concatenate([level.points for level in levels]), dict[int, Verdict]()
        offsets, rng = np.cumsum([0, *[len(level.points) for level in levels]]), np.random.default_rng(0)
        questions = [np.flatnonzero(np.isin(points[:, 0], games))[::-1]]
        # A policy of batches gets the episodes side by side, and any other gets one after another.
        drawn = draw_episodes(levels, np.tile(games, CHECKED_EPISODES), rng)
        episodes = np.concatenate([running for running, _ in drawn])
        steps = [offset + at for offset, (_, at) in zip(offsets, drawn, strict=False) if len(at)]
        questions += steps if self._policy.caller.batched else [np.concatenate(steps)[episodes.argsort(kind="stable")]]
        for asked in questions:
            answers, before = self._ask(points[asked])[0], [self._answers[at] for at in asked.tolist()]
            if differing := [row for row, same in enumerate(map(same_chances, answers, before)) if not same]:
                # Another batch may round a network's near tie the other way, but the same batch always gives the same.
                again = self._ask(points[asked])[0] if self._policy.caller.batched else before
                for row in differing:
                    game = int(points[asked[row], 0])
                    failed[game] = failed.get(game) if again[row] == answers[row] else UNSTEADY
        return failed
