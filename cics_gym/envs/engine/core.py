"""A batch of running episodes. The single, vector and SB3 environments are thin fronts on this."""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from cics_gym.envs.engine import dynamics
from cics_gym.envs.engine.advantage import Scratch, advantage_scratch, fill_advantages
from cics_gym.envs.engine.arrays import TAKEN, Batch, engine_tables, new_batch
from cics_gym.envs.engine.dynamics import ADVANTAGE, NEEDS_EXPLORING, RESET, SCREEN_ONLY, STEPPED, STRICT
from cics_gym.envs.engine.priced_advantage import Market, foresee, needs_prices, new_market, settle
from cics_gym.envs.engine.selection_graph import UNEXPLORED, SelectionGraph
from cics_gym.envs.engine.selection_rules import SelectionRules, wired_frames
from cics_gym.envs.engine.watching import Use, report_use, watched_by
from cics_gym.envs.observations.layout import LIMIT, OBSERVATIONS, Layout
from cics_gym.errors import CICSError, IllegalActionError
from cics_gym.kernels.arrays import Array
from cics_gym.kernels.tiers import BoundKernel
from cics_gym.model import fields
from cics_gym.model.game import ACCEPTED, Game, State
from cics_gym.model.instance import Instance
from cics_gym.problems.origins import drawn_under
from cics_gym.problems.problem import Problem
from cics_gym.theory.analysis import Analysis

REWARDS = ("natural", "advantage")
ILLEGAL_ACTIONS = ("terminate", "raise")
MAX_GRAPH_ENTRIES = 4_000_000


class NotResetError(CICSError, ResetNeeded):
    """This is Gymnasium's error and ours at once."""


class Engine:
    def __init__(
        self,
        problem: Problem,
        count: int,
        observation: str,
        reward: str,
        illegal_action: str,
        layout: Layout | None = None,
    ) -> None:
        self._arguments = (problem, count, observation, reward, illegal_action, layout)
        self.reward = reward
        self._mode = ADVANTAGE * REWARDS.index(fields.choice(reward, "reward", REWARDS))
        self._mode |= STRICT * ILLEGAL_ACTIONS.index(fields.choice(illegal_action, "illegal_action", ILLEGAL_ACTIONS))
        fields.choice(observation, "observation", OBSERVATIONS)
        self.problem, self.source = problem, problem.source
        self.fixed, self.layout = engine_tables(self.source, observation, layout)
        self._wired = wired_frames(self.source, self.layout.n)
        self.batch = new_batch(self.layout, count, self._wired.wiring.things if self._wired else 0)
        self._graph = SelectionGraph(self.source, self.layout.n)
        self._market: Market | None = None
        self._scratch: Scratch | None = None
        if self._mode & ADVANTAGE and self._wired and needs_prices(self.source):
            self._market = new_market(self.fixed, self._wired)
        elif self._mode & ADVANTAGE:
            self._scratch = advantage_scratch(self.fixed)
        self._analyses: dict[int, tuple[bytes, Analysis]] = {}
        self.batch.episodes["stream"] = np.random.SeedSequence().generate_state(count, np.uint64)
        # Beyond matroids an infinite value can forbid accepting another alternative, which the kernel cannot see.
        self._guarded = np.isinf(self.fixed.tables.value).any() and not all(
            frame.constraint.as_matroid() for frame in self.source.frames
        )
        # Most environments need only the one kernel, and neither advantages nor a graph to explore.
        is_direct = self._wired or self.fixed.frames["has_quotas"].all()
        self._direct_rules = self._rules if is_direct and not (self._guarded or self._mode & ADVANTAGE) else None
        self._step = BoundKernel(dynamics.step, self.fixed, self._rules, self.batch, 0)

    @property
    def _rules(self) -> SelectionRules:
        return self._wired or self._graph.links

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """New spaces for one environment."""
        observations = spaces.Box(-LIMIT, LIMIT, (self.layout.size,), np.float32)
        # So that a policy can be built from the spaces alone.
        vars(observations).update(
            blocks=self.layout.n, things=len(self.layout.constraint), objective=self.layout.objective
        )
        vars(observations)["structure"] = " and ".join(self.layout.constraints)
        return observations, spaces.Discrete(self.layout.actions)

    def seed(self, e: int, seed: int) -> None:
        self.batch.episodes["stream"][e] = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]

    def set_actions(self, actions: Any) -> None:
        given = np.asarray(actions)
        if given.shape != self.batch.actions.shape or given.dtype.kind not in "iu":
            raise IllegalActionError(
                f"actions: expected {len(self.batch.actions)} whole numbers, got {given.dtype} of shape {given.shape}"
            )
        self.batch.actions[:] = given

    def reset(self, which: Array | None = None) -> None:
        report_use(self, Use.START)
        self.batch.restart.fill(True) if which is None else np.copyto(self.batch.restart, which)
        self._step.run(self.fixed, self._direct_rules or self._rules, self.batch, RESET)
        if self._market and self._wired:
            settle(self._wired, self.batch, self._market, False)
        if self._guarded:
            self._guard_masks()

    def step(self, autoreset: int = 0) -> None:
        """Play `batch.actions`. If one is refused, nothing changes in any environment."""
        mode = self._mode | autoreset
        if self._direct_rules and self._step.run(self.fixed, self._direct_rules, self.batch, mode) == STEPPED:
            return
        if mode & ADVANTAGE:
            self._prepare(self._step.run(self.fixed, self._rules, self.batch, mode | SCREEN_ONLY))
        if self._scratch is not None:
            self._fill_advantages(self._scratch)
        if self._market and self._wired:
            foresee(self.fixed, self._wired, self.batch, self._market)
        while (verdict := self._step.run(self.fixed, self._rules, self.batch, mode)) != STEPPED:
            self._prepare(verdict)
        if self._market and self._wired:
            settle(self._wired, self.batch, self._market, True)
        if self._guarded:
            self._guard_masks()

    def _prepare(self, verdict: int) -> None:
        if verdict == NEEDS_EXPLORING:
            self._explore()
        elif verdict != STEPPED:
            raise self._refusal(verdict)

    def _explore(self) -> None:
        batch, graph, nodes = self.batch, self._graph, self.batch.episodes["node"]
        if len(graph.nodes) * self.layout.n > MAX_GRAPH_ENTRIES:
            # A new graph and not a cleared one, since copies of this engine share the old.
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
        self.batch.episodes["node"] = [self._graph.node(*each) for each in current]

    def _fill_advantages(self, scratch: Scratch) -> None:
        batch = self.batch
        fill_advantages(self.fixed, batch, scratch)
        for e in np.flatnonzero(~batch.done & ~self.fixed.frames["has_quotas"][batch.episodes["frame"]]).tolist():
            if batch.masks[e, batch.actions[e]]:
                move = self.layout.decode(int(batch.actions[e]))
                (batch.advantages[e],) = self.analysis(e).potential.advantages(self.state(e), [move])

    def _guard_masks(self) -> None:
        for e in np.flatnonzero(~self.batch.done).tolist():
            self.batch.masks[e] = 0
            self.batch.masks[e, [self.layout.encode(move) for move in self.analysis(e).game.moves(self.state(e))]] = 1

    def _refusal(self, e: int) -> Exception:
        where = f"environment {e}: " if len(self.batch.done) > 1 else ""
        if self.batch.done[e]:
            return ResetNeeded(f"{where}no episode is running; call reset() first")

        def described(action: int) -> str:
            if not 0 <= action < self.layout.actions:
                return f"{action} (outside the action space)"
            i, name = self.decode_action(e, action)
            return f"{action} ({name})" if i is None else f"{action} ({name} alternative {i})"

        legal = ", ".join(map(described, np.flatnonzero(self.batch.masks[e]).tolist()))
        return IllegalActionError(
            f"{where}action {described(int(self.batch.actions[e]))} is illegal; legal are {legal}"
        )

    def _check_begun(self, e: int) -> None:
        if not self.batch.episodes["count"][e]:
            raise ResetNeeded("there is no instance before the first reset()")

    def analysis(self, e: int) -> Analysis:
        """Environment `e`'s instance, built on demand and kept while it stays the same."""
        self._check_begun(e)
        frame = int(self.batch.episodes["frame"][e])
        members = self.batch.seats["member"][e, : self.fixed.frames["size"][frame]]
        key = members.tobytes() + frame.to_bytes(8)
        if e not in self._analyses or self._analyses[e][0] != key:
            instance = drawn_under(self._plain_layout, self.source.instance(frame, members.tolist()))
            self._analyses[e] = key, Analysis(instance)
        return self._analyses[e][1]

    @cached_property
    def first_row(self) -> tuple[Array, Array, Any, Any, Any, Any]:
        """These are views of the first environment's observation and mask, and of all actions, rewards and flags.

        A `memoryview` reads and writes one number in a third of the time that an array takes.
        """
        batch = self.batch
        actions, rewards, done, illegal = (
            each.data for each in (batch.actions, batch.rewards, batch.done, batch.illegal)
        )
        return batch.observations[0], batch.masks[0], actions, rewards, done, illegal

    @cached_property
    def _plain_layout(self) -> dict[str, Any]:
        return self.layout.to_dict()

    def instance(self, e: int) -> Instance:
        report_use(self, Use.INSTANCE)
        return self.analysis(e).instance

    def masks(self, rows: int | slice = slice(None)) -> Array:
        """Say which actions are legal in these environments, as booleans."""
        report_use(self, Use.STATE)
        return self.batch.masks[rows].astype(np.bool_)

    def local_states(self, e: int) -> list[int]:
        """Each alternative's MDP state, accepted or not."""
        report_use(self, Use.STATE)
        self._check_begun(e)
        seats = self.batch.seats[e, : self.fixed.frames["size"][self.batch.episodes["frame"][e]]]
        return (seats["state"] - self.fixed.tables.first_state[seats["member"]]).tolist()

    def state(self, e: int) -> State:
        pairs = zip(self.local_states(e), self.batch.seats["status"][e].tolist(), strict=False)
        return tuple([ACCEPTED if status == TAKEN else local for local, status in pairs])

    def sample_analysis(self) -> Analysis:
        """One of the instances that can be drawn."""
        return Analysis(self.source.instance(0, [place.start for place in self.source.frames[0].places]))

    def _game(self, e: int) -> Game:
        """Before the first reset, a stand-in instance names the actions."""
        return (self.analysis(e) if self.batch.episodes["count"][e] else self.sample_analysis()).game

    def encode_action(self, e: int, alternative: int | str | None, name: str) -> int:
        if name == "stop":
            return self.layout.actions - 1
        if alternative is None:
            raise CICSError(f"alternative: is needed for {name!r}")
        game = self._game(e)
        padding = not isinstance(alternative, str) and game.n <= alternative < self.layout.n
        i = int(alternative) if padding else game.instance.position(alternative)
        names = self.layout.names(game, i)
        return i * len(names) + names.index(fields.choice(name, "action", names))

    def decode_action(self, e: int, action: int) -> tuple[int | None, str]:
        action = fields.integer(np.asarray(action).item(), "action")
        if action >= self.layout.actions:
            raise CICSError(f"action: must be below {self.layout.actions}, got {action}")
        if action == self.layout.actions - 1:
            return None, "stop"
        i, slot = divmod(action, self.layout.slots + 1)
        return i, self.layout.names(self._game(e), i)[slot]

    def attribute(self, e: int, name: str) -> Any:
        """What the single environment offers under this name, for the vector forms to pass on."""
        readers: dict[str, Callable[[], Any]] = {
            "action_masks": lambda: partial(self.masks, e),
            "encode_action": lambda: partial(self.encode_action, e),
            "decode_action": lambda: partial(self.decode_action, e),
            "instance": lambda: self.instance(e),
            "state": lambda: self.state(e),
            "layout": lambda: self.layout,
        }
        if name not in readers:
            raise AttributeError(f"the sub-environments have no attribute {name!r}")
        return readers[name]()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Engine":
        """Only the episodes are copied. The tables never change, and the graph only grows."""
        return self._copy_as(Engine, memo, _analyses=dict(self._analyses))

    def forked(self, rng: np.random.Generator) -> "Engine":
        """Copy the episodes with new hidden draws.

        What is left of an alternative's hidden number after its outcomes so far is uniform, whatever they were. So a
        new uniform number is a draw given what is known.
        """
        report_use(self, Use.STATE)
        if not self.batch.episodes["count"].all():
            raise NotResetError("fork: there is no episode before the first reset()")
        with watched_by(lambda *_: None, ()):  # this copy shows nothing that is hidden
            twin = copy.deepcopy(self)
        report_use(twin, Use.START)
        batch = twin.batch
        batch.episodes["stream"] = rng.integers(2**64, size=len(batch.done), dtype=np.uint64)
        batch.seats["luck"] = rng.random(batch.seats.shape)
        return twin

    def _copy_as(self, kind: type["Engine"], memo: dict[int, Any], **changes: Any) -> "Engine":
        twin = object.__new__(kind)
        vars(twin).update(vars(self), batch=copy.deepcopy(self.batch, memo), **changes)
        vars(twin).pop("first_row", None)
        report_use(self, Use.COPY)
        report_use(twin, Use.BIRTH)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        report_use(self, Use.COPY)
        nodes = [self._graph.nodes[node] for node in self.batch.episodes["node"]]
        return Engine, self._arguments, (self.batch, nodes)

    def __setstate__(self, saved: tuple[Batch, list[tuple[int, frozenset[int]]]]) -> None:
        report_use(self, Use.BIRTH)
        batch, nodes = saved
        for own, stored in zip(self.batch, batch, strict=True):
            own[...] = stored
        self._regraph(nodes)
