"""Which number sits where in an observation, and which action is which.

An observation is `n` blocks, one per alternative, and each block has four parts:

- status: `in_play`, `accepted`, and `room`, the reciprocal of the places left in its quota;
- state: `terminal`, `value`, what the family has learned, and under "index" the solved quantities;
- parameters: the alternative's fixed description;
- constraint: its fixed place in the constraint.

Amounts of money are in the instance's own terms, divided by the largest amount in the instance and
cut off at 2. Only an infinite value or a solved quantity can reach the cut.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.model.features import Features
from cics_gym.model.game import ACCEPT, STOP, Game, Move
from cics_gym.record import Record

OBSERVATIONS = ("raw", "index")
SCRAMBLED = re.compile("scrambled-(0|[1-9][0-9]*)")
STATUS = ("in_play", "accepted", "room")
IN_PLAY_COLUMN, ACCEPTED_COLUMN, ROOM_COLUMN = range(3)
LIMIT = 2.0


def observation_kind(observation: str = "raw", scramble: int | None = None) -> str:
    """Check the two options, and give the one name that says what is shown, such as "scrambled-7"."""
    if not (isinstance(observation, str) and SCRAMBLED.fullmatch(observation)):
        fields.choice(observation, "observation", OBSERVATIONS)
    if scramble is None:
        return observation
    kind = f"scrambled-{fields.integer(scramble, 'scramble')}"
    if observation not in ("raw", kind):
        raise CICSError(f"scramble: is for observation='raw', and makes no sense with {observation!r}")
    return kind


class Column(NamedTuple):
    name: str
    money: bool


def columns_of(described: Iterable[Features[Any]]) -> tuple[Column, ...]:
    """Return every column that occurs, in an order that does not depend on where it occurred."""
    money: set[str] = set()
    plain: set[str] = set()
    for features in described:
        money.update(features.money)
        plain.update(features.plain)

    def natural(name: str) -> list[str]:
        return [part.zfill(9) if part.isdigit() else part for part in re.split(r"(\d+)", name)]

    return (
        *[Column(name, True) for name in sorted(money, key=natural)],
        *[Column(name, False) for name in sorted(plain, key=natural)],
    )


def _read_column(raw: Any, field: str) -> Column:
    pair = fields.sequence(raw, field, lambda item, _: item)
    if len(pair) != 2 or not isinstance(pair[1], bool):
        raise CICSError(f"{field}: expected a name and whether it is money")
    return Column(fields.text(pair[0], field), pair[1])


@dataclass(frozen=True)
class Layout(Record):
    n: int
    slots: int  # local actions per alternative; its accept comes after them
    observation: str
    objective: str
    families: Sequence[str]
    constraints: Sequence[str]
    state: Sequence[Column]
    parameters: Sequence[Column]
    constraint: Sequence[Column]

    def __post_init__(self) -> None:
        observation_kind(self.observation)
        self._set(n=fields.integer(self.n, "n", least=1), slots=fields.integer(self.slots, "slots"))
        for name in ("families", "constraints"):
            self._set(**{name: fields.sequence(getattr(self, name), name, fields.text)})
        for name in ("state", "parameters", "constraint"):
            self._set(**{name: fields.sequence(getattr(self, name), name, _read_column, empty=True)})

    @property
    def scramble(self) -> int | None:
        """Return the key under which the state and the parameters are scrambled, if they are."""
        return int(found[1]) if (found := SCRAMBLED.fullmatch(self.observation)) else None

    @property
    def columns(self) -> tuple[Column, ...]:
        """Return the columns of one alternative's block."""
        return (*[Column(name, False) for name in STATUS], *self.state, *self.parameters, *self.constraint)

    @property
    def size(self) -> int:
        return self.n * len(self.columns)

    @property
    def actions(self) -> int:
        return self.n * (self.slots + 1) + 1

    def encode(self, move: Move) -> int:
        if move == STOP:
            return self.actions - 1
        return move.alternative * (self.slots + 1) + (self.slots if move.slot == ACCEPT else move.slot)

    def decode(self, action: int) -> Move:
        if action == self.actions - 1:
            return STOP
        i, slot = divmod(action, self.slots + 1)
        return Move(i, ACCEPT if slot == self.slots else slot)

    def names(self, game: Game, i: int) -> list[str]:
        """Name alternative `i`'s actions in order. Those that pad it to the common width are never legal."""
        own = game.mdps[i].action_names if i < game.n else ()
        return [*own, *[f"unused-{slot}" for slot in range(len(own), self.slots)], "accept"]


def could_be_bare(observations: NDArray[Any], layout: Layout) -> bool:
    """Say whether these could be unwrapped observations: each block starts with two flags, and all is within LIMIT."""
    if observations.shape[-1:] != (layout.size,):
        return False
    flags = observations.reshape(-1, len(layout.columns))[:, [IN_PLAY_COLUMN, ACCEPTED_COLUMN]]
    return bool(((flags == 0) | (flags == 1)).all() and flags.any() and np.abs(observations).max() <= LIMIT)
