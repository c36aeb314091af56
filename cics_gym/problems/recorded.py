"""Problems whose episodes are recorded cases, and that of CICS-Replay-v0."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from cics_gym import fields
from cics_gym.errors import CICSError, located
from cics_gym.model.cases import HELD_OUT, Cases
from cics_gym.problems.problem import Joined, Problem, check_options
from cics_gym.reading.files.table_options import TABLE_OPTIONS

REPLAY_OPTIONS = ("cases", "held_out", "split_seed", "ordered", "objective", "k", *TABLE_OPTIONS)


class DataSet(NamedTuple):
    """A data set holds the cases of one table. The environment plays `train` only, and the others may be missing."""

    train: Cases
    validation: Cases | None = None
    test: Cases | None = None

    def part(self, split: str) -> Cases:
        if (cases := getattr(self, split)) is None:
            raise CICSError(f"held_out: is 0, so there are no {split} cases; set it to a share such as {HELD_OUT}")
        return cases


@dataclass(frozen=True, eq=False)
class Recorded(Problem):
    """An episode draws a data set, all being as likely, and then one of its training cases."""

    data_sets: Sequence[DataSet]
    given: Mapping[str, Any]

    def __post_init__(self) -> None:
        if len({(each.train.n, each.train.k, each.train.objective) for each in self.data_sets}) > 1:
            raise CICSError("envs: cases that are played together need one objective, one k and as many alternatives")

    def options(self) -> dict[str, Any]:
        return dict(self.given)

    @property
    def source(self) -> NoReturn:
        raise CICSError("environment: plays recorded cases, which have no OPT; score a policy with cics_gym.backtest")

    def instances(self, split: str, seed: str) -> NoReturn:
        raise CICSError("environment: plays recorded cases and not instances; use cics_gym.case_set")


def joined(problems: Sequence[Problem]) -> Problem:
    recorded = [each for each in problems if isinstance(each, Recorded)]
    if not recorded:
        return Joined(problems)
    if len(recorded) < len(problems):
        raise CICSError("envs: recorded cases cannot be mixed with other environments")
    return Recorded([data_set for each in recorded for data_set in each.data_sets], {})


def own_cases(**options: Any) -> Problem:
    """Build the problem of CICS-Replay-v0. A file is split, while a `Cases` is taken to be the training cases."""
    check_options(options, REPLAY_OPTIONS)
    loading = {name: option for name, option in options.items() if option is not None}
    given, seed = loading.pop("cases", None), fields.integer(loading.pop("split_seed", 0), "split_seed")
    is_file = isinstance(given, str | os.PathLike)
    held_out = fields.non_negative(loading.pop("held_out", HELD_OUT if is_file else 0), "held_out")
    cases = Cases.load(given, **loading) if is_file else _as_cases(given, loading)
    data_set = DataSet(*cases.split(held_out, seed)) if held_out else DataSet(cases)
    return Recorded([data_set], dict.fromkeys(REPLAY_OPTIONS))


def _as_cases(given: Any, changes: Mapping[str, Any]) -> Cases:
    if not isinstance(given, Cases | Mapping):
        raise CICSError("cases: CICS-Replay-v0 needs the path of a table, or a Cases")
    for name in changes:
        if name in TABLE_OPTIONS:
            raise CICSError(f"{name}: is for reading a table, and cases is not a path")
    cases = Cases.read(given, "cases")
    with located("cases"):
        return dataclasses.replace(cases, **changes) if changes else cases
