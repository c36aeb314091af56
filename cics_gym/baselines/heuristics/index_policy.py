"""Index policies: advance the alternative that the constraint's offline algorithm would pick next."""

import math
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.committing.joint_commitment import Coins, JointCommitment
from cics_gym.baselines.heuristics.frugal import frugal_algorithm
from cics_gym.baselines.heuristics.lookahead_steps import BY_INDEX
from cics_gym.baselines.policy import Odds, Policy
from cics_gym.baselines.simulation.compiled import PackedTables, frugal_episodes, quota_episodes
from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import ACCEPT, STOP, Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.local.local_game import Choice, LocalGame
from cics_gym.theory.sampling.trajectories import Trajectories

# Where alternatives share coins, the policy's value is a sum over every outcome of the coins. The sum is taken
# in full if the outcomes times the alternatives are within the first limit, and is otherwise sampled.
MAX_COIN_OUTCOMES = 200_000
SAMPLED_COIN_OUTCOMES = 200


class IndexTable(NamedTuple):
    """An index table has an entry per state of one alternative, and a last one that the state ACCEPTED picks."""

    indices: list[float]
    slots: list[int]


class IndexMemory(NamedTuple):
    coins: Coins
    # A peak is the largest index on an alternative's path. It is kept if the algorithm needs the weights of its picks.
    peaks: tuple[float, ...] | None


def index_table_for(local: LocalGame, choice: Choice | None) -> IndexTable:
    filled = local.surrogates if choice is None else local.fill(choice)
    pairs = zip(local.mdp.actions, filled.index_action.tolist(), strict=True)
    slots = [int(local.tables.slot[action]) if actions else ACCEPT for actions, action in pairs]
    return IndexTable([*filled.index.tolist(), -math.inf], [*slots, ACCEPT])


class IndexPolicy(Policy):
    """An index policy follows `joint`'s commitments, or without them takes the action that attains the index."""

    def __init__(self, analysis: Analysis, joint: JointCommitment | None = None, algorithm: str | None = None) -> None:
        super().__init__(analysis)
        self.joint, self.frugal = joint, frugal_algorithm(self.game.constraint, algorithm)
        self.complete = joint is None or joint.complete
        self._last_indices: tuple[Coins, list[list[float]]] = (), []
        self._index_tables: dict[tuple[int, int], IndexTable] = {}

    def index_table(self, i: int, coin: int) -> IndexTable:
        if (i, coin) not in self._index_tables:
            choice = self.joint.commitments[i].choices[coin] if self.joint else None
            self._index_tables[i, coin] = index_table_for(self.analysis.local_games[i], choice)
        return self._index_tables[i, coin]

    def _fresh(self, coins: Coins) -> IndexMemory:
        return IndexMemory(coins, None if self.frugal.by_weight else (-math.inf,) * self.game.n)

    def initial_memories(self, limit: int) -> list[tuple[IndexMemory, float]] | None:
        outcomes = self.joint.outcomes(limit) if self.joint else [((0,) * self.game.n, 1.0)]
        return None if outcomes is None else [(self._fresh(coins), chance) for coins, chance in outcomes]

    def draw_initial_memory(self, rng: np.random.Generator) -> IndexMemory:
        return self._fresh(self.joint.draw(rng) if self.joint else (0,) * self.game.n)

    def observe(self, memory: IndexMemory, state: State) -> IndexMemory:
        coins, peaks = memory
        if peaks is None:
            return memory
        now = map(list.__getitem__, self._indices(coins), state)
        raised = [peak if peak >= index else index for peak, index in zip(peaks, now, strict=True)]
        return IndexMemory(coins, tuple(raised))

    def _indices(self, coins: Coins) -> list[list[float]]:
        """Return the indices by alternative and state."""
        if self._last_indices[0] != coins:
            self._last_indices = coins, [self.index_table(i, coin).indices for i, coin in enumerate(coins)]
        return self._last_indices[1]

    def decide(self, state: State, memory: IndexMemory) -> Odds:
        game, (coins, peaks) = self.game, memory
        selection = game.selection(state)
        candidates, pick = game.candidates(selection), None
        may_stop = game.stop_cost(selection) < math.inf
        if peaks is not None:
            pick = next((i for i in self.frugal.picks(peaks) if i in candidates), None)
        if pick is None and candidates and (peaks is None or not may_stop):
            indices = self._indices(coins)
            index, pick = min([(indices[i][state[i]], i) for i in candidates])
            if may_stop and index >= 0:
                pick = None
        return [(STOP if pick is None else Move(pick, self.index_table(pick, coins[pick]).slots[state[pick]]), 1.0)]

    def compiled_episodes(self, uniforms: Floats, rng: np.random.Generator, scored: bool) -> Trajectories | None:
        if scored:
            return None if self.joint else quota_episodes(self.analysis, BY_INDEX, uniforms, rng)
        if self.game.incidence is None:
            return None
        return frugal_episodes(self.analysis, self.frugal, self._packed_tables(len(uniforms), rng), uniforms, rng)

    def _packed_tables(self, episodes: int, rng: np.random.Generator) -> PackedTables:
        coins = np.zeros((episodes, self.game.n), np.int64)
        if self.joint and any(len(each.choices) > 1 for each in self.joint.commitments):
            coins[:] = [self.joint.draw(rng) for _ in range(episodes)]
        indices, slots, shift = list[float](), list[int](), np.empty_like(coins)
        for i, first in enumerate(self.analysis.tables.first_state[:-1].tolist()):
            for coin in set(coins[:, i].tolist()):
                shift[coins[:, i] == coin, i] = len(indices) - first
                indices += self.index_table(i, coin).indices
                slots += self.index_table(i, coin).slots
        return PackedTables(np.array(indices), np.array(slots), shift)

    def known_cost(self, seed: int = 0) -> Estimate | None:
        """Return the cost on chains under a matroid, where it equals the surrogate bound on those chains."""
        game, analysis, joint = self.game, self.analysis, self.joint
        if not game.matroid:
            return None
        if joint is None:
            return analysis.potential.estimate(game.start, seed) if game.is_indexable else None
        pairs = list(zip(joint.commitments, analysis.local_games, strict=True))
        if joint.independent:
            mixed = analysis.potential_over([[each.surrogate_in(local)] for each, local in pairs])
            return mixed.estimate(game.start, seed)
        bound = analysis.potential_over([[local.surrogate(c) for c in each.choices] for each, local in pairs])
        if not bound.exact:
            return None
        if outcomes := joint.outcomes(MAX_COIN_OUTCOMES // game.n):
            return Estimate(math.fsum(chance * bound.value(coins) for coins, chance in outcomes))
        rng = np.random.default_rng(seed)
        return Estimate.of_samples([bound.value(joint.draw(rng)) for _ in range(SAMPLED_COIN_OUTCOMES)])
