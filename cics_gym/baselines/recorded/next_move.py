"""What a rule for recorded cases would do next in a search that is under way."""

import re
from collections.abc import Mapping

import numpy as np

from cics_gym import fields
from cics_gym.baselines.recorded.names import case_rule
from cics_gym.baselines.recorded.rule import NO_LABEL, Seen
from cics_gym.errors import CICSError, located
from cics_gym.model.cases import Cases
from cics_gym.reading.tables.header import loosely

KNOWN_STATE = re.compile(r"(opened|accepted) (\S+)(?: as (.+))?")


def next_move(rule: str, cases: Cases, known: Mapping[int | str, str]) -> tuple[int | None, str]:
    """Return the alternative's number, or None for the stop, and the action's name.

    A state is "closed", "opened 3.5" or "accepted 3.5". Where the cases have labels, " as LABEL" follows the value.
    """
    with located("known"):
        seen = _read_seen(cases, known)
    action = int(case_rule(rule, cases).act(seen, np.random.default_rng(0))[0])
    return (None, "stop") if action == 2 * cases.n else (action // 2, "accept" if action % 2 else "open")


def _read_seen(cases: Cases, known: Mapping[int | str, str]) -> Seen:
    shape, codes, given = (1, cases.n), dict[str, int](), set[int]()
    seen = Seen(np.full(shape, np.nan), np.full(shape, NO_LABEL), np.zeros(shape, np.bool_))
    for alternative, state in known.items():
        if (i := cases[:1].instance.position(alternative)) in given:
            raise CICSError(f"{cases.names[i]!r}: is given twice")
        given.add(i)
        if loosely(state) == "closed":
            continue
        with located(repr(cases.names[i])):
            match = KNOWN_STATE.fullmatch(loosely(state))
            if not match or (match[3] is None) != (cases.labels is None):
                label = "" if cases.labels is None else " as LABEL"
                raise CICSError(f"expected 'opened VALUE{label}' or 'accepted VALUE{label}', got {state!r}")
            seen.values[0, i] = cases.sign * fields.finite(match[2], match[1])
            seen.accepted[0, i] = match[1] == "accepted"
            if match[3]:
                seen.labels[0, i] = codes.setdefault(match[3], len(codes))
    if seen.accepted.sum() >= cases.k:
        raise CICSError(f"the search is over, since k = {cases.k} and as many are accepted")
    return seen
