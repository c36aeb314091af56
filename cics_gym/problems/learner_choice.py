"""Choosing a learner for a data set, from measured test errors. docs/data.md has the credit."""

import dataclasses
from typing import Any

from cics_gym import fields
from cics_gym.model.cases import Cases
from cics_gym.problems.problem import Problem, check_options
from cics_gym.problems.recorded import DataSet, Recorded
from cics_gym.storage import data_folder


def learner_choice(price: float = 0.3, **options: Any) -> Problem:
    """Build the problem. `price` is what training one learner costs, in points of error."""
    check_options(options, ("price",))
    price = fields.non_negative(price, "price")
    cases = Cases.load(data_folder("envs") / "lcdb" / "errors.csv", wide=True, cost=price)
    named = dataclasses.replace(cases, name=f"CICS-LearnerChoice-v0 price={price:.12g}")
    return Recorded([DataSet(*named.split())], {"price": price})
