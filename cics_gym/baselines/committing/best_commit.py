"""Branch and bound for the best tuple of deterministic commitments, which is then played optimally.

The search commits one alternative at a time. Those not yet committed stay free, which can only help, so each partial
tuple bounds all its completions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from cics_gym.baselines.committing.candidates import candidates, undominated
from cics_gym.baselines.committing.joint_commitment import JointCommitment
from cics_gym.baselines.heuristics.index_policy import IndexPolicy
from cics_gym.baselines.policy import Policy
from cics_gym.baselines.solver_policy import SolverPolicy
from cics_gym.errors import LimitError
from cics_gym.kernels.activity import clock
from cics_gym.model.mdp import MDP
from cics_gym.solver.optimum import Solver
from cics_gym.solver.splitting import make_solver
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.local.commitment import Commitment
from cics_gym.theory.local.factors import local_loss
from cics_gym.theory.local.local_game import Choice, LocalGame
from cics_gym.theory.local.water_filling import FREE
from cics_gym.theory.precision import tolerance

# Budgets count work and not time, so that a result does not depend on the machine.
BOUND_BUDGET = 1_000_000  # bounds computed, times alternatives
SOLVE_BUDGET = 300  # exact solves
SAME_BOUND = 1e-13

# An alternative's pick is 0 while it is free, and otherwise 1 + the position of its choice.
Picks = tuple[int, ...]


def best_commit_value(analysis: Analysis, time_limit: float | None = None) -> Estimate:
    """Return the value with the instance's own sign. `time_limit` is for the exact solves needed beyond matroids."""
    deadline = math.inf if time_limit is None else clock() + time_limit
    policy = best_commit_policy(analysis, deadline=deadline)
    cost = policy.known_cost()
    assert cost is not None
    return policy.qualified(cost).signed(analysis.game.sign)


def best_commit_policy(analysis: Analysis, budget: int = BOUND_BUDGET, deadline: float = math.inf) -> Policy:
    boxes = analysis.local_games
    found = [candidates(local) for local in boxes]
    complete = all(each.complete for each in found)
    if not analysis.game.matroid:
        return _beyond_matroids(analysis, [each.choices for each in found], complete, deadline)
    menus = [_ranked(local, undominated(local, each.choices)) for local, each in zip(boxes, found, strict=True)]
    bound = analysis.potential_over(
        [[local.surrogate(choice) for choice in (None, *menu)] for local, menu in zip(boxes, menus, strict=True)]
    )
    picks, searched = _search(analysis, menus, bound.value, budget // analysis.game.n if bound.exact else 0)
    chosen = [menu[pick - 1] for menu, pick in zip(menus, picks, strict=True)]
    commitments = [Commitment.of_choice(local, choice) for local, choice in zip(boxes, chosen, strict=True)]
    return IndexPolicy(analysis, JointCommitment(commitments, complete=complete and searched))


def _ranked(local: LocalGame, choices: list[Choice]) -> list[Choice]:
    if len(choices) == 1:
        return choices
    return sorted(choices, key=lambda choice: local_loss(local, local.surrogate(choice)))


def _search(
    analysis: Analysis, menus: Sequence[Sequence[Choice]], cost: Callable[[Picks], float], budget: int
) -> tuple[Picks, bool]:
    """Return the best picks found, starting from each menu's first, and whether the search was finished."""
    index = analysis.surrogates.index[analysis.tables.first_state[:-1]]
    # The alternatives most likely to be used come first, since their commitments matter most.
    order = sorted((i for i, menu in enumerate(menus) if len(menu) > 1), key=index.__getitem__)
    best = (1,) * len(menus)
    if not order or budget <= 0:
        return best, not order
    least, root = cost(best), tuple(int(len(menu) == 1) for menu in menus)
    pending = [(cost(root), 0, root)]
    while pending:
        lower, depth, picks = pending.pop()
        if lower >= least - tolerance(SAME_BOUND, abs(least), analysis.reach):
            continue
        if depth == len(order):
            best, least = picks, lower
            continue
        i = order[depth]
        if (budget := budget - len(menus[i])) < 0:
            return best, False
        children = [(*picks[:i], pick + 1, *picks[i + 1 :]) for pick in range(len(menus[i]))]
        pending += sorted(((cost(child), depth + 1, child) for child in children), reverse=True)
    return best, True


def _beyond_matroids(analysis: Analysis, menus: Sequence[list[Choice]], complete: bool, deadline: float) -> Policy:
    """Solve each tuple exactly, since beyond matroids no index policy is optimal and curves do not rank chains."""
    menus = [_ranked(local, menu) for local, menu in zip(analysis.local_games, menus, strict=True)]
    chains = [[mdp, *[_narrowed(mdp, c) for c in menu]] for mdp, menu in zip(analysis.game.mdps, menus, strict=True)]

    def solver(picks: Picks) -> Solver:
        mdps = [options[pick] for options, pick in zip(chains, picks, strict=True)]
        if clock() > deadline:
            raise LimitError("the search for the best commitments reached its time limit")
        made = make_solver(Analysis(analysis.instance, mdps))
        made.deadline = deadline
        return made

    picks, searched = _search(analysis, menus, lambda each: solver(each).value(analysis.game.start), SOLVE_BUDGET)
    policy = SolverPolicy(analysis, solver(picks))
    policy.complete = complete and searched
    return policy


def _narrowed(mdp: MDP, choice: Choice) -> MDP:
    """Keep only the chosen actions. States keep their numbers, so moves carry over as they are."""
    pairs = zip(mdp.actions, choice, strict=True)
    return replace(mdp, actions=tuple(actions if at == FREE else (actions[at],) for actions, at in pairs))
