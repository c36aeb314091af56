"""The exact solver as a policy."""

from cics_gym.baselines.policy import Memory, Odds, Policy
from cics_gym.model.game import State
from cics_gym.solver.optimum import Solver
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate


class SolverPolicy(Policy):
    def __init__(self, analysis: Analysis, solver: Solver) -> None:
        super().__init__(analysis)
        self._solver = solver

    def decide(self, state: State, memory: Memory) -> Odds:
        return [(self._solver.best_move(state), 1.0)]

    def known_cost(self, seed: int = 0) -> Estimate:
        return Estimate(self._solver.value(self.game.start))
