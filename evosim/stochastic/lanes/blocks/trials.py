"""64 random 16-bit numbers, and questions about all of them at once.

These are LLVM's own vector operations, which it maps onto whatever the processor has. The numbers'
high bytes lie in one vector and their low bytes in another, so that an answer takes a byte each.
Bytes are signed, as processors compare those faster: −128 stands for 0, and 127 for 255.
"""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import pack_array, unpack_tuple
from numba.extending import models, register_model

from evosim.jit.primitives import intrinsic

TRIALS = 64
LEVELS = 2**16
# Eight xoshiro256++ generators (Blackman and Vigna 2021), with no weak bits, run side by side.
_GENERATORS = 8
STREAM_WORDS = 4 * _GENERATORS

HIGHEST_THRESHOLD = LEVELS - 257  # beyond it, the high byte could overflow in `below`
TO_SIGNED_BYTES = 0x8080  # a threshold's exclusive or with this is what `below` takes

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_WORDS, _BYTES = ir.VectorType(_I64, _GENERATORS), ir.VectorType(_I8, TRIALS)
_FLAGS, _ORDER = ir.VectorType(ir.IntType(1), TRIALS), ir.VectorType(_I32, TRIALS)
_TRIALS = ir.ArrayType(_BYTES, 2)
_LOWEST_BYTES = (0, 1) if sys.byteorder == "little" else (7, 6)


class _TrialsType(types.Type):  # type: ignore[misc]
    pass


_trials_type = _TrialsType("trials")
register_model(_TrialsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _TRIALS))


def _rotated(builder: Any, words: Any, bits: int) -> Any:
    return builder.or_(builder.shl(words, _WORDS(bits)), builder.lshr(words, _WORDS(64 - bits)))


def _step(builder: Any, state: list[Any]) -> tuple[Any, list[Any]]:
    a, b, c, d = state
    output = builder.add(_rotated(builder, builder.add(a, d), 23), a)
    c, d = builder.xor(c, a), builder.xor(d, b)
    shifted = builder.shl(b, _WORDS(17))
    following = builder.xor(a, d), builder.xor(b, c), builder.xor(c, shifted)
    return output, [*following, _rotated(builder, d, 45)]


@intrinsic
def draw_trials(context: Any, memory: Any, offset: Any) -> Any:
    """Advance the generators whose STREAM_WORDS words begin at `memory[offset]`, a pointer."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _WORDS.as_pointer())
        places = [builder.gep(first, [_I64(word)]) for word in range(4)]
        high, state = _step(builder, [builder.load(place, align=8) for place in places])
        low, state = _step(builder, state)
        for words, place in zip(state, places, strict=True):
            builder.store(words, place, align=8)
        return pack_array(builder, [builder.bitcast(words, _BYTES) for words in (high, low)])

    return _trials_type(memory, types.int64), emit


def _for_every_trial(builder: Any, number: Any) -> Any:
    one = builder.insert_element(ir.VectorType(number.type, TRIALS)(None), number, _I32(0))
    return builder.shuffle_vector(one, one, _ORDER(None))


@intrinsic
def below(context: Any, trials: Any, memory: Any, cell: Any) -> Any:
    """A bit for each trial: whether it is less than the lowest two bytes of `memory[cell]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        high, low = unpack_tuple(builder, arguments[0])
        first = builder.bitcast(builder.gep(arguments[1], [arguments[2]]), _I8.as_pointer())
        low_limit, high_limit = (
            _for_every_trial(builder, builder.load(builder.gep(first, [_I64(byte)])))
            for byte in _LOWEST_BYTES
        )
        carry = builder.zext(builder.icmp_signed("<", low, low_limit), _BYTES)
        return builder.bitcast(builder.icmp_signed("<", high, builder.add(high_limit, carry)), _I64)

    return types.uint64(_trials_type, memory, types.int64), emit


def _running_sums(builder: Any, terms: Any) -> Any:
    """By doubling: within groups of eight by shifts, and then from each group's last sum."""
    for reach in (1, 2, 4, 8, 16, 32):
        if reach < 8:
            sources = [k - reach if k % 8 >= reach else TRIALS for k in range(TRIALS)]
        else:
            sources = [k - k % reach - 1 if k & reach else TRIALS for k in range(TRIALS)]
        terms = builder.add(terms, builder.shuffle_vector(terms, terms.type(None), _ORDER(sources)))
    return terms


def _place(builder: Any, memory_and_index: Any, number: Any) -> Any:
    memory, index = memory_and_index
    return builder.gep(builder.bitcast(memory, ir.VectorType(number, TRIALS).as_pointer()), [index])


@intrinsic
def keep_moves(context: Any, memory: Any, index: Any, kind: Any, marks: Any, weights: Any) -> Any:
    """Write vector number `index`: for trial k, the sum of the weights whose mark has bit k."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.get_value_type(kind.dtype)
        moves = ir.VectorType(number, TRIALS)(None)
        for mark, weight in zip(*(unpack_tuple(builder, a) for a in arguments[3:]), strict=True):
            flags = builder.zext(builder.bitcast(mark, _FLAGS), moves.type)
            factor = _for_every_trial(builder, builder.trunc(weight, number))
            moves = builder.add(moves, builder.mul(flags, factor))
        builder.store(moves, _place(builder, arguments[:2], number), align=8)
        return context.get_dummy_value()

    whole_numbers = types.UniTuple(types.int64, len(weights))
    return types.none(memory, types.int64, kind, marks, whole_numbers), emit


@intrinsic
def outside(context: Any, memory: Any, index: Any, least: Any, greatest: Any) -> Any:
    """A bit for each trial after which the moves in vector `index` add up to beyond the limits.

    Moves and sums have the type of the limits. From a sum that overflows on, the bits mean nothing.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lower, upper = (_for_every_trial(builder, limit) for limit in arguments[2:])
        moves = builder.load(_place(builder, arguments[:2], lower.type.element), align=8)
        sums = _running_sums(builder, moves)
        ends = builder.icmp_signed("<", sums, lower), builder.icmp_signed(">", sums, upper)
        return builder.bitcast(builder.or_(*ends), _I64)

    return types.uint64(memory, types.int64, least, least), emit


@intrinsic
def count_bits(context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, words: builder.ctpop(words[0])
