"""Calling prediction APIs one after another, from their recorded answers. docs/data.md has the credit.

An alternative is an API. Its value is its calibrated chance of being wrong, given its label and its confidence, and
its outcome is 1 if it was wrong.
"""

import dataclasses
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cics_gym import fields
from cics_gym.model.cases import FOLDS, HELD_OUT, Cases, split_positions
from cics_gym.problems.problem import Problem, check_options
from cics_gym.problems.recorded import DataSet, Recorded
from cics_gym.storage import data_folder

CASCADE_ID = "CICS-Cascade-v0"
DATASETS = ("AUDIOMNIST", "COMMAND", "EXPW", "FERPLUS", "FLUENT", "IMDB", "RAFDB", "SHOP", "WAIMAI", "YELP")
# These are part of what the ID plays, and so are frozen with it.
CONFIDENCE_BINS, PRIOR_CASES, DECIMALS = 12, 20, 4


class Answers(NamedTuple):
    """Answers are one data set as it is shipped. The tables are (inputs, APIs)."""

    names: NDArray[np.str_]
    prices: NDArray[np.float64]
    labels: NDArray[Any]
    confidences: NDArray[Any]
    wrong: NDArray[np.bool_]


def shipped_answers(dataset: str) -> Answers:
    with np.load(data_folder("envs") / "frugalml" / f"{dataset}.npz", allow_pickle=False) as stored:
        return Answers(*[stored[name] for name in Answers._fields])


def _chances(answers: Answers, api: int, known: NDArray[np.int64], asked: NDArray[np.int64]) -> NDArray[np.float64]:
    """Estimate the chance of being wrong on the inputs `asked` by histogram binning, from the inputs `known` alone.

    It is the error rate in the answer's quantile bin of confidence, times a factor for its label, and then moved
    towards the rate among the answers that share both. Each step is shrunk where inputs are few.
    """
    confidences, labels = answers.confidences[:, api], answers.labels[:, api].astype(np.int64)
    rising = np.sort(confidences[known])
    edges = np.unique(rising[len(rising) * np.arange(1, CONFIDENCE_BINS) // CONFIDENCE_BINS])
    # Many APIs have a few very common confidences, so an edge is a bin of its own.
    bins = np.searchsorted(edges, confidences, "left") + np.searchsorted(edges, confidences, "right")
    wrong = answers.wrong[known, api]

    def totals(cells: NDArray[np.int64], weights: NDArray[Any] | None = None) -> NDArray[Any]:
        return np.bincount(cells[known], weights, cells.max() + 1)[cells]

    def shrunk(cells: NDArray[np.int64], prior: Any) -> NDArray[np.float64]:
        return (totals(cells, wrong) + PRIOR_CASES * prior) / (totals(cells) + PRIOR_CASES)

    by_confidence = shrunk(bins, wrong.mean())
    by_label = (totals(labels, wrong) + 1) / (totals(labels, by_confidence[known]) + 1)
    both = labels * (2 * CONFIDENCE_BINS) + bins
    return shrunk(both, np.minimum(by_confidence * by_label, 1))[asked]


def calibrated(answers: Answers) -> list[Cases]:
    """Return the training, validation and test cases, with the dearest call at a cost of 1.

    Training cases are cross-fitted: each is calibrated on the other folds, or its value would give its outcome away.
    """
    parts = train, *held_out = split_positions(len(answers.wrong), HELD_OUT, seed=0)
    folds = [train[first::FOLDS] for first in range(FOLDS)]
    pairs = [(train, np.concatenate(held_out)), *[(np.setdiff1d(train, fold), fold) for fold in folds]]
    values = np.empty(answers.wrong.shape)
    for known, asked in pairs:
        for api in range(len(answers.names)):
            values[asked, api] = _chances(answers, api, known, asked).round(DECIMALS)
    costs = answers.prices / answers.prices.max()
    cases = Cases(values, costs, answers.names.tolist(), outcomes=answers.wrong, labels=answers.labels)
    return [cases[part] for part in parts]


@cache
def _at_unit_price(dataset: str) -> list[Cases]:
    return calibrated(shipped_answers(dataset))


@lru_cache(maxsize=2 * len(DATASETS))
def _priced(dataset: str, price: float) -> DataSet:
    name = f"{CASCADE_ID} dataset={dataset} price={price:.12g}"
    return DataSet(
        *[dataclasses.replace(each, costs=price * each.costs, name=name) for each in _at_unit_price(dataset)]
    )


def cascade(dataset: str | Sequence[str] = "YELP", price: float = 0.06, **options: Any) -> Problem:
    """Play `dataset`, which is a name, a list of them, or "all". `price` is the dearest call's cost in errors."""
    check_options(options, ("dataset", "price"))
    price = fields.non_negative(price, "price")
    given = fields.sequence([dataset] if isinstance(dataset, str) else dataset, "dataset", fields.text)
    chosen = [fields.choice(name, "dataset", (*DATASETS, "all")) for name in given]
    names = DATASETS if "all" in chosen else dict.fromkeys(chosen)
    return Recorded([_priced(name, price) for name in names], {"dataset": dataset, "price": price})
