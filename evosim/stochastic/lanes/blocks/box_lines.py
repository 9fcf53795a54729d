"""The block kernel's lines that follow the counts and keep them in their box. See `boxes`."""

import numpy as np

from evosim.jit.lanes import LANES
from evosim.program.counts import Program
from evosim.program.graph import Value
from evosim.program.render import Renderer
from evosim.stochastic.lanes.blocks.boxes import move_type
from evosim.stochastic.lanes.blocks.trials import TRIALS
from evosim.stochastic.statements import all_of, plus_multiples
from evosim.stochastic.templates import fill

_ROWS = """\
FALL$i, RISE$i, MOVES$i = FALLS + $k * LANES, RISES + $k * LANES, $k * LANES"""

_CHOOSE = """\
drift = $drift
variance = $variance
lanes[FALL$i + lane], lanes[RISE$i + lane] = boxes.choose(drift, variance, $largest.0, duration)"""

_RANGE = """\
n$i = lanes[COUNT$i + lane]
fall, rise = $fall, $rise
free$i = $is_free
fewest = n$i + select(free$i, fall, 0.0)
most = n$i + select(free$i, rise, 0.0)
low$i, high$i = density(fewest, inverse_size), density(most, inverse_size)
valid &= $is_valid
"""


def box_lines(program: Program, bounds: Renderer) -> dict[str, int | str | list[str]]:
    """By hole of the kernel's template."""
    populations = range(program.populations)
    boxed = [i for i in populations if _needs_box(program, bounds, i)]
    kind = move_type(max((_largest_change(program, i) for i in boxed), default=0))
    move = np.dtype(kind or np.int8)
    return {
        "boxed": len(boxed),
        "box_rows": [fill(_ROWS, i=i, k=k) for k, i in enumerate(boxed)],
        "move_type": move.name,
        "moves_fit": str(kind is not None),
        "moves_length": len(boxed) * LANES * TRIALS * move.itemsize // 8,
        "keep_moves": [_keep_moves(program, i) for i in boxed],
        "fire_sure": [_count_after_sure_events(program, i) for i in populations],
        "choose_box": [_choose(program, i) for i in boxed],
        "ranges": [_range(program, i, i in boxed) for i in populations],
    }


def _amounts(program: Program, population: int) -> list[int]:
    return [change[population] for change in program.changes]


def _largest_change(program: Program, population: int) -> int:
    return max(map(abs, _amounts(program, population)))


def _needs_box(program: Program, bounds: Renderer, i: int) -> bool:
    """One that only grows, and that no bound uses, may go as far as a round can take it."""
    is_used = bounds.needs(Value("low", i)) or bounds.needs(Value("high", i))
    return min(_amounts(program, i)) < 0 or (is_used and any(_amounts(program, i)))


def _weights(program: Program, population: int, prefix: str) -> dict[str, int]:
    """What covers the events up to and including j weighs event j's change less the next one's."""
    amounts = _amounts(program, population)
    pairs = enumerate(zip(amounts, [*amounts[1:], 0], strict=True))
    return {f"{prefix}{j}": own - following for j, (own, following) in pairs if own != following}


def _keep_moves(program: Program, i: int) -> str:
    weights = _weights(program, i, "under")
    marks = ", ".join(weights) + ("," if len(weights) == 1 else "")
    return f"keep_moves(moves, MOVES{i} + lane, MOVE, ({marks}), {tuple(weights.values())})"


def _count_after_sure_events(program: Program, i: int) -> str:
    return f"n{i} = {plus_multiples(f'lanes[COUNT{i} + lane]', _weights(program, i, 'taken'))}"


def _choose(program: Program, i: int) -> str:
    amounts = {f"rate{j}": amount for j, amount in enumerate(_amounts(program, i))}
    drift = plus_multiples("-0.0", amounts)  # adding to -0.0 takes no instruction
    variance = plus_multiples("-0.0", {rate: amount**2 for rate, amount in amounts.items()})
    return fill(_CHOOSE, i=i, drift=drift, variance=variance, largest=_largest_change(program, i))


def _range(program: Program, i: int, is_boxed: bool) -> str:
    amounts = _amounts(program, i)
    removals = sorted({-amount for amount in amounts if amount < 0})
    rise = f"{TRIALS * max(0, *amounts)}.0"
    if is_boxed and max(amounts) > 0:
        rise = f"boxes.change_at(lanes, RISE{i} + lane)"
    return fill(
        _RANGE,
        i=i,
        fall=f"boxes.change_at(lanes, FALL{i} + lane)" if removals else "0.0",
        rise=rise,
        is_free=f"n{i} > -2.0 * fall" if removals else "True",
        is_valid=all_of(["most <= ceiling", *(f"n{i} != {removal}.0" for removal in removals)]),
    )
