"""A benchmark's task on instances, each of which is scored against OPT, or against the bound if OPT is out of reach."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cics_gym.baselines.solution import Solution
from cics_gym.benchmark.jobs import OPT, Entry, Task, Work
from cics_gym.benchmark.policy_specs import PolicySpec
from cics_gym.benchmark.results import PLAIN_RESULTS_VERSION, RESULTS_VERSION, Row, inputs_text
from cics_gym.benchmark.row_figures import figures_against, own_figures
from cics_gym.benchmark.user_code.plugins import PLUGINS
from cics_gym.envs.observations.layout import Layout
from cics_gym.evaluation.expectation import BUDGET, PAIRED_EPISODES, as_policy, bound_loss, expected_cost
from cics_gym.evaluation.outside.audited import AuditedPolicy
from cics_gym.evaluation.text_policy import TEXT_EPISODES
from cics_gym.evaluation.together import walk_together
from cics_gym.identity import digest
from cics_gym.locks import cached_property
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis, deadline_after
from cics_gym.theory.bounds.sampled_bound import BOUND_DRAWS
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.sampling.intervals import LEAST_EPISODES, MOST_EPISODES, shared_episodes

# Sampling errors average out over a set, so its instances share the paired episodes and the draws of the bound.
LEAST_PAIRED, SHARED_PAIRED = 20, 4_000
LEAST_BOUND_DRAWS, SHARED_BOUND_DRAWS = 40, 12_000
# Without the bound no row has a gap, so it gets this long however short the time limit for OPT.
LEAST_BOUND_SECONDS = 60.0


def _analysis(content: str | Instance) -> Analysis:
    """An instance goes to another process as JSON."""
    return Analysis(Instance.from_dict(json.loads(content)) if isinstance(content, str) else content)


@dataclass(frozen=True)
class _Solving:
    content: str | Instance
    number: int
    seconds: float | None
    bound_draws: int

    def __call__(self, spec: PolicySpec, seeds: list[int]) -> list[Estimate]:
        """Give OPT or its bracket. A bracket that rests on no exact bound is too wide, so the bound stands in."""
        analysis = _analysis(self.content)
        optimum = Solution(analysis, self.seconds).estimate
        if not (optimum.exact or analysis.potential.exact):
            deadline = deadline_after(None if self.seconds is None else max(self.seconds, LEAST_BOUND_SECONDS))
            game = analysis.game
            bound = analysis.potential.estimate(game.start, self.number, draws=self.bound_draws, deadline=deadline)
            optimum = replace(optimum, value=game.sign * bound.value, stderr=bound.stderr, method="bound")
        return [optimum] * len(seeds)


@dataclass(frozen=True, eq=False)
class Scoring:
    content: str | Instance
    number: int
    layout: Layout | None
    episodes: tuple[int, int]  # the least and the most
    paired_episodes: int | None  # if set, the result is the loss against the bound

    def __call__(self, spec: PolicySpec, seeds: list[int]) -> list[Estimate]:
        return self.of(spec.load(), seeds)

    def of(self, given: Any, seeds: list[int], obstacle: str | None = None) -> list[Estimate]:
        """Score the policy under each seed. `obstacle` is a reason, found already, why it cannot be walked."""
        analysis, found, (least, most) = _analysis(self.content), list[Estimate](), self.episodes
        with as_policy(given, analysis, task_layout=self.layout) as policy:
            if isinstance(policy, AuditedPolicy):
                policy.obstacle = obstacle
            if self.paired_episodes:
                return [bound_loss(policy, self.paired_episodes, seed << 32 | self.number) for seed in seeds]
            for seed in seeds:
                # All policies share an instance's draws (common random numbers). Only a sample depends on the seed.
                if not found or found[-1].method == "sampled":
                    cost = expected_cost(policy, BUDGET, least, seed << 32 | self.number, most_episodes=most)
                found.append(cost)
        return [each.signed(analysis.game.sign) for each in found]


def together(given: Any, works: Sequence[Scoring], seeds: list[int]) -> list[list[Estimate] | None]:
    """Do as many of one task's works as can be done together. The others get None."""
    analyses = {work: _analysis(work.content) for work in works if not work.paired_episodes}
    verdicts = walk_together(given, list(analyses.values()), task_layout=works[0].layout)
    found = {}
    for (work, analysis), verdict in zip(analyses.items(), verdicts, strict=True):
        if isinstance(verdict, Estimate):
            found[work] = [verdict.signed(analysis.game.sign)] * len(seeds)
        elif verdict:
            found[work] = work.of(given, seeds, obstacle=verdict)
    return list(map(found.get, works))


def _together(works: Sequence[Scoring], spec: PolicySpec, seeds: list[int]) -> list[list[Estimate] | None]:
    return together(spec.load(), works, seeds)


@dataclass(frozen=True, eq=False)
class InstanceTask(Task):
    instances: Mapping[int, Instance]  # by their number in the set
    size: int  # of the whole set
    layout: Layout | None = None
    episodes: int | None = None  # per sampled row; by default as many as its error needs
    is_local: bool = False  # if so, its work stays in this process and its rows are never stored

    @property
    def numbers(self) -> Collection[int]:
        return self.instances.keys()

    @property
    def opt_entries(self) -> list[Entry]:
        return [(OPT, sorted({seed for _, seeds in self.entries for seed in seeds}) or [0])]

    @cached_property
    def _contents(self) -> dict[int, str | Instance]:
        return {
            number: each if self.is_local else json.dumps(each.to_dict()) for number, each in self.instances.items()
        }

    def _layout_for(self, spec: PolicySpec) -> Layout | None:
        """A checkpoint has a layout of its own, which on a scrambled task must be checked against the task's."""
        is_checked = spec.per_seed and self.layout is not None and self.layout.scramble is not None
        return self.layout if spec.needs_layout or is_checked else None

    def inputs(self, number: int, spec: PolicySpec, optimum: Row | None) -> str:
        if self.is_local:
            return ""
        layout = self._layout_for(spec)
        # An exact OPT follows from the instance, so only a bracket's end is named.
        against = optimum and (optimum.opt_method, False if optimum.opt_method == "exact" else optimum.opt)
        own = (self._contents[number], spec.fingerprint, layout, shared_episodes(self.size), against)
        return digest(repr((*own, *[plugin.digest for plugin in PLUGINS.values()])))

    def has_changed(self, rows: Iterable[Row]) -> bool:
        optima = [row for row in rows if row.policy == OPT.name and row.instance in self.instances]
        return any(row.digest != self.inputs(row.instance, OPT, None) for row in optima)

    def _fixed_episodes(self, spec: PolicySpec) -> int | None:
        return self.episodes or (max(2, TEXT_EPISODES // len(self.instances)) if spec.is_text else None)

    def has_sample_size(self, row: Row, spec: PolicySpec) -> bool:
        fixed = self._fixed_episodes(spec)
        return row.was_grown if fixed is None else not row.was_grown and row.episodes == fixed

    def work(self, number: int, spec: PolicySpec, optimum: Row | None, solve_seconds: float | None) -> Work:
        if optimum is None:
            draws = min(BOUND_DRAWS, max(LEAST_BOUND_DRAWS, SHARED_BOUND_DRAWS // self.size))
            return _Solving(self._contents[number], number, solve_seconds, draws)
        fixed = self._fixed_episodes(spec)
        episodes = fixed or max(LEAST_EPISODES, shared_episodes(self.size)), fixed or MOST_EPISODES
        paired = fixed or min(PAIRED_EPISODES, max(LEAST_PAIRED, SHARED_PAIRED // self.size))
        layout, is_paired = self._layout_for(spec), optimum.opt_method == "bound"
        return Scoring(self._contents[number], number, layout, episodes, paired if is_paired else None)

    def joint_work(self, spec: PolicySpec, works: Sequence[Any]) -> Work | None:
        is_named = spec.loader is str
        return None if is_named or spec.is_text or all(x.paired_episodes for x in works) else partial(_together, works)

    def seeds_by_job(self, seeds: list[int]) -> list[list[int]]:
        """Put all seeds in one job, since an exact value serves every seed."""
        return [seeds]

    def figures(self, number: int, spec: PolicySpec, result: Estimate | None, optimum: Row | None) -> dict[str, Any]:
        instance = self.instances[number]
        figures = own_figures(instance, result) if optimum is None else figures_against(optimum, result)
        was_grown = result is not None and result.method == "sampled" and not self._fixed_episodes(spec)
        return figures | {
            "version": RESULTS_VERSION if figures["opt_method"] == "bound" else PLAIN_RESULTS_VERSION,
            "name": instance.name,
            "objective": instance.objective,
            "method": result.method if result else None,
            "illegal": result.illegal if result else None,
            "episodes": (result and result.episodes) or self.episodes or shared_episodes(self.size),
            "inputs": inputs_text(self.inputs(number, spec, optimum), spec.identity, was_grown),
        }
