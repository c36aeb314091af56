"""Baselines inside a `CommittedView`, where the local choices are the view's and only the alternative is picked."""

from cics_gym import fields
from cics_gym.baselines.committing.committing_policy import CommittingPolicy
from cics_gym.baselines.committing.committing_rules import JOINT_RULES, LOCAL_RULES
from cics_gym.baselines.heuristics.index_policy import IndexMemory, IndexPolicy
from cics_gym.baselines.policies import policy_names
from cics_gym.baselines.policy import Odds, Policy
from cics_gym.envs.observations.layout import Layout
from cics_gym.errors import NotApplicableError
from cics_gym.model.game import STOP, Move, State
from cics_gym.theory.analysis import Analysis


class _RandomPicks(IndexPolicy):
    """This policy picks uniformly among the view's legal actions."""

    def decide(self, state: State, memory: IndexMemory) -> Odds:
        def is_committed(move: Move) -> bool:
            i = move.alternative
            return move == STOP or move.slot == self.index_table(i, memory.coins[i]).slots[state[i]]

        moves = list(filter(is_committed, self.game.moves(state)))
        return [(move, 1 / len(moves)) for move in moves]

    def known_cost(self, seed: int = 0) -> None:
        return None


def build_in_view(baseline: str | CommittingPolicy, committing: CommittingPolicy, analysis: Analysis) -> Policy:
    own = committing.build(analysis)
    if isinstance(baseline, str):
        if fields.choice(baseline, "policy", policy_names()) in ("index", "random"):
            return own if baseline == "index" else _RandomPicks(analysis, own.joint)
        asked = CommittingPolicy(baseline) if baseline in (*LOCAL_RULES, *JOINT_RULES, "best-commit") else None
    else:
        asked = baseline
    if asked is not None and _same_commitments(policy := asked.build(analysis), own):
        return policy
    raise NotApplicableError(
        f"{baseline if isinstance(baseline, str) else 'this CommittingPolicy'} does not apply: a CommittedView makes "
        "the local choices itself; use 'index', 'random' or the view's own commitments, or play env.unwrapped"
    )


def _same_commitments(one: IndexPolicy, other: IndexPolicy) -> bool:
    assert one.joint is not None
    assert other.joint is not None
    return one.joint.is_same_as(other.joint)


def view_action(move: Move, layout: Layout) -> int:
    return layout.n if move == STOP else move.alternative
