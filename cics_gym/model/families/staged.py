"""A box with a fixed sequence of noisy tests that may be run before it is opened. Bayes' rule gives the posterior."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.model.alternative import Box
from cics_gym.model.features import Columns, Constants, Features, numbered
from cics_gym.model.mdp import Expansion, Options, check_size
from cics_gym.pickling import public
from cics_gym.record import Record


@public
@dataclass(frozen=True)
class NoisyTest(Record):
    """A noisy test of a `StagedBox` gives one of several signals, by chances that depend on the hidden value.

    Args:
        cost: What running it costs.
        likelihood: `likelihood[value][signal]` is the chance of a signal. Rows follow the box's `values`, and each sums
            to 1.
    """

    cost: float
    likelihood: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        rows = fields.matrix(self.likelihood, "likelihood", fields.non_negative)
        likelihood = tuple(fields.normalised(row, f"likelihood[{position}]") for position, row in enumerate(rows))
        self._set(cost=fields.non_negative(self.cost, "cost"), likelihood=likelihood)


@public
@dataclass(frozen=True)
class StagedBox(Box):
    """Run the next test or open the box, at any stage. Signals are independent given the value.

    Only an open box can be accepted. Its actions are "open" and "test", and its states are named like "closed",
    "signals 0, 1" and "opened 10".

    Args:
        values: What the box may hold.
        probs: The probability of each value.
        open_cost: What opening costs.
        tests: Each a `NoisyTest` or its dict, in the order in which they can be run.
        name: What tables and messages call it. It is given by keyword only.
    """

    type = "staged"
    open_cost: float
    tests: Sequence[NoisyTest]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            open_cost=fields.non_negative(self.open_cost, "open_cost"),
            tests=fields.sequence(self.tests, "tests", NoisyTest.read, empty=True),
        )
        histories = stages = 1
        for position, test in enumerate(self.tests):
            if len(test.likelihood) != len(self.values):
                raise CICSError(
                    f"tests[{position}]: likelihood: has {len(test.likelihood)} rows, but values has {len(self.values)}"
                )
            histories *= len(test.likelihood[0])
            stages += histories
            check_size(stages, 0)
        self.declare_size(stages + len(self.values), stages * (len(self.values) + 1))

    def start_key(self) -> Hashable:
        return ("signals", ())

    def action_names(self) -> Sequence[str]:
        return ("open", "test")

    def _posterior(self, signals: tuple[int, ...]) -> list[float]:
        weights = list(self.probs)
        for test, signal in zip(self.tests, signals, strict=False):
            weights = [weight * row[signal] for weight, row in zip(weights, test.likelihood, strict=True)]
            total = math.fsum(weights)
            weights = [weight / total for weight in weights]
        return weights

    def expand(self, key: Any) -> Expansion:
        status, known = key
        if status == "opened":
            return known
        posterior = self._posterior(known)
        mass = dict.fromkeys(sorted(self.values), 0.0)
        for value, prob in zip(self.values, posterior, strict=True):
            mass[value] += prob
        options: Options = [("open", self.open_cost, [(("opened", x), prob) for x, prob in mass.items()])]
        if len(known) < len(self.tests):
            test = self.tests[len(known)]
            chances = [
                math.fsum([prob * chance for prob, chance in zip(posterior, column, strict=True)])
                for column in zip(*test.likelihood, strict=True)
            ]
            outcomes = [(("signals", (*known, signal)), chance) for signal, chance in enumerate(chances)]
            options.append(("test", test.cost, outcomes))
        return options

    def describe(self, key: Any) -> str:
        status, known = key
        if status == "opened":
            return super().describe(key)
        return "signals " + ", ".join(map(str, known)) if known else "closed"

    def _certain(self, value: float) -> Box:
        return StagedBox([value], [1.0], self.open_cost, [], name=self.name)

    def features(self) -> Constants:
        money = {"open_cost": self.open_cost, **numbered("values", self.values)}
        plain: dict[str, float] = {}
        for j, test in enumerate(self.tests):
            money[f"tests[{j}].cost"] = test.cost
            for position, row in enumerate(test.likelihood):
                plain |= numbered(f"tests[{j}].likelihood[{position}]", row)
        return Features(money, plain)

    def state_features(self) -> Columns:
        keys = self.mdp.keys
        unused = [0.0] * len(self.values)
        posteriors = [self._posterior(known) if status == "signals" else unused for status, known in keys]
        stage = [len(known) / max(1, len(self.tests)) if status == "signals" else 0.0 for status, known in keys]
        return Features(plain={"stage": stage, **numbered("posterior", zip(*posteriors, strict=True))})
