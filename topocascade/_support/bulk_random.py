"""The first uniform numbers of many random streams at once, with the same bits as NumPy's.

Making a NumPy generator takes longer than a whole cascade on a small system. NumPy promises that
the bits of `SeedSequence` and `PCG64` never change, so the kernel here computes them directly.

`SeedSequence` hashes the 32-bit words of a seed and of its path into a *pool* of four words, and
from those into the generator's first state and its increment. `PCG64` is a linear congruential
generator of 128 bits, whose output is the two halves of its state, combined by exclusive or and
rotated (O'Neill, 2014). All integers here are unsigned and have 64 bits. One of 128 bits is a pair
of those, with the high half first.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from topocascade._support.jit import inline_kernel, kernel, unsigned
from topocascade._support.seeds import Seed
from topocascade._support.types import Array

Word: TypeAlias = Any  # an unsigned integer of 64 bits, inside a kernel

_POOL_SIZE = 4
_WORD_BITS, _WORD_MASK = np.uint64(32), np.uint64(2**32 - 1)

# The constants of `SeedSequence`. A hash has a key, which is multiplied by a factor at each use.
_POOL_KEY, _POOL_FACTOR = np.uint64(0x43B0D7E5), np.uint64(0x931E8875)
_STATE_KEY, _STATE_FACTOR = np.uint64(0x8B51F9DD), np.uint64(0x58F38DED)
_MIX_LEFT, _MIX_RIGHT = np.uint64(0xCA01F9DD), np.uint64(0x4973F715)
# The multiplier of `PCG64`.
_MULTIPLIER_HIGH, _MULTIPLIER_LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)


def uniforms_of_many(root: Seed, indices: Array, path: Sequence[int], count: int) -> Array:
    """Return an array whose row i is `root.child(indices[i], *path).generator().random(count)`.

    The indices must be below 2³².
    """
    entropy = _words(root.entropy)
    entropy += [0] * (_POOL_SIZE - len(entropy))
    before = entropy + [word for part in root.path for word in _words(part)]
    after = [word for part in path for word in _words(part)]
    words = np.array([*before, 0, *after], dtype=np.uint64)
    return _uniforms(words, len(before), np.asarray(indices, dtype=np.uint64), count)


def _words(number: int) -> list[int]:
    """Return a number's 32-bit words, from the lowest. Zero has one."""
    number = int(number)
    return [number >> shift & 0xFFFFFFFF for shift in range(0, number.bit_length() or 1, 32)]


@kernel
def _uniforms(words: Array, place: int, indices: Array, count: int) -> Array:
    """Return a row of numbers for each index, which is put at this place among the seed's words."""
    uniforms, pool = np.empty((len(indices), count)), np.empty(_POOL_SIZE, dtype=np.uint64)
    for row in range(len(indices)):
        words[place] = indices[row]
        _fill_pool(words, pool)
        start_high, key = _state_word(pool[0], pool[1], _STATE_KEY)
        start_low, key = _state_word(pool[2], pool[3], key)
        stream_high, key = _state_word(pool[0], pool[1], key)
        stream_low, key = _state_word(pool[2], pool[3], key)
        increment_high = stream_high << unsigned(1) | stream_low >> unsigned(63)
        increment_low = stream_low << unsigned(1) | unsigned(1)
        high, low = _add(increment_high, increment_low, start_high, start_low)
        high, low = _next_state(high, low, increment_high, increment_low)
        for column in range(count):
            high, low = _next_state(high, low, increment_high, increment_low)
            bits, turn = high ^ low, high >> unsigned(58)
            bits = bits >> turn | bits << ((unsigned(64) - turn) & unsigned(63))
            uniforms[row, column] = np.int64(bits >> unsigned(11)) * 2.0**-53
    return uniforms


@inline_kernel
def _fill_pool(words: Array, pool: Array) -> None:
    """Hash the first words into the pool, mix those with each other, and then mix in the rest."""
    key = _POOL_KEY
    for target in range(_POOL_SIZE):
        hashed, key = _hash(words[target], key, _POOL_FACTOR)
        pool[target] = hashed
    for source in range(len(words)):
        word = pool[source] if source < _POOL_SIZE else words[source]
        for target in range(_POOL_SIZE):
            if target != source:
                hashed, key = _hash(word, key, _POOL_FACTOR)
                mixed = (_MIX_LEFT * pool[target] - _MIX_RIGHT * hashed) & _WORD_MASK
                pool[target] = mixed ^ mixed >> unsigned(16)


@inline_kernel
def _hash(word: Word, key: Word, factor: Word) -> tuple[Word, Word]:
    """Return the hash of a 32-bit word, and the next key."""
    next_key = key * factor & _WORD_MASK
    hashed = (word ^ key) * next_key & _WORD_MASK
    return hashed ^ hashed >> unsigned(16), next_key


@inline_kernel
def _state_word(first: Word, second: Word, key: Word) -> tuple[Word, Word]:
    """Return 64 bits from two words of the pool, and the next key."""
    low, key = _hash(first, key, _STATE_FACTOR)
    high, key = _hash(second, key, _STATE_FACTOR)
    return high << _WORD_BITS | low, key


@inline_kernel
def _next_state(
    high: Word, low: Word, increment_high: Word, increment_low: Word
) -> tuple[Word, Word]:
    """Return state × multiplier + increment, modulo 2¹²⁸."""
    product_high = _high_half(low, _MULTIPLIER_LOW) + low * _MULTIPLIER_HIGH
    product_high += high * _MULTIPLIER_LOW
    return _add(product_high, low * _MULTIPLIER_LOW, increment_high, increment_low)


@inline_kernel
def _add(high: Word, low: Word, other_high: Word, other_low: Word) -> tuple[Word, Word]:
    """Return the sum of two numbers of 128 bits."""
    sum_low = low + other_low
    return high + other_high + unsigned(sum_low < low), sum_low


@inline_kernel
def _high_half(a: Word, b: Word) -> Word:
    """Return the upper 64 bits of a product, by long multiplication with 32-bit digits."""
    a_high, a_low, b_high, b_low = a >> _WORD_BITS, a & _WORD_MASK, b >> _WORD_BITS, b & _WORD_MASK
    middle = a_high * b_low + (a_low * b_low >> _WORD_BITS)
    other_middle = a_low * b_high + (middle & _WORD_MASK)
    return a_high * b_high + (middle >> _WORD_BITS) + (other_middle >> _WORD_BITS)
