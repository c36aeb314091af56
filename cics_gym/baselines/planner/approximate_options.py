"""Approximate outside options on given draws, for large covers, matchings and facilities. Shapes are as in
`exact_options.py`.

Stopping is charged the most that any one addition would gain. That is too little, but is 0 just when stopping is best.
"""

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.kernels.compiler import allocating_kernel, subroutine

# Against exact options on validation instances, more rounds or more damping did no better.
ROUNDS, DAMPING = 10, 0.25
# The local search takes no step that gains less than this share of the largest distance.
LEAST_GAIN = 1e-9


def message_options(owner: Ints, first: Ints, is_cover: bool, huge: float, weights: Floats) -> tuple[Floats, Floats]:
    """Pass min-sum messages. Node `v` touches the alternatives `owner[first[v] : first[v + 1]]`."""
    options = np.zeros_like(weights)
    _pass_messages(
        owner, first, 0.0 if is_cover else -np.inf, huge if is_cover else 0.0, ROUNDS, DAMPING, weights, options
    )
    return options, -weights.min(axis=1).clip(max=0)


@allocating_kernel
def _pass_messages(
    owner: Ints,
    first: Ints,
    floor: float,
    ceiling: float,
    rounds: int,
    damping: float,
    weights: Floats,
    options: Floats,
) -> None:
    """A node tells each alternative the price of its best rival there. An outside option is the sum of those prices.

    A rival's price is its weight less what its other nodes would pay for it, held between `floor` and `ceiling`.
    """
    draws = weights.shape[2]
    messages, prices = np.empty((len(owner), draws)), np.empty((len(owner), draws))
    best, second = np.empty(draws), np.empty(draws)
    for row in range(len(weights)):
        messages[:] = 0.0
        for _ in range(rounds):
            for node in range(len(first) - 1):
                best[:] = second[:] = ceiling
                for entry in range(first[node], first[node + 1]):
                    weight, option = weights[row, owner[entry]], options[row, owner[entry]]
                    message, price = messages[entry], prices[entry]
                    for draw in range(draws):
                        price[draw] = max(floor, weight[draw] - option[draw] + message[draw])
                    for draw in range(draws):
                        second[draw] = min(second[draw], max(best[draw], price[draw]))
                        best[draw] = min(best[draw], price[draw])
                for entry in range(first[node], first[node + 1]):
                    option, message, price = options[row, owner[entry]], messages[entry], prices[entry]
                    for draw in range(draws):
                        least, next_least = best[draw], second[draw]
                        change = (1 - damping) * ((next_least if price[draw] == least else least) - message[draw])
                        message[draw] += change
                        option[draw] += change


def facility_options(distances: Floats, fallback: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Search by adding, dropping and swapping. Each client pays at most its `fallback`, by what is accepted."""
    options = np.empty_like(weights)
    _search_locally(distances, fallback, LEAST_GAIN * distances.max(), weights, weights.mean(axis=2), options)
    gains = (fallback - distances).clip(min=0).sum(axis=1)
    return options, (gains[:, None] - weights).max(axis=1).clip(min=0)


@allocating_kernel
def _search_locally(
    distances: Floats, fallback: Floats, least_gain: float, weights: Floats, means: Floats, options: Floats
) -> None:
    """The search on each draw starts from the local optimum for the mean weights."""
    n = len(distances)
    by_client, savings = np.ascontiguousarray(distances.T), np.empty((n + 1, n + 1))
    own, found = np.empty(n), np.empty(n)
    for row in range(len(weights)):
        start = np.zeros(n, np.bool_)
        _descend(by_client, fallback, least_gain, means[row], start, savings, found)
        for draw in range(weights.shape[2]):
            for i in range(n):
                own[i] = weights[row, i, draw]
            _descend(by_client, fallback, least_gain, own, start.copy(), savings, found)
            for i in range(n):
                options[row, i, draw] = found[i]


@subroutine
def _descend(
    by_client: Floats,
    fallback: Floats,
    least_gain: float,
    weights: Floats,
    is_open: Array,
    savings: Floats,
    options: Floats,
) -> None:
    """Make the best exchange until none gains, and read the outside options off the best that involves each one."""
    n = len(weights)
    while True:
        _fill_savings(by_client, fallback, is_open, savings)
        for i in range(n):
            options[i] = np.inf if is_open[i] else -np.inf
        most, best_out, best_in = least_gain, n, n
        for out in range(n + 1):
            for into in range(n + 1 if out == n or is_open[out] else 0):
                if into < n and is_open[into]:
                    continue
                gain = savings[out, into] + (weights[out] if out < n else 0.0) - (weights[into] if into < n else 0.0)
                if gain > most:
                    most, best_out, best_in = gain, out, into
                if out < n:
                    options[out] = min(options[out], weights[out] - gain)
                if into < n:
                    options[into] = max(options[into], weights[into] + gain)
        if best_out == n and best_in == n:
            return
        for i in (best_out, best_in):
            if i < n:
                is_open[i] = not is_open[i]


@subroutine
def _fill_savings(by_client: Floats, fallback: Floats, is_open: Array, savings: Floats) -> None:
    """Entry `[out, into]` is the distance saved by closing one facility and opening another, or none for `n`."""
    n = len(is_open)
    for out in range(n + 1):
        for into in range(n + 1 if out == n or is_open[out] else 0):
            savings[out, into] = 0.0
    for client in range(len(by_client)):
        distances, nearest, best, second = by_client[client], n, fallback[client], fallback[client]
        for i in range(n):
            if is_open[i] and distances[i] < second:
                nearest = i if distances[i] < best else nearest
                best, second = min(best, distances[i]), max(best, distances[i])
        added, exchanged = savings[n], savings[nearest]
        for into in range(n):
            added[into] += max(0.0, best - distances[into])
        if nearest < n:
            for into in range(n):
                exchanged[into] += best - max(best, min(second, distances[into]))
            exchanged[n] += best - second
    for out in range(n):
        for into in range(n if is_open[out] else 0):
            savings[out, into] += savings[n, into]
