"""The engine that plays instances, with outcomes drawn from their model."""

import copy
from typing import Any

import numpy as np

from cics_gym.envs.engine import dynamics
from cics_gym.envs.engine.advantage import Scratch, advantage_scratch, fill_advantages
from cics_gym.envs.engine.arrays import ALTERNATIVE, EPISODE, Batch, engine_tables, new_batch
from cics_gym.envs.engine.base import Engine, NotResetError
from cics_gym.envs.engine.dynamics import ADVANTAGE, NEEDS_EXPLORING, RESET, SCREEN_ONLY, STEPPED
from cics_gym.envs.engine.lagrangian import Relaxation, dual_update, expect_gains, needs_relaxation, new_relaxation
from cics_gym.envs.engine.selection_graph import UNEXPLORED, SelectionGraph
from cics_gym.envs.engine.selection_rules import SelectionRules, incidence_rules
from cics_gym.envs.engine.watching import Use, report_use, watched_by
from cics_gym.envs.observations.layout import Layout, observation_kind
from cics_gym.envs.observations.shown_constraint import Briefing, is_shown
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array, Ints
from cics_gym.kernels.tiers import BoundKernel
from cics_gym.locks import cached_property
from cics_gym.problems.origins import drawn_under
from cics_gym.problems.problem import Problem
from cics_gym.theory.analysis import Analysis

MAX_GRAPH_ENTRIES = 4_000_000


class ModelEngine(Engine):
    """A model engine plays instances drawn from a problem. `layout`, if given, replaces the problem's own."""

    def __init__(
        self,
        problem: Problem,
        count: int,
        observation: str,
        reward: str,
        illegal_action: str,
        layout: Layout | None = None,
    ) -> None:
        self.source, self._given_layout = problem.source, layout
        self.fixed, layout = engine_tables(self.source, observation_kind(observation), layout)
        self._incidence = incidence_rules(self.source, layout.n)
        nodes = self._incidence.incidence.nodes if self._incidence else 0
        batch = new_batch(layout, count, EPISODE, ALTERNATIVE, nodes)
        super().__init__(problem, layout, batch, reward, illegal_action)
        self._graph = SelectionGraph(self.source, self.layout.n)
        self._relaxation: Relaxation | None = None
        self._scratch: Scratch | None = None
        if self._mode & ADVANTAGE and self._incidence and needs_relaxation(self.source):
            self._relaxation = new_relaxation(self.fixed, self._incidence)
        elif self._mode & ADVANTAGE:
            self._scratch = advantage_scratch(self.fixed)
        self._analyses: dict[int, tuple[bytes, Analysis]] = {}
        # Beyond matroids an infinite value can forbid accepting another alternative, which the kernel cannot see.
        self._guarded = np.isinf(self.fixed.tables.value).any() and not all(
            template.constraint.as_matroid() for template in self.source.templates
        )
        # Most environments need only the one kernel, and neither advantages nor a graph to explore.
        is_direct = self._incidence or self.fixed.templates["has_quotas"].all()
        self._direct_rules = self._rules if is_direct and not (self._guarded or self._mode & ADVANTAGE) else None
        self._step = BoundKernel(dynamics.step, self.fixed, self._rules, self.batch, 0)

    @property
    def _rules(self) -> SelectionRules:
        return self._incidence or self._graph.links

    def reset(self, which: Array | None = None) -> None:
        report_use(self, Use.START)
        self.batch.restart.fill(True) if which is None else np.copyto(self.batch.restart, which)
        self._step.run(self.fixed, self._direct_rules or self._rules, self.batch, RESET)
        if self._relaxation and self._incidence:
            dual_update(self._incidence, self.batch, self._relaxation, False)
        if self._guarded:
            self._guard_masks()

    def step(self, autoreset: int = 0) -> None:
        mode = self._mode | autoreset
        if self._direct_rules and self._step.run(self.fixed, self._direct_rules, self.batch, mode) == STEPPED:
            return
        if mode & ADVANTAGE:
            self._prepare(self._step.run(self.fixed, self._rules, self.batch, mode | SCREEN_ONLY))
        if self._scratch is not None:
            self._fill_advantages(self._scratch)
        if self._relaxation and self._incidence:
            expect_gains(self.fixed, self._incidence, self.batch, self._relaxation)
        while (verdict := self._step.run(self.fixed, self._rules, self.batch, mode)) != STEPPED:
            self._prepare(verdict)
        if self._relaxation and self._incidence:
            dual_update(self._incidence, self.batch, self._relaxation, True)
        if self._guarded:
            self._guard_masks()

    def _prepare(self, verdict: int) -> None:
        if verdict == NEEDS_EXPLORING:
            self._explore()
        elif verdict != STEPPED:
            raise self._refusal(verdict)

    def _explore(self) -> None:
        batch, graph, nodes = self.batch, self._graph, self.batch.episodes["selection"]
        if len(graph.nodes) * self.layout.n > MAX_GRAPH_ENTRIES:
            # The graph is replaced and not cleared, since copies of this engine share the old one.
            self._regraph([graph.nodes[node] for node in nodes])
        accepting = ~batch.done & (batch.actions % (self.layout.slots + 1) == self.layout.slots)
        accepting &= batch.actions < self.layout.actions - 1
        rows = np.flatnonzero(accepting)
        members = batch.actions[rows] // (self.layout.slots + 1)
        new = self._graph.links.follow[nodes[rows], members] == UNEXPLORED
        for node, i in zip(nodes[rows[new]].tolist(), members[new].tolist(), strict=True):
            self._graph.explore(node, i)

    def _regraph(self, current: list[tuple[int, frozenset[int]]]) -> None:
        self._graph = SelectionGraph(self.source, self.layout.n)
        self.batch.episodes["selection"] = [self._graph.node(*each) for each in current]

    def _fill_advantages(self, scratch: Scratch) -> None:
        batch = self.batch
        fill_advantages(self.fixed, batch, scratch)
        for e in np.flatnonzero(~batch.done & ~self.fixed.templates["has_quotas"][batch.episodes["template"]]).tolist():
            if batch.masks[e, batch.actions[e]]:
                move = self.layout.decode(int(batch.actions[e]))
                (batch.advantages[e],) = self.analysis(e).potential.advantages(self.state(e), [move])

    def _guard_masks(self) -> None:
        for e in np.flatnonzero(~self.batch.done).tolist():
            self.batch.masks[e] = 0
            self.batch.masks[e, [self.layout.encode(move) for move in self.analysis(e).game.moves(self.state(e))]] = 1

    def analysis(self, e: int) -> Analysis:
        """Build the analysis on demand, and keep it while the instance stays the same."""
        self._check_begun(e)
        template = int(self.batch.episodes["template"][e])
        members = self.batch.alternatives["member"][e, : self.fixed.templates["size"][template]]
        key = members.tobytes() + template.to_bytes(8)
        if e not in self._analyses or self._analyses[e][0] != key:
            instance = drawn_under(self._plain_layout, self.source.instance(template, members.tolist()))
            self._analyses[e] = key, Analysis(instance)
        return self._analyses[e][1]

    @cached_property
    def _plain_layout(self) -> dict[str, Any]:
        return self.layout.to_dict()

    def local_states(self, e: int) -> list[int]:
        report_use(self, Use.STATE)
        self._check_begun(e)
        alternatives = self.batch.alternatives[e, : self.fixed.templates["size"][self.batch.episodes["template"][e]]]
        return (alternatives["state"] - self.fixed.tables.first_state[alternatives["member"]]).tolist()

    def sample_analysis(self) -> Analysis:
        return Analysis(self.source.instance(0, [position.start for position in self.source.templates[0].positions]))

    def briefing(self) -> Briefing:
        first, *others = [template.constraint for template in self.source.templates]
        if all(map(is_shown, [first, *others])):
            return Briefing(self.layout, self.reward)
        if any(each != first for each in others):
            raise CICSError("env: its constraint is of your own kind, so all its instances must share one")
        scales, n = self.fixed.features.scale, len(self.source.templates[0].positions)
        # The unit is the largest of n amounts, whose median is this quantile of one.
        usual = np.quantile(scales, 0.5 ** (1 / n), method="higher") if len(scales) > n else scales.max()
        return Briefing(
            self.layout, self.reward, first, float(max(usual, self.fixed.features.template_scale[0])) or 1.0
        )

    def forked(self, rng: np.random.Generator, rows: Ints) -> "ModelEngine":
        """Copy the episodes in these rows, with new hidden draws.

        What is left of an alternative's hidden number after its outcomes so far is uniform, whatever they were. So a
        new uniform number is a draw given what is known.
        """
        report_use(self, Use.STATE)
        if not self.batch.episodes["count"][rows].all():
            raise NotResetError("fork: there is no episode before the first reset()")
        with watched_by(lambda *_: None, ()):  # this copy shows nothing that is hidden
            twin = copy.deepcopy(self, {id(self.batch): Batch._make(each[rows] for each in self.batch)})
        report_use(twin, Use.START)
        batch = twin.batch
        batch.episodes["stream"] = rng.integers(2**64, size=len(batch.done), dtype=np.uint64)
        batch.alternatives["uniform"] = rng.random(batch.alternatives.shape)
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "ModelEngine":
        """The copy shares the selection graph, which only grows."""
        return self._copy_as(ModelEngine, memo, _analyses=dict(self._analyses))

    def __reduce__(self) -> tuple[Any, ...]:
        selections = [self._graph.nodes[node] for node in self.batch.episodes["selection"]]
        return self._pickled_as(ModelEngine, self._given_layout, selections)

    def __setstate__(self, saved: tuple[Batch, list[tuple[int, frozenset[int]]]]) -> None:
        super().__setstate__(saved)
        self._regraph(saved[1])
