"""A transposition table, which is the hash table in which kernels memoise the values of joint states.

As in Zobrist hashing, a joint state is known only by a 128-bit key, the sum of one pseudo-random word per alternative.
Sums ignore order, so states that differ by a swap of interchangeable alternatives share a key. Among a billion states,
the chance of any collision is below 1e-19.
"""

from typing import NamedTuple

import numpy as np

from cics_gym.kernels.arrays import Array, Floats, Ints
from cics_gym.kernels.compiler import as_int, inline, kernel

Word = np.uint64
ONE = Word(1)
ENTRY_BYTES = 24
REHASH_SLICE = 1 << 20


class Memo(NamedTuple):
    """A memo uses linear probing. A key's first word is odd when in use; its second's low bit marks an exact value."""

    words: Array  # (capacity, 3)
    values: Floats  # the same memory as floats, for the third column
    size: Ints  # (1,)


def new_memo(capacity: int = 1 << 10) -> Memo:
    words = np.zeros((capacity, 3), np.uint64)
    return Memo(words, words.view(np.float64), np.zeros(1, np.int64))


def grown(memo: Memo, factor: int) -> Memo:
    larger = new_memo(factor * len(memo.words))
    for first in range(0, len(memo.words), REHASH_SLICE):  # in slices, so that Ctrl-C is noticed
        _rehash(memo, first, min(first + REHASH_SLICE, len(memo.words)), larger)
    return larger


@inline
def scramble(word: Word) -> Word:
    """Apply the SplitMix64 finaliser."""
    word = (word ^ (word >> Word(30))) * Word(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> Word(27))) * Word(0x94D049BB133111EB)
    return word ^ (word >> Word(31))


@inline
def blend(first: Word, second: Word, salt: Word) -> tuple[Word, Word]:
    """Hash a pair of words and a salt into a new pair."""
    one, two = scramble(salt + Word(0x9E3779B97F4A7C15)), scramble(salt ^ Word(0xD1B54A32D192ED03))
    return scramble(first + one), scramble(second ^ two)


@inline
def bits(number: float) -> Word:
    return np.float64(number).view(np.uint64)


@inline
def is_full(memo: Memo) -> bool:
    return 10 * memo.size[0] > 7 * len(memo.words)


@inline
def find(memo: Memo, first: Word, second: Word) -> int:
    """Return the row that holds the key, or the empty row where it belongs."""
    last = len(memo.words) - 1
    row = as_int(first >> ONE) & last
    while memo.words[row, 0] and (memo.words[row, 0] != first | ONE or memo.words[row, 1] | ONE != second | ONE):
        row = (row + 1) & last
    return row


@inline
def recall(memo: Memo, first: Word, second: Word) -> tuple[float, bool]:
    """Return the stored lower bound, or -inf, and whether it is the exact value."""
    row = find(memo, first, second)
    if not memo.words[row, 0]:
        return -np.inf, False
    return memo.values[row, 2], memo.words[row, 1] & ONE == ONE


@inline
def remember(memo: Memo, first: Word, second: Word, value: float, exact: bool) -> None:
    row = find(memo, first, second)
    if not memo.words[row, 0]:
        memo.size[0] += 1
    memo.words[row, 0] = first | ONE
    memo.words[row, 1] = second | ONE if exact else second & ~ONE
    memo.values[row, 2] = value


@kernel
def _rehash(memo: Memo, start: int, stop: int, larger: Memo) -> None:
    for row in range(start, stop):
        first, second = memo.words[row, 0], memo.words[row, 1]
        if first:
            remember(larger, first, second, memo.values[row, 2], second & ONE == ONE)
