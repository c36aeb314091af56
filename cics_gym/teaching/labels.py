"""Optimal Q-values for a whole batch of environments, fast enough to label states while an agent trains."""

import numpy as np

from cics_gym.envs.engine.arrays import IN_PLAY, Batch, EngineTables
from cics_gym.envs.engine.core import ModelEngine
from cics_gym.kernels.arrays import Floats
from cics_gym.kernels.compiler import as_int, inline, kernel
from cics_gym.kernels.memo import recall
from cics_gym.solver.forms import DROPPED, QuotaForm, key_of, shrink
from cics_gym.solver.search import advance
from cics_gym.solver.stack import SOLVED, UNSTARTED, SearchArrays
from cics_gym.solver.state_facts import StateFacts, facts_of
from cics_gym.solver.workspace import Extents, Workspace
from cics_gym.theory.local.water_filling import water_fill
from cics_gym.theory.precision import table_scales
from cics_gym.theory.tables import Atoms, Tables

MEMO_ENTRIES = 1 << 18
# Past this much work on a state, or this many alternatives, an environment is left to the general solver.
MOST_WORK, MOST_ALTERNATIVES = 300_000_000, 40


class BatchLabeller:
    """A labeller searches the pool's own tables, so no instance is ever built. It covers uniform matroids."""

    def __init__(self, engine: ModelEngine) -> None:
        fixed, n = engine.fixed, engine.layout.n
        tables, surrogates = fixed.tables, water_fill(fixed.tables)
        self._facts, self._atoms = facts_of(tables, surrogates, table_scales(tables).reach), surrogates.atoms
        extents = Extents.of(tables, self._atoms, fixed.depth).any_mix_of(n)
        self._workspace = Workspace(
            self._atoms, extents, n, quota=int(fixed.positions["room"].max()), memo_entries=MEMO_ENTRIES
        )

    @staticmethod
    def suits(engine: ModelEngine) -> bool:
        uniform = all(template.constraint.uniform_k() is not None for template in engine.source.templates)
        return uniform and engine.layout.n <= MOST_ALTERNATIVES

    def costs(self, engine: ModelEngine) -> Floats:
        """Return costs by environment and action: inf where illegal or finished, NaN where the search gave up."""
        costs = np.full(engine.batch.masks.shape, np.inf)
        work = self._workspace.arrays(engine.layout.n)
        for e in np.flatnonzero(~engine.batch.done).tolist():  # one call each, so that Ctrl-C is noticed
            self._workspace.forget_past(1 / 3)
            work.budget[0] = MOST_WORK
            _label(engine.fixed, engine.batch, e, self._facts, self._atoms, work, costs)
        return costs


@inline
def _value_after(
    form: QuotaForm, tables: Tables, atoms: Atoms, work: SearchArrays, batch: Batch, e: int, i: int, state: int
) -> float:
    """Return the optimal cost of environment `e` once alternative `i` is in `state`, or NaN if the search gives up."""
    if form.salt == 0:
        return 0.0
    stack = work.stack
    row = stack.rows[0]
    for other in range(len(row)):
        alternative = batch.alternatives[e, other]
        row[other] = alternative.state if alternative.status == IN_PLAY else DROPPED
    row[i] = state
    shrink(form, row, stack.order)
    first, second = key_of(form, row)
    value, exact = recall(work.memo, first, second)
    if exact:
        return value
    stack.depth[0] = UNSTARTED
    advance(form, tables, atoms, work)
    return stack.frames[0].best if stack.depth[0] == SOLVED else np.nan


@kernel
def _label(
    fixed: EngineTables, batch: Batch, e: int, facts: StateFacts, atoms: Atoms, work: SearchArrays, costs: Floats
) -> None:
    tables, cap = fixed.tables, 0.0 if fixed.maximise else np.inf
    if batch.masks[e, -1]:
        costs[e, -1] = 0.0
    for i in range(batch.alternatives.shape[1]):
        alternative, first_slot = batch.alternatives[e, i], i * (fixed.slots + 1)
        if alternative.status != IN_PLAY:
            continue
        if batch.masks[e, first_slot + fixed.slots]:
            fewer = QuotaForm(facts, cap, as_int(alternative.room - 1))
            rest = _value_after(fewer, tables, atoms, work, batch, e, i, as_int(DROPPED))
            costs[e, first_slot + fixed.slots] = tables.value[alternative.state] + rest
        form = QuotaForm(facts, cap, as_int(alternative.room))
        for action in range(tables.first_action[alternative.state], tables.first_action[alternative.state + 1]):
            total = tables.cost[action]
            for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
                after = _value_after(form, tables, atoms, work, batch, e, i, tables.successor[outcome])
                total += tables.prob[outcome] * after
            costs[e, first_slot + tables.slot[action]] = total
