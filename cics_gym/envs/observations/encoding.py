"""A source's features as tables, so that an observation is only a matter of copying rows."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cics_gym.envs.observations.layout import Column, Layout, columns_of
from cics_gym.errors import CICSError
from cics_gym.kernels.arrays import Array, Floats
from cics_gym.model.features import Columns, Constants, Features, numbered
from cics_gym.problems.source import Source, Template
from cics_gym.theory.local.water_filling import water_fill
from cics_gym.theory.tables import Tables, tabulate

# Under "index", the first local actions get columns of their own.
SOLVED_SLOTS = 16
# Money is never multiplied by less than this, since a factor of 0 would turn an infinite value into NaN.
TINY = 1e-30


class FeatureTables(NamedTuple):
    """Money is stored as a share of its own alternative's or template's `scale`, to fit float32."""

    state: Array  # (states, columns)
    parameters: Array  # (pool, columns)
    constraint: Array  # (templates, n, columns)
    money: Array  # per column of a block
    scale: Floats  # per pool member
    template_scale: Floats


class Encoding:
    """An encoding is a source's layout and feature tables. A given `layout` may have been chosen for another source."""

    def __init__(self, source: Source, observation: str, layout: Layout | None = None) -> None:
        self.source = source
        self.tables = tabulate([each.mdp for each in source.pool], source.sign)
        families = sorted({each.type for each in source.pool})
        kinds = sorted({template.constraint.type for template in source.templates})
        slots = max(len(each.mdp.action_names) for each in source.pool)
        # Several kinds share columns, so each then gets one more that tells it from the others.
        mixed_families = len(layout.families if layout else families) > 1
        mixed_kinds = len(layout.constraints if layout else kinds) > 1
        learned = [each.state_features() for each in source.pool]
        fixed = [_with_type_flag(each.features(), each.type, 1.0, mixed_families) for each in source.pool]
        placed = [_constraint_features(template, mixed_kinds) for template in source.templates]
        shared = _shared_columns(self.tables, source.sign, observation, layout.slots if layout else slots)
        n = max(len(template.positions) for template in source.templates)
        state = (*columns_of([shared]), *columns_of(learned))
        own = Layout(
            n, slots, observation, source.objective, families, kinds, state, columns_of(fixed), columns_of(placed)
        )
        self.layout = layout or own
        if layout:
            _check_fit(own, layout)
        self.features = self._tabulate(shared, learned, fixed, placed)

    def _tabulate(
        self, shared: Columns, learned: Sequence[Columns], fixed: Sequence[Constants], placed: Sequence[Columns]
    ) -> FeatureTables:
        layout, first = self.layout, self.tables.first_state
        state = np.zeros((first[-1], len(layout.state)))
        parameters = np.zeros((len(fixed), len(layout.parameters)))
        constraint = np.zeros((len(placed), layout.n, len(layout.constraint)))
        _fill(layout.state, [(state[a:b], each) for a, b, each in zip(first, first[1:], learned, strict=False)])
        _fill(layout.parameters, [(parameters[at : at + 1], each) for at, each in enumerate(fixed)])
        sizes = [len(template.positions) for template in self.source.templates]
        _fill(layout.constraint, [(constraint[at, : sizes[at]], each) for at, each in enumerate(placed)])

        # The scale is set before any solved quantity is filled in, so it is the same under "raw".
        scale = np.array([each.mdp.magnitude for each in self.source.pool])
        scale = np.maximum(scale, _largest(parameters, layout.parameters))
        scale = np.maximum(scale, np.maximum.reduceat(_largest(state, layout.state), first[:-1]))
        template_scale = _largest(constraint, layout.constraint).max(axis=1)
        _fill(layout.state, [(state, shared)])
        return FeatureTables(
            _shares(state, layout.state, np.repeat(scale, np.diff(first))[:, None]),
            _shares(parameters, layout.parameters, scale[:, None]),
            _shares(constraint, layout.constraint, template_scale[:, None, None]),
            np.array([column.money for column in layout.columns]),
            scale,
            template_scale,
        )


def with_observation(layout: Layout, observation: str, tables: Tables) -> Layout:
    """Return the same environment's layout under another kind of observation. Any tables serve to name the columns."""
    if observation == layout.observation:
        return layout
    old, new = (columns_of([_shared_columns(tables, 1.0, x, layout.slots)]) for x in (layout.observation, observation))
    return dataclasses.replace(layout, observation=observation, state=(*new, *layout.state[len(old) :]))


def _with_type_flag(features: Features[Any], kind: str, ones: Any, needed: bool) -> Features[Any]:
    return Features(features.money, {**features.plain, f"is_{kind}": ones}) if needed else features


def _constraint_features(template: Template, flagged: bool) -> Columns:
    n = len(template.positions)
    return _with_type_flag(template.constraint.features(n), template.constraint.type, [1.0] * n, flagged)


def _shared_columns(tables: Tables, sign: float, observation: str, slots: int) -> Features[Any]:
    """Return the state columns that every family has."""
    terminal = ~np.isnan(tables.value)
    money, plain = {"value": sign * np.where(terminal, tables.value, 0.0)}, {"terminal": terminal}
    if observation == "index":
        filled = water_fill(tables)
        atoms, owner = filled.atoms, np.repeat(np.arange(len(terminal)), np.diff(tables.first_action))
        onward = tables.prob * filled.mean[tables.successor]
        totals = tables.cost + np.add.reduceat(onward, tables.first_outcome[:-1]) if len(onward) else onward
        levels, means = np.zeros((2, min(slots, SOLVED_SLOTS), len(terminal)))
        shown = tables.slot < len(levels)
        levels[tables.slot[shown], owner[shown]] = sign * filled.level[shown]
        means[tables.slot[shown], owner[shown]] = sign * totals[shown]
        money |= {"index": sign * filled.index, "surrogate_mean": sign * filled.mean}
        money |= {"surrogate_worst": sign * atoms.value[atoms.end - 1]}
        money |= numbered("action_index", levels) | numbered("action_mean", means)
        plain["index_prob"] = atoms.prob[atoms.begin]
    return Features(money, plain)


def _fill(columns: Sequence[Column], blocks: Sequence[tuple[Floats, Features[Any]]]) -> None:
    position = {column: at for at, column in enumerate(columns)}
    for block, features in blocks:
        for money, named in ((True, features.money), (False, features.plain)):
            for name, content in named.items():
                block[:, position[name, money]] = content  # type: ignore[index]


def _largest(table: Floats, columns: Sequence[Column]) -> Floats:
    amounts = np.abs(table[..., np.array([column.money for column in columns], np.bool_)])
    return amounts.max(axis=-1, initial=0.0, where=np.isfinite(amounts))


def _shares(table: Floats, columns: Sequence[Column], scale: Floats) -> Array:
    money = np.array([column.money for column in columns], np.bool_)
    with np.errstate(over="ignore"):
        return (table / np.where(money & (scale > 0), scale, 1.0)).astype(np.float32)


def _check_fit(own: Layout, layout: Layout) -> None:
    def misfit(what: str, found: object, expected: object) -> CICSError:
        return CICSError(f"the agent was made for {what} {expected}, but the instance has {found}")

    if own.objective != layout.objective:
        raise misfit("the objective", own.objective, layout.objective)
    for what in ("families", "constraints"):
        if not set(getattr(own, what)).issubset(getattr(layout, what)):
            raise misfit(f"the {what}", ", ".join(getattr(own, what)), ", ".join(getattr(layout, what)))
    if own.n > layout.n:
        raise misfit("at most", own.n, f"{layout.n} alternatives")
    if own.slots > layout.slots:
        raise misfit("at most", own.slots, f"{layout.slots} local actions")
    for part in ("state", "parameters", "constraint"):
        if extra := [column.name for column in getattr(own, part) if column not in getattr(layout, part)]:
            raise CICSError(f"the agent has no observation column for the instance's {extra[0]}")
