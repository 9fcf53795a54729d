"""The limits on a step, as functions of numbers that Python and kernels can both call.

docs/methods/leaping.md explains them. A `spread` is a variance gained per unit time.
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from numba.extending import register_jitable

from evosim.jit.primitives import CALLEE_OPTIONS, Function
from evosim.program.watched import ANGLE, EXPONENT, SCALE, STAIRS, THRESHOLD

# Below this many individuals, per individual that one event removes, a population is rare.
RARE = 32

# How far chance may plausibly take a count, in standard deviations.
_PLAUSIBLE_SDS = 5.0
# The look-ahead covers this many steps' drift, so that a threshold is neared in ever shorter steps.
_STEPS_AHEAD = 2.5


def _also_in_kernels(function: Function) -> Function:
    register: Callable[[Function], object] = register_jitable(**CALLEE_OPTIONS, forceinline=True)
    return cast(Function, register(function))


@_also_in_kernels
def accurate_step(tolerance: float, stiffness: float, speed: float, jitter: float) -> float:
    """The longest step that keeps to the tolerance, if the rates stay as smooth as they are now.

    `stiffness` bounds the Jacobian's eigenvalues, `speed` is the fastest relative drift of a rate
    or a common population, and `jitter` is the largest relative spread of a rate.
    """
    root = math.sqrt(tolerance)
    to_be_stable = stiffness / (2.5 * root)
    to_follow_drift = math.sqrt(speed * max(speed, stiffness)) / (0.75 * root)
    steps_per_time = max(to_be_stable, to_follow_drift, jitter / (2 * tolerance))
    return 1 / steps_per_time if steps_per_time > 0 else math.inf


@_also_in_kernels
def rare_growth_step(common_from: float, drift: float) -> float:
    """End the step soon after a rare population becomes common, or it would stay exact."""
    return (common_from + 3 * RARE) / drift if drift > 0 else math.inf


@_also_in_kernels
def plausible_loss(drift: float, spread: float, duration: float) -> float:
    """A population with no more individuals than this is rare for the duration."""
    return _PLAUSIBLE_SDS * math.sqrt(spread * duration) - min(drift * duration, 0.0)


@_also_in_kernels
def plausible_noise(spread: float, jump: float, step: float) -> float:
    """How far a count may stray from its expected path, if one event moves it by up to `jump`."""
    return _PLAUSIBLE_SDS * math.sqrt(spread * step) + jump if spread > 0 else 0.0


@_also_in_kernels
def margins(drift: float, uncertainty: float, step: float) -> tuple[float, float]:
    """How far below and above a count the look-ahead reaches."""
    ahead = _STEPS_AHEAD * drift * step
    return uncertainty + max(-ahead, 0.0), uncertainty + max(ahead, 0.0)


@_also_in_kernels
def reach_of_plan(tolerance: float, planned: float) -> float:
    """How far a count or a rate may move from its planned value before a new plan is due."""
    return 1.5 * math.sqrt(tolerance) * planned


@_also_in_kernels
def is_near_plan(tolerance: float, value: float, planned: float) -> bool:
    return abs(value - planned) <= reach_of_plan(tolerance, planned)


@_also_in_kernels
def is_small_jump(amount: float, count: float) -> bool:
    """Whether an event that changes a count by this amount may leap."""
    return RARE * abs(amount) <= count


@_also_in_kernels
def is_steady(least: float, greatest: float, variation: float) -> bool:
    """Whether a rate with these bounds over a window of time may be sampled at one instant."""
    return greatest - least <= variation * greatest


@_also_in_kernels
def is_small_feedback(tolerance: float, feedback: float, count: float) -> bool:
    """`feedback` is how far a count may be moved by the changes in its rates during the step."""
    return feedback <= 2.5 * math.sqrt(tolerance) * count


@_also_in_kernels
def is_straight(tolerance: float, rate: float, predicted_change: float, change: float) -> bool:
    """Whether a rate changes as its slopes predict. At a peak or a trough they predict nothing."""
    return abs(change - predicted_change) <= 5 * tolerance * (rate + abs(predicted_change))


@_also_in_kernels
def may_switch(kind: int, low: float, high: float) -> bool:
    """Whether a THRESHOLD or STAIRS value with these bounds may change sides. NaN does not."""
    if kind == STAIRS:
        return bool(np.floor(low) < np.floor(high))
    return kind == THRESHOLD and low < high and low <= 0 <= high


@_also_in_kernels
def may_bend(tolerance: float, kind: int, low: float, high: float) -> bool:
    """Whether a function of a SCALE, EXPONENT or ANGLE may be far from straight within the bounds.

    Each is smooth over a distance: a SCALE's is that to zero. So is an EXPONENT's, since far from
    zero a sigmoid or a pulse is flat.
    """
    to_zero = max(low, -high, 0.0)
    if kind == SCALE:
        smooth_over = to_zero
    elif kind == EXPONENT:
        smooth_over = max(to_zero, 0.5)
    elif kind == ANGLE:
        smooth_over = 0.25
    else:
        return False
    return high - low > 20 * math.sqrt(tolerance) * smooth_over


@_also_in_kernels
def allowed_leaped_change(tolerance: float, rate: float, renewal_rate: float) -> float:
    """An exact event that takes a leaped rate further than this ends the step.

    At `renewal_rate`, the leaped event would change a count by its whole size within the step.
    """
    return 3 * math.sqrt(tolerance) * min(rate, renewal_rate)


@_also_in_kernels
def allowed_exact_rate(rate: float) -> float:
    """An exact event that raises an exact rate above this ends the step: something has woken."""
    return 2 * rate
