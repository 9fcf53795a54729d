"""The block kernel, its random numbers, and the bounds that it and windows of time rely on."""

import ctypes
from unittest import mock

import numba
import numpy as np
import pytest
from helpers import SIGNIFICANCE, Z_LIMIT, birth_death, final, fit, model, z_of_mean
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

import evosim
from evosim.language.expressions import Name, Number
from evosim.language.operators import COMPARISONS
from evosim.language.parser import parse
from evosim.model.evaluate import apply, change_matrix, evaluate
from evosim.program.bounds import Enclosure, Span
from evosim.stochastic import engines
from evosim.stochastic.lanes.blocks.boxes import move_type
from evosim.stochastic.lanes.blocks.trials import (
    HIGHEST_THRESHOLD,
    STREAM_WORDS,
    TO_SIGNED_BYTES,
    below,
    draw_trials,
    keep_moves,
    outside,
)

FORMS = [
    *(
        f"({{}} {operator} {{}})"
        for operator in ("+", "-", "*", "/", "^", "and", "or", *COMPARISONS)
    ),
    *(
        f"{name}({{}})"
        for name in ("abs", "exp", "log", "sqrt", "sin", "cos", "tanh", "floor", "-")
    ),
    *("min({}, {})", "max({}, {})", "({} if {} else {})", "(not {})", "({0} * {0})"),
]
formulas = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "k", "0", "1", "2", "3", "0.5"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner, inner),
    max_leaves=9,
)
ends = st.sampled_from([-7, -2, -1, -0.3, 0, 0.2, 1, 1.5, 2, 4, 9])


@settings(max_examples=1500)
@given(formulas, st.tuples(ends, ends), st.tuples(ends, ends), ends)
@example("x^-1", (-1, 1), (0, 0), 0)
@example("x^2", (-1, 2), (0, 0), 0)
@example("sin(x) + cos(x)", (1, 4), (0, 0), 0)
def test_every_value_lies_within_its_bounds(formula, x_ends, y_ends, k):
    enclosure = Enclosure(lambda operator, *values: float(apply(operator, values)), float)
    inputs = {"x": sorted(x_ends), "y": sorted(map(abs, y_ends)), "k": [k, k]}
    spans = {Name(n): Span(*map(float, ends), n == "y") for n, ends in inputs.items()}

    def span(node):
        if node not in spans:
            spans[node] = (
                Span(node.value, node.value, True)
                if isinstance(node, Number)
                else enclosure.apply(node.operator, list(map(span, node.operands)))
            )
        return spans[node]

    tree = parse(formula, inputs).tree
    x, y = np.meshgrid(np.linspace(*inputs["x"], 41), np.linspace(*inputs["y"], 41))
    values, bounds = evaluate(tree, {"x": x, "y": y, "k": k}), span(tree)
    parts = [evaluate(node, {"x": x, "y": y, "k": k}) for node in spans]
    values = np.broadcast_to(values, x.shape)[
        np.isfinite(np.broadcast_arrays(x, *parts)).all(axis=0)
    ]
    slack = 1e-12 * (1 + abs(values))
    assert not (values < bounds.low - slack).any()
    assert not (values > bounds.high + slack).any()
    assert not (bounds.never_negative and (values < 0).any())


def xoshiro_plus_plus(state):
    def rotated(word, bits):
        return (word << bits | word >> (64 - bits)) % 2**64

    a, b, c, d = map(int, state)
    while True:
        yield (rotated((a + d) % 2**64, 23) + a) % 2**64
        c, d, shifted = c ^ a, d ^ b, (b << 17) % 2**64
        a, b, c, d = a ^ d, b ^ c, c ^ shifted, rotated(d, 45)


def test_trials_are_the_words_of_eight_generators():
    @numba.cfunc("uint64(CPointer(float64))")
    def trials_below(memory):
        return below(draw_trials(memory, 0), memory, STREAM_WORDS)

    memory = np.random.default_rng(1).integers(2**64, size=STREAM_WORDS + 1, dtype=np.uint64)
    twins = [xoshiro_plus_plus(words.tolist()) for words in memory[:-1].reshape(4, 8).T]
    for turn in range(200):
        high, low = np.array([next(t) for t in twins * 2], np.uint64).view(np.int8).reshape(2, 64)
        trials = 256 * (high.astype(int) + 128) + low + 128
        close = min(trials[0] + turn % 2, HIGHEST_THRESHOLD)
        threshold = (0, 1, 255, 256, 32_768, HIGHEST_THRESHOLD)[turn] if turn < 6 else close
        memory[-1] = threshold ^ TO_SIGNED_BYTES
        assert trials_below.ctypes(pointer_to(memory)) == as_bits(trials < threshold)


def pointer_to(array):
    return array.ctypes.data_as(ctypes.POINTER(ctypes.c_double))


def as_bits(flags):
    return sum(1 << int(bit) for bit in np.flatnonzero(flags))


@pytest.mark.parametrize("largest", [2, 520, 30_000_000])
def test_the_first_trial_outside_a_box_is_found(largest):
    kind = move_type(largest)

    @numba.cfunc("uint64(CPointer(float64), uint64, uint64, int64, int64)")
    def exits(memory, up, any_way, fall, rise):
        keep_moves(memory, 1, kind, (up, any_way), (2 * largest, -largest))
        return outside(memory, 1, kind(fall), kind(rise))

    random, memory = np.random.default_rng(2), np.zeros(64)
    for _ in range(1000):
        moves = random.choice([-1, 0, 1], 64, p=random.dirichlet([0.3, 0.3, 0.3]))
        fall, rise = (random.integers(63, size=2) * [-largest, largest]).tolist()
        path = largest * moves.cumsum()
        expected = as_bits((path < fall) | (path > rise))
        found = exits.ctypes(pointer_to(memory), as_bits(moves > 0), as_bits(moves), fall, rise)
        assert found & -found == expected & -expected


@pytest.mark.parametrize(
    "step", [1, *(pytest.param(step, marks=pytest.mark.slow) for step in (3, 600, 10**8))]
)
def test_a_walk_between_walls_follows_the_master_equation(step):
    """Its bounds are tight until a box touches a wall, so any event outside a box would show."""
    walls = {"bottom": 1000.0 * step, "top": 1060.0 * step}
    events = f"X+{step} @ 1000*(X < top)", f"X-{step} @ 900*(X > bottom)"
    walk = model(*events, X=1020 * step, settings={"ceiling": 1e12}, **walls)
    runs = evosim.simulate(walk, 0.4, points=5, replicates=20_000, seed=6)
    places = (runs.to_frame(counts=True)["X"] / step - 1000).to_numpy()
    assert (places.min(), places.max()) == (0, 60)

    def fit_with(rise):
        rates = np.diag(np.full(60, rise), 1) + np.diag(np.full(60, 900.0), -1)
        return fit(places[4::5].astype(int), expm(0.4 * (rates - np.diag(rates.sum(axis=1))))[20])

    assert fit_with(1000.0) > SIGNIFICANCE > fit_with(1010.0)


def test_a_count_without_a_box_escapes_at_its_true_time():
    """No rate uses it, so nothing but the ceiling keeps a block from running on."""
    counter = model("X+7 @ 1000", X=700, settings={"ceiling": 7000})
    with pytest.warns(evosim.EvosimWarning, match="escaped"):
        ends = evosim.simulate(counter, 5, points=2, replicates=20_000, seed=7).outcomes()
    assert (ends["events"] == 901).all()
    assert stats.kstest(1000 * ends["end_time"], stats.gamma(901).cdf).pvalue > SIGNIFICANCE
    assert stats.kstest(1000 * ends["end_time"], stats.gamma(904).cdf).pvalue < SIGNIFICANCE


def test_an_event_too_rare_for_any_sure_part_fires_at_its_rate():
    runs = evosim.simulate(
        birth_death(X=1e6, inflow=1e5, outflow=1), 1, points=2, replicates=10_000, seed=1
    )
    assert fit(runs.event_counts()["e1"], stats.poisson.pmf(np.arange(30), 1)) > SIGNIFICANCE
    assert abs(z_of_mean(runs.event_counts()["e0"], 1e5)) < Z_LIMIT


def test_no_event_is_lost_where_an_output_meets_the_move_to_blocks():
    """The move comes after 64 events. Losing the one across the output would give z = −7."""
    clock = birth_death(X=500, inflow=1000)
    runs = evosim.simulate(clock, times=[0.064, 0.11], replicates=2_000_000, seed=4)
    assert abs(z_of_mean(runs.event_counts()["e0"], 110)) < Z_LIMIT


def test_no_event_is_gained_where_the_bounds_fail_as_the_candidates_run_out():
    """The rate is constant, but its bound doubles once a block could pass 700, as the last may.

    To go back then to the last candidate's time, and draw afresh from there, would give z = 16.
    """
    clock = model("X+1 @ 1000*(1 + (X > a) - (X > b))", X=500, a=700, b=700)
    runs = evosim.simulate(clock, times=[0.18], replicates=200_000, seed=5)
    assert abs(z_of_mean(runs.event_counts()["e0"], 180)) < Z_LIMIT


@pytest.mark.slow
def test_outputs_change_nothing_where_the_bounds_keep_failing():
    restless = model("Y+1 @ 2000*(1.5 + sin(Y/15))", Y=500)
    many, few = (
        final(evosim.simulate(restless, 5, points=points, replicates=60_000, seed=points), "Y")
        for points in (201, 2)
    )
    assert stats.ttest_ind(many, few).pvalue > SIGNIFICANCE


def test_a_parameter_may_change_the_sign_that_the_bounds_assumed():
    filling = birth_death(X=1000, inflow=3000).with_values(birth=-1)
    vacant = 3000 - final(evosim.simulate(filling, 1, points=2, replicates=10_000, seed=2), "X")
    assert fit(vacant, stats.binom.pmf(np.arange(2001), 2000, np.exp(-1))) > SIGNIFICANCE


def test_blocks_stop_at_the_first_state_with_a_negative_rate():
    with pytest.raises(evosim.SimulationError, match=r"negative \(-1\).* X = 3001\b"):
        evosim.simulate(model("X+1 @ 3000 - X", "X+1 @ 1e4", X=1000), 1, points=2, seed=3)


UNTUNED = model(
    "X+3 @ 400*exp(-X/900) + sqrt(X)",
    "X-2, Y+1 @ X*(X - 1)/4000 * (1.5 + sin(Y/40))",
    "Y-1 @ Y*(2 if X > Y + 300 else 1)",
    "Y-1, Z+2 @ abs(Y - Z)^1.5 / 30",
    "Z-1 @ min(Z, 150)*2",
    X=500,
    Y=100,
    Z=0,
    settings={"t_end": 4},
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("subject", "t_end", "size"),
    [
        (UNTUNED, 4, 1),
        (evosim.load("size_refuge", "fig5"), 3, 1),
        (evosim.load("social_refuge", "fig4a"), 60, 300),
        (evosim.load("best_response"), 2, 300),
        (evosim.load("prey_switching", "fig6b"), 20, 500),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_blocks_agree_with_the_direct_method(subject, t_end, size):
    def last_counts(seed):
        runs = evosim.simulate(subject, t_end, points=3, replicates=20_000, seed=seed, size=size)
        fired, frame = runs.event_counts().iloc[:, 1:].to_numpy(), runs.to_frame(counts=True)
        paths = frame[list(subject.populations)].to_numpy()
        np.testing.assert_array_equal(paths[::3] + fired @ change_matrix(subject), paths[2::3])
        return np.hstack([paths[2::3], fired])

    in_blocks = last_counts(1)
    with mock.patch.object(engines, "_LARGEST_IN_BLOCKS", 0):
        same_seed, direct = last_counts(1), last_counts(2)
    assert (in_blocks != same_seed).any(axis=1).mean() > 0.9
    assert (stats.ks_2samp(in_blocks, direct).pvalue > SIGNIFICANCE).all()
