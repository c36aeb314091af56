"""A user's policy in their environment: walked if that is shown to be right, and otherwise really played."""

from collections.abc import Callable, Sequence

import numpy as np

from cics_gym.baselines.episodes import play_apart, trails_of
from cics_gym.baselines.policy import Odds, draw
from cics_gym.baselines.walk import Visit, walk
from cics_gym.evaluation.outside.audit import UNSTEADY, Transcript, discrepancy, same_chances, transcribe
from cics_gym.evaluation.outside.belongings import Belongings
from cics_gym.evaluation.outside.callers import Caller
from cics_gym.evaluation.outside.lens import Lens
from cics_gym.evaluation.outside.observing import Context, ObservingPolicy
from cics_gym.evaluation.outside.rollouts import Rollouts
from cics_gym.evaluation.sampling import Episodes, play, score_moves
from cics_gym.model.game import Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.pairing import Trails

# Real steps played before a walk. A wrapper that we cannot read needs every branch played, and gets more.
AUDIT_STEPS, THOROUGH_AUDIT_STEPS = 600, 20_000
# After a walk, the policy is asked about every state again, and at least this many times in all.
REPEATS = 1000
DRAWS = "the policy or a wrapper draws random numbers, as dropout and sampling do"
SEES_LUCK = "the policy copies the environment, hidden draws included"


class AuditedPolicy(ObservingPolicy):
    """`obstacle` says why only real episodes can score it, once that is known."""

    def __init__(
        self, analysis: Analysis, lens: Lens, callers: Sequence[Caller], rollouts: Rollouts, belongings: Belongings
    ) -> None:
        super().__init__(analysis, lens, callers[0])
        self._callers, self._rollouts, self._belongings = callers, rollouts, belongings
        self.obstacle: str | None = None
        self._audited = False
        self._answers: dict[tuple[State, Context], Odds] | None = None

    def visits(self, budget: int) -> list[Visit] | None:
        """Every move that it can make, or None if it has to be sampled."""
        if not budget or all(each.samples for each in self._callers) or not self._passes_audit():
            return None
        undo = self._belongings.remember()
        answers: dict[tuple[State, Context], Odds] = {}
        self._answers = answers
        try:
            found = walk(self, budget)
        finally:
            self._answers = None
        if found and not self.caller.trusted and not self._answers_alike(answers):
            self.obstacle = UNSTEADY
            undo()
        if self._belongings.has_drawn():
            self.obstacle = DRAWS
        return None if self.obstacle else found

    def sample(self, count: int, seed: int) -> Episodes:
        self._belongings.seed(seed)
        if self._may_play_side_by_side():
            return play(self, count, seed)
        episodes = score_moves(self.analysis, self._real_logs(count, seed))
        # Advantages have the right mean only for a policy that cannot foresee its luck.
        return episodes._replace(scores=episodes.costs) if self.obstacle == SEES_LUCK else episodes

    def trails(self, count: int, seed: int) -> Trails:
        """Episodes of a large instance. No exact value rests on them, so a few real ones are audit enough."""
        may_batch = any(each.batched and not each.samples for each in self._callers)
        if not self._audited and may_batch and not self.lens.presumed:
            self._audited, self.obstacle = True, self._audit(steps=0)
        self._belongings.seed(seed)
        if self._may_play_side_by_side():
            return play_apart(self, count, seed)
        return trails_of(self.analysis, self._real_logs(count, seed))

    def _may_play_side_by_side(self) -> bool:
        """That is far quicker for a network, and as right as a walk once the audit is passed."""
        return self._audited and not self.obstacle and self.caller.batched and not self.recurrent

    def _real_logs(self, count: int, seed: int) -> list[list[tuple[State, Move]]]:
        rollouts, rng = self._rollouts, np.random.default_rng([seed, 1])
        rollouts.seed(seed)
        logs: list[list[tuple[State, Move]]] = []
        while len(logs) < count:
            played = rollouts.play(rollouts.width, lambda chances: draw(chances, rng.random()))
            logs += [each.moves for each in played]
        if rollouts.engine.was_copied:
            self.obstacle = SEES_LUCK
        return logs[:count]

    def decide_many(self, points: Sequence[tuple[State, Context]]) -> list[Odds]:
        decisions = super().decide_many(points)
        if self._answers is not None:
            self._answers.update(zip(points, decisions, strict=True))
        return decisions

    def _answers_alike(self, answers: dict[tuple[State, Context], Odds]) -> bool:
        points = list(reversed(answers)) * -(-REPEATS // len(answers))
        return all(map(same_chances, self.decide_many(points), map(answers.__getitem__, points)))

    def _passes_audit(self) -> bool:
        if not self._audited:
            self._audited, self.obstacle = True, self._audit()
        return self.obstacle is None

    def _audit(self, steps: int = AUDIT_STEPS) -> str | None:
        lens, rollouts = self.lens, self._rollouts
        rollouts.seed(0)
        self._belongings.seed(0)
        known = self.caller.trusted and not lens.presumed and not lens.unproven
        reason, transcript = self._compare(0 if known else steps)
        if not reason and lens.presumed and not transcript.complete:
            reason, transcript = self._compare(THOROUGH_AUDIT_STEPS)
            if not reason and not transcript.complete:
                return f"there are too many branches to check what {', '.join(lens.presumed)} does on each"
        return reason

    def _compare(self, steps: int) -> tuple[str | None, Transcript]:
        """Play real episodes, and say how a walk would differ from them."""
        rollouts, openings = self._rollouts, self.openings(AUDIT_STEPS)
        transcript = transcribe(rollouts, self.lens.observer, steps, len(openings) if openings else None)
        self.caller, self.recurrent = rollouts.caller, rollouts.recurrent
        if rollouts.engine.was_copied or self._belongings.has_drawn():
            return SEES_LUCK if rollouts.engine.was_copied else DRAWS, transcript
        undo: Callable[[], None] = self._belongings.remember()
        reason = None
        # A `predict` that took one observation may take batches too, which makes for a much quicker walk.
        alike = [each for each in self._callers if type(each) is type(self.caller) and each.batched]
        for caller in dict.fromkeys([*([] if self.recurrent else alike), rollouts.caller]):
            self.caller = caller
            if not (reason := discrepancy(self, transcript.episodes)):
                break
            undo()  # questions out of order must leave no trace in the episodes that follow
        return reason, transcript
