"""The frugal algorithms in plain Python, against which the compiled ones are tested."""

from itertools import accumulate

from cics_gym.model.constraints.base import renumber


def greedy_cover(constraint, weights):
    """Take the set with the least weight per newly covered element."""
    fresh = [set(elements) for elements in constraint.sets]
    while any(fresh):
        _, pick = min((weights[i] / len(new), i) for i, new in enumerate(fresh) if new)
        fresh = [new - fresh[pick] for new in fresh]
        yield pick


def primal_dual(constraint, weights):
    """Raise the price of the first uncovered element until some set that has it is paid for."""
    sets = [set(elements) for elements in renumber(constraint.sets)]
    unpaid, uncovered = list(weights), set().union(*sets)
    while uncovered:
        element = min(uncovered)
        holders = [i for i, elements in enumerate(sets) if element in elements]
        price, pick = min((unpaid[i], i) for i in holders)
        for i in holders:
            unpaid[i] -= price
        uncovered -= sets[pick]
        yield pick


def greedy_stars(constraint, weights):
    """Serve the star, a facility and its nearest waiting clients, of least cost per client."""
    waiting, opened = set(range(len(constraint.distances[0]))), set()
    while waiting:
        stars = []
        for i, distances in enumerate(constraint.distances):
            nearest = sorted(waiting, key=distances.__getitem__)
            fee = 0.0 if i in opened else weights[i]
            totals = accumulate(distances[client] for client in nearest)
            price, size = min(((fee + total) / size, size) for size, total in enumerate(totals, 1))
            stars.append((price, i, nearest[:size]))
        _, pick, served = min(stars)
        waiting.difference_update(served)
        if pick not in opened:
            opened.add(pick)
            yield pick


PLAIN = {"greedy": greedy_cover, "primal-dual": primal_dual, "greedy-star": greedy_stars}
