"""Playing a partition matroid one group at a time, by policies that know only how to select k of n."""

from collections.abc import Callable, Sequence

import numpy as np

from cics_gym.baselines.policy import ILLEGAL, Memory, Odds, Policy
from cics_gym.model.constraints.partition import Uniform
from cics_gym.model.game import STOP, Component, Move, State
from cics_gym.model.instance import Instance
from cics_gym.theory.analysis import Analysis


def is_partition(instance: Instance) -> bool:
    constraint = instance.constraint
    return constraint.uniform_k() is None and constraint.quota_groups(frozenset(), instance.n) is not None


class GroupwisePolicy(Policy):
    """A group is played until it is full or its policy stops. `build` must give deterministic, memoryless policies."""

    def __init__(self, analysis: Analysis, build: Callable[[Analysis], Policy]) -> None:
        super().__init__(analysis)
        instance, self._groups = analysis.instance, list[tuple[Component, Policy]]()
        for members, k in self.game.quota_groups() or ():
            own = Analysis(Instance([instance.alternatives[i] for i in members], Uniform(k), instance.objective))
            self._groups.append((Component(members, own.game), build(own)))
        self.side_by_side = min([policy.side_by_side for _, policy in self._groups], default=1)

    def decide(self, state: State, memory: Memory) -> Odds:
        return self.decide_many([(state, memory)])[0]

    def decide_many(self, points: Sequence[tuple[State, Memory]]) -> list[Odds]:
        moves = [STOP] * len(points)
        for group, policy in self._groups:
            waiting = {at: group.own_state(state) for at, (state, _) in enumerate(points) if moves[at] == STOP}
            waiting = {at: own for at, own in waiting.items() if group.game.candidates(group.game.selection(own))}
            # Many states differ only in other groups, and share one answer.
            asked = list(dict.fromkeys(waiting.values()))
            opening = policy.draw_initial_memory(np.random.default_rng(0))
            answers = dict(zip(asked, policy.decide_many([(own, opening) for own in asked]), strict=True))
            for at, own in waiting.items():
                ((move, _),) = answers[own]
                moves[at] = move if move in (STOP, ILLEGAL) else Move(group.members[move.alternative], move.slot)
        return [[(move, 1.0)] for move in moves]
