"""Weitzman's rule on samples, written from its definition. It shares no code with the package."""

import numpy as np


def reservation_price(samples, cost):
    """The price r at which E[max(r - X, 0)] equals the cost, by bisection."""
    samples = np.asarray(samples, float)
    low, high = samples.min(), samples.max() + cost
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if np.maximum(middle - samples, 0).mean() < cost else (low, middle)
    return high


def expected_cost(samples, costs):
    """Open boxes by rising reservation price, until the least value seen is at most the next one's.

    Both arguments are dicts by name, and each sample is equally likely.
    """
    prices = {name: reservation_price(samples[name], costs[name]) for name in samples}
    levels = np.append(np.unique(np.concatenate(list(samples.values()))), np.inf)
    # The chance of still searching with each level as the least value seen.
    searching, paid = (levels == np.inf).astype(float), 0.0
    for name in sorted(samples, key=prices.get):
        stops = levels <= prices[name]
        paid += searching[stops] @ levels[stops]
        searching[stops] = 0
        paid += searching.sum() * costs[name]
        drawn = np.bincount(np.searchsorted(levels, samples[name]), minlength=len(levels)) / len(samples[name])
        at_least = np.cumsum(searching[::-1])[::-1] * np.cumsum(drawn[::-1])[::-1]
        searching = at_least - np.append(at_least[1:], 0)
    return paid + searching[:-1] @ levels[:-1]
