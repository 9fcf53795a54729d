"""Reference values for the theory, and textbook models with known answers."""

import pytest
from helpers import model, read_jsonl

import evosim

REFERENCE = read_jsonl("theory.jsonl")


def entries(*quantities, slow=lambda entry: False):
    """Parametrize a test by the reference entries for these quantities."""
    chosen = [
        pytest.param(entry, id=f"{entry['model']}-{line}", marks=[pytest.mark.slow] * slow(entry))
        for line, entry in enumerate(REFERENCE, start=1)
        if entry["quantity"] in quantities
    ]
    assert chosen
    return pytest.mark.parametrize("entry", chosen)


def model_of(entry, **changed):
    return evosim.load(entry["model"]).with_values(**(entry["parameters"] | changed))


def matches(got, entry, expected=None):
    expected = entry["value"] if expected is None else expected
    tolerance = entry["tolerance"]
    return abs(got - expected) <= tolerance["abs"] + tolerance["rel"] * abs(expected)


def brusselator(b, scale=1):
    """A Hopf point at b = 2, with frequency 1."""
    events = "X+1 @ s", "X+1, Y-1 @ (X/s)^2*Y", "X-1, Y+1 @ b*X", "X-1 @ X"
    return model(*events, X=1.2 * scale, Y=scale, b=b, s=scale)


def epidemic(turnover, beta=0.001):
    """The total is conserved, though births and deaths each change it."""
    return model(
        "S-1, I+1 @ beta*S*I",
        "I-1, R+1 @ 0.3*I",
        "S+1 @ u*(S + I + R)",
        *(f"{name}-1 @ u*{name}" for name in "SIR"),
        S=990,
        I=10,
        R=0,
        beta=beta,
        u=turnover,
    )


def lotka_volterra():
    return model("X+1 @ a*X", "X-1, Y+1 @ X*Y", "Y-1 @ Y", X=1, Y=2, a=1)


def food_chain(b):
    """Hastings and Powell's, which doubles its period on the way to chaos."""
    return model(
        "X+1 @ X",
        "X-1 @ X*X",
        "X-1, Y+1 @ 5*X*Y/(1 + b*X)",
        "Y-1 @ 0.4*Y",
        "Y-1, Z+1 @ 0.1*Y*Z/(1 + 2*Y)",
        "Z-1 @ 0.01*Z",
        X=0.8,
        Y=0.2,
        Z=9,
        b=b,
    )
