"""Exact policy evaluation: follow every branch of a policy's play, with its probability."""

import math
from collections import defaultdict
from typing import NamedTuple

from cics_gym.baselines.policy import ILLEGAL, Memory, Policy
from cics_gym.baselines.simulation.tree_size import TreeSizeEstimator
from cics_gym.model.game import Move, State

# After this many decisions, divided by the square of the alternatives, a few episodes test whether the walk can end.
WALK_PATIENCE = 400_000
# From then on, the walk makes this many decisions for each one that those trial episodes make.
WALK_TO_TRIAL_RATIO = 6


class Visit(NamedTuple):
    state: State
    move: Move
    chance: float  # that an episode makes this move here
    cost: float  # of the move itself; for an illegal one, what brings the episode to its forfeit


def walk(policy: Policy, budget: int) -> list[Visit] | None:
    """Return every move that the policy can make, or None if it faces more than `budget` decisions.

    It gives up early on a tree that is shown to be far larger. Branches that meet are merged, and each depth is
    decided in one batch.
    """
    game, openings = policy.game, policy.initial_memories(budget)
    if openings is None or not policy.may_fit(budget):
        return None
    # Each state and memory has its chance, and that chance times the cost so far.
    frontier: dict[tuple[State, Memory], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for memory, chance in openings:
        frontier[game.start, policy.observe(memory, game.start)][0] += chance
    visits, whole_budget = [], budget
    may_be_larger = sum(math.log(len(mdp) + 1) for mdp in game.mdps) > math.log(max(budget, 1))
    estimator = TreeSizeEstimator(policy) if may_be_larger else None
    while frontier:
        walked = whole_budget - budget + len(frontier)
        while estimator and walked > WALK_PATIENCE // game.n**2 + WALK_TO_TRIAL_RATIO * estimator.decisions:
            if estimator.shows_more_than(whole_budget):
                return None
        budget -= len(frontier)
        following: dict[tuple[State, Memory], list[float]] = defaultdict(lambda: [0.0, 0.0])
        decisions = policy.decide_many(list(frontier))
        for ((state, memory), (reach, spent)), odds in zip(frontier.items(), decisions, strict=True):
            if reach == 0:
                continue
            for move, chance in odds:
                cost, successors = (game.forfeit() - spent / reach, []) if move == ILLEGAL else game.step(state, move)
                visits.append(Visit(state, move, reach * chance, cost))
                for successor, prob in successors:
                    if successor is not None:
                        masses = following[successor, policy.observe(memory, successor)]
                        masses[0] += reach * chance * prob
                        masses[1] += (spent + reach * cost) * chance * prob
            if len(following) > budget:
                return None
        frontier = following
    return visits
