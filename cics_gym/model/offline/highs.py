"""Branch and bound with lazy constraints, for a 0/1 program in HiGHS whose costs change while its rows stay.

HiGHS takes milliseconds to set up an integer search, but a tenth of one to solve the linear relaxation again with a
warm start. So a few nodes are first searched here on the relaxation, which settles nearly every program of modest size.
"""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cics_gym.errors import LimitError
from cics_gym.kernels.activity import clock
from cics_gym.kernels.arrays import Array, Floats
from cics_gym.model.offline.optimiser import Optimiser

# Costs are scaled so that the largest that can matter is this. With HiGHS's least tolerances, a selection then counts
# as optimal within about 1e-12 of that cost.
COST_SCALE = 1e3
HIGHS_TOLERANCE = 1e-9
INTEGRALITY_TOLERANCE = 1e-7
QUICK_NODES = 60
# A relaxation with more entries than this may run long enough to need interrupting.
QUICK_ENTRIES = 20_000
HIGHS_OPTIONS = {
    **{"output_flag": False, "parallel": "off", "mip_rel_gap": 0.0, "mip_abs_gap": HIGHS_TOLERANCE},
    **dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), HIGHS_TOLERANCE),
}


class Inequality(NamedTuple):
    """The sum of `factors` times `columns` is at least `least`."""

    columns: Sequence[int] | Array
    factors: Sequence[float] | Array
    least: float


class Outcome(NamedTuple):
    chosen: Array | None  # per 0/1 column; None if a limit came before any solution
    lower: float | None  # a bound on the least cost, if `chosen` is not proven to be the best


class Program:
    """The first `binaries` columns are 0 or 1, and `reals` more are any number from 0 up.

    A program with too many rows to state gives `violated`, which returns the omitted rows that a solution breaks.
    """

    def __init__(
        self,
        owner: Optimiser,
        binaries: int,
        reals: int,
        rows: Sequence[Inequality],
        violated: Callable[[Floats], list[Inequality]] = lambda solution: [],
    ) -> None:
        self._owner, self._binaries, self._violated = owner, binaries, violated
        self._columns = np.arange(binaries + reals, dtype=np.int32)
        self._lp = _new_highs()
        self._lp.setOptionValue("presolve", "off")
        self._lp.addVars(binaries + reals, np.zeros(binaries + reals), np.repeat([1.0, math.inf], [binaries, reals]))
        self._rows = self._entries = 0
        self._add(rows)

    def _add(self, rows: Sequence[Inequality]) -> None:
        if not rows:
            return
        starts = np.cumsum([0, *[len(row.columns) for row in rows]], dtype=np.int32)
        columns = np.concatenate([row.columns for row in rows]).astype(np.int32)
        factors = np.concatenate([row.factors for row in rows]).astype(np.float64)
        least = np.array([row.least for row in rows], np.float64)
        self._lp.addRows(len(rows), least, np.full(len(rows), math.inf), len(columns), starts[:-1], columns, factors)
        self._rows, self._entries = self._rows + len(rows), self._entries + len(columns)

    def minimise(self, costs: Floats, *, quick: bool = True) -> Outcome:
        """Minimise for finite `costs`. Turn `quick` off if the relaxation is known to be too weak to branch on."""
        factor = COST_SCALE / (float(np.abs(costs).max()) or 1.0)
        self._lp.changeColsCost(len(costs), self._columns, costs * factor)
        search = _Search()
        if quick and self._branch(search):
            return Outcome(search.chosen, None)
        chosen, lower = self._integer_search(search)
        return Outcome(chosen, None if lower is None else lower / factor)

    def _solve_lp(self, cutoff: float) -> tuple[float, Floats] | None:
        """Return the relaxation's least cost (inf if it is infeasible) and its solution, or None at a limit."""
        lp = self._lp
        while True:
            status = _run(lp, self._owner.deadline, interruptible=self._entries > QUICK_ENTRIES)
            self._owner.work += 1 + lp.getInfoValue("simplex_iteration_count")[1] * (self._rows + 100) / 4000
            if status == "kInfeasible":
                return math.inf, np.zeros(0)
            if status != "kOptimal":
                return None
            cost, solution = lp.getObjectiveValue(), np.array(lp.getSolution().col_value)
            if cost >= cutoff or not (broken := self._violated(solution)):
                return cost, solution[: self._binaries]
            self._add(broken)

    def _branch(self, search: "_Search") -> bool:
        """Branch on the most fractional column, depth first, within the current bounds. Return False on giving up."""
        search.nodes += 1
        if search.nodes > QUICK_NODES or (relaxed := self._solve_lp(search.cost - HIGHS_TOLERANCE)) is None:
            return False
        cost, shares = relaxed
        if search.nodes == 1:
            search.lower = cost
        if cost >= search.cost - HIGHS_TOLERANCE:
            return True
        column = int(np.abs(shares - 0.5).argmin())
        if abs(shares[column] - 0.5) > 0.5 - INTEGRALITY_TOLERANCE:
            search.cost, search.chosen = cost, shares > 0.5
            return True
        try:
            for fixed in (1.0, 0.0):
                self._lp.changeColBounds(column, fixed, fixed)
                if not self._branch(search):
                    return False
        finally:
            self._lp.changeColBounds(column, 0.0, 1.0)
        return True

    def _integer_search(self, search: "_Search") -> tuple[Array | None, float | None]:
        owner, chosen, lower = self._owner, search.chosen, search.lower
        while clock() < owner.deadline:
            mip = _new_highs()
            mip.passModel(self._lp.getLp())
            mip.changeColsIntegrality(
                self._binaries, self._columns[: self._binaries], np.ones(self._binaries, np.uint8)
            )
            mip.setOptionValue("mip_feasibility_tolerance", HIGHS_TOLERANCE)
            if owner.most_nodes is not None:
                mip.setOptionValue("mip_max_nodes", owner.most_nodes)
            status, info = _run(mip, owner.deadline, interruptible=True, is_disposable=True), mip.getInfo()
            owner.work += 100 + max(0, info.simplex_iteration_count) * (self._rows + 100) / 500
            if status not in ("kOptimal", "kTimeLimit", "kSolutionLimit", "kIterationLimit", "kInterrupt"):
                raise LimitError(f"HiGHS could not solve the offline problem ({status.removeprefix('k')})")
            if math.isfinite(info.mip_dual_bound):
                lower = max(lower, info.mip_dual_bound)
            if not math.isfinite(info.objective_function_value) or not mip.getSolution().value_valid:
                break
            solution = np.array(mip.getSolution().col_value)
            broken = self._violated(solution)
            if info.objective_function_value < search.cost or (status == "kOptimal" and not broken):
                chosen = solution[: self._binaries] > 0.5
            self._add(broken)
            if status != "kOptimal":
                break
            if not broken:
                return chosen, None
        return chosen, lower


class _Search:
    """A search holds the incumbent, which is the best solution that branching has found, and the root's bound."""

    def __init__(self) -> None:
        self.nodes, self.cost, self.lower = 0, math.inf, -math.inf
        self.chosen: Array | None = None


def _new_highs() -> Any:
    import highspy

    highs = highspy.Highs()
    for name, setting in HIGHS_OPTIONS.items():
        highs.setOptionValue(name, setting)
    return highs


def _run(highs: Any, deadline: float, *, interruptible: bool, is_disposable: bool = False) -> str:
    """Run HiGHS until it ends or `deadline` passes, and return the name of the model's status."""
    if deadline < math.inf or highs.getOptionValue("time_limit")[1] < math.inf:
        # HiGHS counts from when its object was made, over all runs.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(0.0, deadline - clock()))
    if interruptible:
        _run_in_thread(highs, is_disposable)
    else:
        _run_as_guest(highs)
    return highs.getModelStatus().name


def _run_as_guest(highs: Any) -> None:
    """Leave this thread's scheduler as it was, since HiGHS refuses a model whose `threads` differs from its own.

    A scheduler of one thread starts no workers, so making and removing it takes only microseconds.
    """
    has_scheduler = highs.getThreadSchedulerNumThreads() > 0
    highs.setOptionValue("threads", 0 if has_scheduler else 1)  # 0 takes whatever there is
    try:
        highs.run()
    finally:
        if not has_scheduler:
            highs.resetThreadScheduler(False)


def _run_in_thread(highs: Any, is_disposable: bool) -> None:
    """Run HiGHS in another thread while this one waits, because Python sees Ctrl-C only between its own steps."""
    done = threading.Event()

    def run() -> None:
        try:
            _run_as_guest(highs)
        finally:
            done.set()

    def stop_if_cancelled(event: Any) -> None:
        if cancelled:
            event.interrupt()

    cancelled, checkpoints = False, (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt)
    for checkpoint in checkpoints:
        checkpoint.subscribe(stop_if_cancelled)
    threading.Thread(target=run, daemon=True).start()
    try:
        while not done.wait(0.1):  # a wait without end cannot be interrupted on Windows
            pass
    except BaseException:
        cancelled = True
        # Parts of an integer search go for seconds without a checkpoint, so one is left to end by itself.
        done.wait(0.2 if is_disposable else None)
        raise
    finally:
        if done.is_set():
            for checkpoint in checkpoints:
                checkpoint.unsubscribe(stop_if_cancelled)
