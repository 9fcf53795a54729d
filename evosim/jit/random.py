"""Random numbers for kernels: one xoshiro256+ stream (Blackman and Vigna 2021) per replicate."""

import math

import numpy as np
from numpy.typing import NDArray

from evosim.jit.primitives import bits_of, fma, from_bits, inline_kernel, kernel

U64 = np.uint64
Words = NDArray[np.uint64]
State = tuple[U64, U64, U64, U64]

_GOLDEN = U64(0x9E3779B97F4A7C15)
_ONE = U64(0x3FF0000000000000)
_ROOT_HALF = U64(0x3FE6A09E667F3BCD)
_FRACTION = U64(0x000FFFFFFFFFFFFF)
_TWO_TO_52 = U64(0x4330000000000000)
_LOG_2 = math.log(2)


def seed_key(seed: int, first_replicate: int = 0) -> Words:
    """The key under which replicate 0 has the stream of `first_replicate`."""
    key = np.random.SeedSequence(seed).generate_state(4, np.uint64).astype(np.uint64)
    return key + U64(first_replicate * int(_GOLDEN) % 2**64)


def key_for_turn(key: Words, turn: int) -> Words:
    """New streams for the same replicates. The first word stays, since it also sets the weather."""
    if turn == 0:
        return key
    shift = np.random.SeedSequence(turn).generate_state(4, np.uint64).astype(np.uint64)
    shift[0] = 0
    return key + shift


@kernel
def seed_word(key: U64, replicate: int) -> U64:
    """One word of a replicate's state: output number `replicate` of SplitMix64 from `key`."""
    z = key + U64(replicate + 1) * _GOLDEN
    z = (z ^ (z >> U64(30))) * U64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U64(27))) * U64(0x94D049BB133111EB)
    return z ^ (z >> U64(31))


@inline_kernel
def next_bits(state: State) -> tuple[U64, State]:
    a, b, c, d = state
    bits = a + d  # only the lowest bits are weak, and to_uniform drops them
    c ^= a
    d ^= b
    return bits, (a ^ d, b ^ c, c ^ (b << U64(17)), (d << U64(45)) | (d >> U64(19)))


@inline_kernel
def to_uniform(bits: U64) -> float:
    """The midpoint of one of 2^52 equal parts of (0, 1), so never 0 or 1."""
    one_to_two: float = from_bits((bits >> U64(12)) | _ONE)
    return one_to_two - (1.0 - 2.0**-53)


@inline_kernel
def fast_log(x: float) -> float:
    """The logarithm of a positive normal number, to 1e-15, in operations that vectorise."""
    exponent, s = begin_log(x)
    return finish_log(exponent, s)


@inline_kernel
def begin_log(x: float) -> tuple[float, float]:
    """e and s = (m − 1)/(m + 1), where x = m·2^e and m is in [√½, √2). Then log m = 2·atanh(s)."""
    shifted = bits_of(x) + (_ONE - _ROOT_HALF)
    exponent = from_bits((shifted >> U64(52)) | _TWO_TO_52) - (2.0**52 + 1023.0)
    mantissa = from_bits((shifted & _FRACTION) + _ROOT_HALF)
    return exponent, (mantissa - 1.0) / (mantissa + 1.0)


@inline_kernel
def finish_log(exponent: float, s: float) -> float:
    z = s * s
    z2 = z * z
    even = fma(z2, fma(z2, fma(z2, fma(z2, 2 / 17, 2 / 13), 2 / 9), 2 / 5), 2.0)
    odd = fma(z2, fma(z2, fma(z2, fma(z2, 2 / 19, 2 / 15), 2 / 11), 2 / 7), 2 / 3)
    logarithm: float = fma(exponent, _LOG_2, s * fma(z, odd, even))
    return logarithm
