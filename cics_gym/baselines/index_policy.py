"""Index policies: advance the alternative that the constraint's offline algorithm would pick next."""

import math
from typing import NamedTuple

import numpy as np

from cics_gym.baselines.frugal import frugal_algorithm
from cics_gym.baselines.joint_commitment import Coins, JointCommitment
from cics_gym.baselines.policy import Odds, Policy
from cics_gym.model.game import ACCEPT, ACCEPTED, STOP, Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.local_game import Choice, LocalGame

# Where alternatives share coins, the policy's value is a sum over every way that the coins can fall. The sum is taken
# in full if those ways times the alternatives are within the first limit, and is otherwise sampled.
MAX_FALLS = 200_000
SAMPLED_FALLS = 200


class Guide(NamedTuple):
    """Per state of one alternative."""

    indices: list[float]
    slots: list[int]


class Recollection(NamedTuple):
    coins: Coins
    # The largest index on each alternative's path, where the algorithm needs the weights of its picks.
    peaks: tuple[float, ...] | None


def guide_for(local: LocalGame, choice: Choice | None) -> Guide:
    filled = local.surrogates if choice is None else local.fill(choice)
    pairs = zip(local.mdp.actions, filled.index_action.tolist(), strict=True)
    slots = [int(local.tables.slot[action]) if actions else ACCEPT for actions, action in pairs]
    return Guide(filled.index.tolist(), slots)


class IndexPolicy(Policy):
    """Follows `joint`'s commitment inside each alternative. Without one, it takes the action that attains the index."""

    def __init__(self, analysis: Analysis, joint: JointCommitment | None = None, algorithm: str | None = None) -> None:
        super().__init__(analysis)
        self.joint, self.frugal = joint, frugal_algorithm(self.game.constraint, algorithm)
        self.complete = joint is None or joint.complete
        self._guides: dict[tuple[int, int], Guide] = {}

    def guide(self, i: int, coin: int) -> Guide:
        if (i, coin) not in self._guides:
            choice = self.joint.commitments[i].choices[coin] if self.joint else None
            self._guides[i, coin] = guide_for(self.analysis.local_games[i], choice)
        return self._guides[i, coin]

    def _fresh(self, coins: Coins) -> Recollection:
        return Recollection(coins, None if self.frugal.by_weight else (-math.inf,) * self.game.n)

    def openings(self, limit: int) -> list[tuple[Recollection, float]] | None:
        falls = self.joint.outcomes(limit) if self.joint else [((0,) * self.game.n, 1.0)]
        return None if falls is None else [(self._fresh(coins), chance) for coins, chance in falls]

    def draw_opening(self, rng: np.random.Generator) -> Recollection:
        return self._fresh(self.joint.draw(rng) if self.joint else (0,) * self.game.n)

    def observe(self, memory: Recollection, state: State) -> Recollection:
        coins, peaks = memory
        if peaks is None:
            return memory
        now = [-math.inf if s == ACCEPTED else self.guide(i, coins[i]).indices[s] for i, s in enumerate(state)]
        return Recollection(coins, tuple(map(max, peaks, now)))

    def decide(self, state: State, memory: Recollection) -> Odds:
        game, (coins, peaks) = self.game, memory
        selection = game.selection(state)
        candidates, pick = game.candidates(selection), None
        may_stop = game.stop_cost(selection) < math.inf
        if peaks is not None:
            pick = next((i for i in self.frugal.picks(game.constraint, peaks) if i in candidates), None)
        if pick is None and candidates and (peaks is None or not may_stop):
            index, pick = min((self.guide(i, coins[i]).indices[state[i]], i) for i in candidates)
            if may_stop and index >= 0:
                pick = None
        return [(STOP if pick is None else Move(pick, self.guide(pick, coins[pick]).slots[state[pick]]), 1.0)]

    def known_cost(self, seed: int = 0) -> Estimate | None:
        """On chains under a matroid, the cost is the bound on those chains."""
        game, analysis, joint = self.game, self.analysis, self.joint
        if not game.matroid:
            return None
        if joint is None:
            on_chains = all(mdp.is_chain for mdp in game.mdps)
            return analysis.potential.estimate(game.start, seed) if on_chains else None
        pairs = list(zip(joint.commitments, analysis.local_games, strict=True))
        if joint.independent:
            mixed = analysis.potential_over([[each.surrogate_in(local)] for each, local in pairs])
            return mixed.estimate(game.start, seed)
        bound = analysis.potential_over([[local.surrogate(c) for c in each.choices] for each, local in pairs])
        if not bound.exact:
            return None
        if falls := joint.outcomes(MAX_FALLS // game.n):
            return Estimate(math.fsum(chance * bound.value(coins) for coins, chance in falls))
        rng = np.random.default_rng(seed)
        return Estimate.of_samples([bound.value(joint.draw(rng)) for _ in range(SAMPLED_FALLS)])
