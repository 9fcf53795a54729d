"""Checks of numeric arguments, shared by the public functions."""

import math
import secrets
from numbers import Integral, Real

from evosim.errors import UsageError


def as_finite(value: object) -> float | None:
    """`value` as a float, or None unless it is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    try:
        number = float(value)
    except OverflowError:
        return None
    return number if math.isfinite(number) else None


def positive_number(name: str, value: object) -> float:
    number = as_finite(value)
    if number is None or number <= 0:
        raise UsageError(f"{name} must be a positive number, not {value!r}.")
    return number


def whole_number(name: str, value: object, *, minimum: int) -> int:
    """Accepts 1e4 as well as 10000."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= minimum:
        return int(value)
    number = as_finite(value)
    if number is None or not number.is_integer() or number < minimum:
        raise UsageError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(number)


def given_or_drawn_seed(seed: object) -> int:
    return secrets.randbits(48) if seed is None else whole_number("seed", seed, minimum=0)
