"""Exact OPT, or a proven bracket around it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np

from cics_gym import fields
from cics_gym.baselines.bracket import proven_bracket
from cics_gym.baselines.committing.best_commit import best_commit_value
from cics_gym.baselines.outlook import Outlook, statistical_bracket
from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.baselines.solver_policy import SolverPolicy
from cics_gym.errors import CICSError, LimitError, NotApplicableError
from cics_gym.kernels.activity import clock
from cics_gym.locks import cached_property
from cics_gym.model.game import State
from cics_gym.model.instance import Instance, InstanceLike, as_instance
from cics_gym.pickling import public
from cics_gym.solver.optimum import DEFAULT_MEMORY_LIMIT
from cics_gym.solver.splitting import make_solver
from cics_gym.solver.workspace import CutShortError
from cics_gym.theory.analysis import Analysis, deadline_after
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.precision import tolerance

CLOSED = 1e-12
# A sampled policy replaces the proven one only if it is better by this many standard errors.
SURE_LEAD = 4.0
STORED = ("estimate", "value", "exact", "lower", "upper", "reason", "_meets_bound", "_was_cut_short")

# A state gives each alternative's own by name or number, or as "accepted". `env.unwrapped.state` is one.
StateLike = Sequence[int | str]


@public
class Solution:
    """A solution is what `solve` found out about OPT, the best expected result of any policy.

    All values are costs under "min", and utilities under "max". A move is a pair `(alternative, action)` of a number
    and a name, and the stop is `(None, "stop")`. A running environment's `env.unwrapped.state` can be passed as a
    state. `state_value`, `q_values` and `losses` are always exact, and each call gets the limits of `solve` anew.
    Threads may share a solution, and take turns in it. A pickle of one holds its figures, and not its search.

    Attributes:
        value: OPT if `exact`. Otherwise the worse end of the proven bracket. `policy` is proven to reach it, or was
            sampled to be better than it by at least four standard errors.
        lower: OPT is proven to be at least this.
        upper: OPT is proven to be at most this.
        exact: Whether the two ends meet.
        reason: If not, which limit the search met, and otherwise None.
        estimate: The same figures as an `Estimate`.
        instance: The instance that was solved.
    """

    def __init__(
        self,
        analysis: Analysis,
        time_limit: float | None = None,
        memory_limit: float | None = None,
        *,
        start: StateLike | None = None,
    ) -> None:
        self._prepare(analysis, time_limit, memory_limit, start)
        self.reason: str | None = None
        self._meets_bound = self._was_cut_short = False
        deadline = deadline_after(self._time_limit)
        try:
            with self._clock():
                cost = Estimate(self._solver.value(self._start))
        except CutShortError as cut:
            lower, upper, self._proven_policy = proven_bracket(analysis, self._start, deadline)
            self._was_cut_short = True
            slack = tolerance(CLOSED, abs(upper), analysis.reach)
            self._meets_bound, lower = upper - lower <= slack, max(cut.lower, lower)
            if upper - lower <= slack:
                cost = Estimate(upper)
            else:
                cost, self.reason = Estimate(upper, 0.0, "bracket", lower, upper), str(cut)
        self.estimate = cost.signed(self._game.sign)
        self.value, self.exact = self.estimate.value, self.estimate.exact
        self.lower = self.value if self.estimate.lower is None else self.estimate.lower
        self.upper = self.value if self.estimate.upper is None else self.estimate.upper

    def _prepare(
        self, analysis: Analysis, seconds: float | None, memory: float | None, start: StateLike | None
    ) -> None:
        self.instance, self._game, self._analysis = analysis.instance, analysis.game, analysis
        self._time_limit = math.inf if seconds is None else _limit(seconds, "time_limit")
        limit = DEFAULT_MEMORY_LIMIT if memory is None else _limit(memory, "memory_limit")
        self._solver, self._start = make_solver(analysis, limit), self._state(start)
        self._given = (analysis.instance, seconds, memory, None if start is None else tuple(start))

    def __reduce__(self) -> tuple[Any, ...]:
        """Store the figures and not the search, which is done again if a move or a Q-value is asked for."""
        return Solution._restored, self._given, {name: getattr(self, name) for name in STORED}

    @classmethod
    def _restored(cls, instance: Instance, *limits_and_start: Any) -> "Solution":
        solution = object.__new__(cls)
        solution._prepare(Analysis(instance), *limits_and_start)
        return solution

    def __new__(
        cls, analysis: Any = None, time_limit: Any = None, memory_limit: Any = None, *, start: Any = None
    ) -> Self:
        if analysis is None:  # that is how a pickle of release 0.3.0 or before begins
            raise CICSError(
                "a Solution that release 0.3.0 or an earlier one pickled holds a search that cannot be resumed; "
                "load it with that release, store its `instance`, and solve that again"
            )
        return super().__new__(cls)

    @cached_property
    def _proven_policy(self) -> Policy:
        if not self._was_cut_short:
            return SolverPolicy(self._analysis, self._solver)
        _, cost, policy = proven_bracket(self._analysis, self._start, deadline_after(self._time_limit))
        if cost > self._game.sign * self.value + tolerance(CLOSED, abs(cost), self._analysis.reach):
            raise LimitError("the policy of this stored solution was not found again within its time limit")
        return policy

    @cached_property
    def _outlook(self) -> tuple[Outlook, Policy] | None:
        potential = self._analysis.potential
        is_tight = (
            potential.exact and self._start == self._game.start and (self._game.matroid or potential.scores_moves)
        )
        if self.exact or is_tight:
            return None
        try:
            with self._solver.lock:
                return statistical_bracket(self._analysis, self._start, deadline_after(self._time_limit))
        except LimitError:
            return None

    @property
    def statistical(self) -> Outlook | None:
        """A far narrower bracket that holds with 95% confidence, from the sampled bound and the best of a few policies.

        It is worked out when first asked for, which takes seconds, within the time limit anew. It is None if the time
        is too short, or if the proven bracket already rests on an exact bound.
        """
        if self._outlook is None:
            return None
        found = self._outlook[0]
        lower, upper = (min(max(end, self.lower), self.upper) for end in (found.lower, found.upper))
        return found._replace(lower=lower, upper=upper)

    def bound(self) -> Estimate:
        """Give the instance's `surrogate_bound`, which no policy beats.

        Returns:
            The bound, which is sampled where it cannot be exact.
        """
        if self._meets_bound:
            return self.estimate
        if self.statistical:
            return self.statistical.bound
        with self._solver.lock:
            found = self._analysis.potential.estimate(self._start, deadline=deadline_after(self._time_limit))
        return found.signed(self._game.sign)

    @property
    def policy(self) -> Policy:
        """An optimal policy if the solution is exact, and otherwise the best one found."""
        if self._outlook:
            found, policy = self._outlook
            lead = self._game.sign * (self.value - found.policy_value.value)
            if self._game.is_indexable or lead > SURE_LEAD * found.policy_value.stderr:
                return policy
        return self._proven_policy

    @property
    def is_policy_proven(self) -> bool:
        """Whether `policy` is the one behind the proven bracket, and not the one behind the statistical one."""
        return self.policy is self._proven_policy

    @contextmanager
    def _clock(self) -> Iterator[None]:
        with self._solver.lock:
            self._solver.deadline = clock() + self._time_limit
            try:
                yield
            finally:
                self._solver.deadline = math.inf

    def _state(self, state: StateLike | None) -> State:
        return self._game.start if state is None else self._game.read_state(state)

    def state_value(self, state: StateLike | None = None) -> float:
        """Compute the optimal result from a state on.

        Args:
            state: For each alternative, its state's name or number, or "accepted". By default it is the start.

        Returns:
            The expected cost or utility. What is already paid or accepted does not count.

        Raises:
            LimitError: The search met its limit of time or memory.
        """
        if self.exact and self._state(state) == self._start:
            return self.value
        with self._clock():
            return self._game.sign * self._solver.value(self._state(state)) + 0.0

    def q_values(self, state: StateLike | None = None) -> dict[tuple[int | None, str], float]:
        """Compute the result of taking each legal move in a state, and then playing optimally.

        Args:
            state: For each alternative, its state's name or number, or "accepted". By default it is the start.

        Returns:
            The expected cost or utility from there on, by `(alternative, action)`.

        Raises:
            LimitError: The search met its limit of time or memory.
        """
        game, at = self._game, self._state(state)
        with self._clock():
            return {game.name(move): game.sign * self._solver.q_value(at, move) + 0.0 for move in game.moves(at)}

    def losses(self, state: StateLike | None = None) -> dict[tuple[int | None, str], float]:
        """Compute how much worse each legal move in a state is than the best.

        Args:
            state: For each alternative, its state's name or number, or "accepted". By default it is the start.

        Returns:
            The expected loss by `(alternative, action)`. It is 0 for an optimal move, and never negative.

        Raises:
            LimitError: The search met its limit of time or memory.
        """
        game, at = self._game, self._state(state)
        with self._clock():
            return {game.name(move): self._solver.loss(at, move) for move in game.moves(at)}

    def action(self, state: StateLike | None = None) -> tuple[int | None, str]:
        """Give the move that `policy` makes in a state, which is an optimal one if the solution is exact.

        Args:
            state: For each alternative, its state's name or number, or "accepted". By default it is the start.

        Returns:
            The alternative's number, or None for the stop, and the action's name.
        """
        with self._solver.lock:
            policy, at = self.policy, self._state(state)
            memory = policy.observe(policy.draw_initial_memory(np.random.default_rng(0)), at)
            return self._game.name(policy.decide(at, memory)[0][0])

    def __repr__(self) -> str:
        return f"Solution({self.estimate})"


def _limit(raw: float, field: str) -> float:
    return math.inf if raw == math.inf else fields.non_negative(raw, field)


def solve(instance: InstanceLike, time_limit: float | None = None, memory_limit: float | None = None) -> Solution:
    """Find OPT, the best expected cost or utility of any policy, or else bracket it.

    The search is exact for most small instances, for large ones that split into small components, and wherever
    nothing is hidden. Otherwise the result has a proven bracket, a statistical one, and a good policy to play.

    Args:
        instance: An `Instance`, its dict, or the path of its file.
        time_limit: Seconds after which the search gives a bracket. By default there is no limit.
        memory_limit: Bytes for the search, 1.7e9 by default.

    Returns:
        A `Solution`, with the `value`, whether it is `exact`, and the optimal moves in any state.

    Raises:
        CICSError: If the instance or a limit is not valid.

    Examples:
        >>> import cics_gym as cg
        >>> solution = cg.solve(cg.example_path("peeking-gap"))
        >>> solution.value, solution.exact
        (1.875, True)
    """
    return Solution(Analysis(as_instance(instance)), time_limit, memory_limit)


class OptimalPolicy(Policy):
    """The optimal policy plays a solution's policy, and reports that solution's value as its own."""

    def __init__(self, analysis: Analysis, time_limit: float | None = None) -> None:
        super().__init__(analysis)
        self.solution = Solution(analysis, time_limit)

    @cached_property
    def _played(self) -> Policy:
        return self.solution.policy

    def decide(self, state: State, memory: Memory) -> Odds:
        return self._played.decide(state, memory)

    def initial_memories(self, limit: int) -> list[tuple[Memory, float]] | None:
        return self._played.initial_memories(limit)

    def draw_initial_memory(self, rng: np.random.Generator) -> Memory:
        return self._played.draw_initial_memory(rng)

    def observe(self, memory: Memory, state: State) -> Memory:
        return self._played.observe(memory, state)

    def known_cost(self, seed: int = 0) -> Estimate:
        return self.solution.estimate.signed(self.game.sign)


def commitment_gap(instance: InstanceLike, time_limit: float | None = None) -> Estimate:
    """Compute what it costs to fix every alternative's actions in advance, as a ratio to the optimum.

    It is the expected result of "best-commit", the best policy that does so, over that of the best of all policies.

    Args:
        instance: An `Instance`, its dict, or the path of its file.
        time_limit: Seconds for the search for the optimum, and as many again for those that "best-commit" needs if the
            constraint is not a matroid. By default there is no limit.

    Returns:
        The ratio, which is at least 1 under "min" and at most 1 under "max". It is a bracket if the optimum is one, and
            "best-found" if the search for commitments was cut short.

    Raises:
        NotApplicableError: Either result is negative.
        LimitError: The optimum is only bracketed and "best-commit" only sampled.

    Examples:
        >>> import cics_gym as cg
        >>> round(cg.commitment_gap(cg.example_path("peeking-gap")).value, 4)  # 16/15
        1.0667
    """
    analysis = Analysis(as_instance(instance))
    solution = Solution(analysis, time_limit)
    return gap_between(best_commit_value(analysis, time_limit), solution)


def gap_between(committed: Estimate, solution: Solution) -> Estimate:
    if min(solution.lower, committed.value) < 0:
        raise NotApplicableError("the commitment gap is a ratio, and OPT or best-commit is negative here")

    def over(optimum: float) -> float:
        return committed.value / optimum if optimum else math.inf if committed.value else 1.0

    gap = over(solution.value)
    if solution.exact:
        return replace(committed, value=gap, stderr=committed.stderr / solution.value if solution.value else 0.0)
    if committed.method == "sampled":
        raise LimitError("OPT is only bracketed and best-commit only sampled, so their ratio has no proven range")
    # A better commitment may exist, but none beats OPT.
    ends = [over(solution.upper), over(solution.lower), *([] if committed.exact else [1.0])]
    return Estimate(gap, 0.0, "bracket", min(ends), max(ends))
