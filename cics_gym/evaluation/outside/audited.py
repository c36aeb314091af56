"""A user's policy in their environment, which is walked if that is shown to be right, and otherwise really played."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from cics_gym.baselines.policy import Odds, T
from cics_gym.baselines.simulation.episodes import from_logs, sample_episodes
from cics_gym.baselines.simulation.walk import Visit, walk
from cics_gym.errors import CICSError
from cics_gym.evaluation.outside.answers import same_chances
from cics_gym.evaluation.outside.audit import UNSTEADY, Transcript, discrepancy, transcribe
from cics_gym.evaluation.outside.callers import Caller
from cics_gym.evaluation.outside.observing import Context, ObservingPolicy
from cics_gym.evaluation.outside.pipeline import ObservationPipeline
from cics_gym.evaluation.outside.rollouts import Rollouts
from cics_gym.model.game import Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.sampling.trajectories import Trajectories

# This many real steps precede a walk. A wrapper that we cannot read needs every branch played, and gets more.
AUDIT_STEPS, THOROUGH_AUDIT_STEPS = 600, 20_000
# After a walk, the policy is asked about every state again, and at least this many times in all.
REPEATS = 1000
# A policy that was asked out of turn gets this many tries to play its first episodes as it did before.
RECOVERIES = 200
DRAWS = "the policy or a wrapper draws random numbers, as dropout and sampling do"


class AuditedPolicy(ObservingPolicy):
    """An audited policy is tested before a walk. `obstacle` says why only real episodes can score it, once known."""

    def __init__(
        self, analysis: Analysis, pipeline: ObservationPipeline, callers: Sequence[Caller], rollouts: Rollouts
    ) -> None:
        super().__init__(analysis, pipeline, callers[0])
        self._callers, self._rollouts = callers, rollouts
        self.obstacle: str | None = None
        self._audited = False
        self._answers: dict[tuple[State, Context], Odds] | None = None
        self._first_moves: list[list[tuple[State, Move]]] = []

    @property
    def sees_draws(self) -> bool:
        """Say whether the policy can foresee its draws. If so, scores with reduced variance have the wrong mean."""
        return self._rollouts.channels.has_copied

    def visits(self, budget: int) -> list[Visit] | None:
        """List every move that it can make, or return None if it has to be sampled."""
        if not budget or all(each.samples for each in self._callers) or not self._passes_audit(AUDIT_STEPS):
            return None
        return self.watched(lambda: self._checked_walk(budget))

    def _checked_walk(self, budget: int) -> list[Visit] | None:
        answers = self._answers = {}
        found, self._answers = walk(self, budget), None
        if found and not self.caller.trusted:
            points = list(reversed(answers)) * -(-REPEATS // len(answers))
            if not all(map(same_chances, self.decide_many(points), map(answers.__getitem__, points))):
                self.obstacle = UNSTEADY
        return found

    def watched(self, asking: Callable[[], T]) -> T | None:
        """Ask it about states out of turn, and give the result unless that shows an obstacle."""
        try:
            with self._rollouts.channels.asking():
                found = asking()
        except CICSError:
            raise
        except Exception:  # it may have memory that no audited episode showed; if not, real episodes raise this too
            self.obstacle, self._answers = UNSTEADY, None
        if obstacle := self._seen_obstacle() or self.obstacle:
            self.obstacle = obstacle
            self.check_recovery()
        return None if self.obstacle else found

    def sees_only_observations(self) -> bool:
        """Audit it, and say whether it could be shown another instance's observations with no more ado."""
        is_plain = not (self.pipeline.presumed or self.pipeline.view or self._callers[0].reset or self.reads_instance)
        return is_plain and self._passes_audit(AUDIT_STEPS) and not self.recurrent and not self.reads_instance

    @property
    def reads_instance(self) -> bool:
        return self._rollouts.channels.reads_env or self._rollouts.channels.has_read_instance

    def sample(self, count: int, seed: int, scored: bool) -> Trajectories:
        """Sample episodes. For a network they are simulated side by side, which is far quicker, and right if audited.

        Episodes without scores are those of a large instance. No exact value rests on them, so a few real ones are
        audit enough.
        """
        rollouts = self._rollouts
        may_simulate = any(each.batched and not each.samples for each in self._callers) and not self.pipeline.presumed
        if may_simulate and not scored:
            self._passes_audit(steps=0)
        if self._audited and not self.obstacle and self.caller.batched and not self.recurrent:
            rollouts.generators.seed(seed)
            with rollouts.channels.asking():
                simulated = sample_episodes(self, count, seed, scored=scored)
            self.obstacle = rollouts.channels.obstacle
            if not self.obstacle:
                return simulated
        rollouts.play_all(count, seed)
        played = from_logs(self.analysis, rollouts.engine.logs, scored)
        if not self.sees_draws:
            return played
        self.obstacle = rollouts.channels.obstacle
        return played._replace(scores=played.costs)

    def decide_many(self, points: Sequence[tuple[State, Context]]) -> list[Odds]:
        decisions = super().decide_many(points)
        if self._answers is not None:
            self._answers.update(zip(points, decisions, strict=True))
        return decisions

    def _passes_audit(self, steps: int) -> bool:
        if not self._audited and not self.obstacle:
            self._audited, self.obstacle = True, self._audit(steps)
        return self.obstacle is None

    def _audit(self, steps: int) -> str | None:
        pipeline, generators = self.pipeline, self._rollouts.generators
        generators.seed(0)
        generators.claim_used(lambda: self._rollouts.play(1, lambda chances: chances[0][0]))
        is_known = self.caller.trusted and not pipeline.presumed and not pipeline.unproven
        reason, transcript = self._compare(0 if is_known else steps)
        if not reason and pipeline.presumed and not transcript.complete:
            reason, transcript = self._compare(THOROUGH_AUDIT_STEPS)
            if not reason and not transcript.complete:
                return f"there are too many branches to check what {', '.join(pipeline.presumed)} does on each"
        return reason

    def _repeats_itself(self) -> bool:
        """Say whether it plays the first episodes of the audit as it did then."""
        again = transcribe(self._rollouts, self.pipeline.observer, 0, None).episodes
        return [each.moves for each in again] == self._first_moves[: len(again)]

    def _seen_obstacle(self) -> str | None:
        return self._rollouts.channels.obstacle or (DRAWS if self._rollouts.generators.have_drawn() else None)

    def _compare(self, steps: int) -> tuple[str | None, Transcript]:
        """Play real episodes, and say how a walk would differ from them."""
        rollouts, openings = self._rollouts, self.initial_memories(AUDIT_STEPS)
        transcript = transcribe(rollouts, self.pipeline.observer, steps, len(openings) if openings else None)
        self.caller, self.recurrent = rollouts.caller, rollouts.recurrent
        if obstacle := self._seen_obstacle():
            return obstacle, transcript
        if steps or not self.caller.trusted:
            self._first_moves = [each.moves for each in transcript.episodes]
            if not (self._repeats_itself() and self._repeats_itself()):
                return UNSTEADY, transcript  # so it need never be asked out of turn
        with rollouts.channels.asking():
            reason = discrepancy(self, transcript.episodes)
            # A `predict` that took one observation may take batches too, which makes for a much quicker walk.
            if not reason and not self.recurrent and not self.caller.batched and self._callers[-1].batched:
                self.caller = self._callers[-1]
                if discrepancy(self, transcript.episodes):
                    self.caller = rollouts.caller
        if reason := self._seen_obstacle() or reason:
            self.check_recovery()
        return reason, transcript

    def check_recovery(self) -> None:
        """Nothing of the user's is rolled back, so memory that our questions have upset must right itself."""
        if not self._first_moves or self._rollouts.generators.have_drawn():
            return
        for _ in range(RECOVERIES):
            with suppress(Exception):
                if self._repeats_itself():
                    return
        raise CICSError(
            "policy: keeps memory from one episode to the next, and plays differently since it was asked about states "
            "out of turn; make it anew, and pass budget=0 or give it a reset() that clears that memory"
        )
