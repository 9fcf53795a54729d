import ctypes
import functools
from unittest import mock

import numba
import numpy as np
import pytest
import reference_simulator as reference
from helpers import is_plain
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import documents

import evosim
from evosim.deterministic.field import Field
from evosim.deterministic.regime import first_regime
from evosim.jit.cache import compiled_entry
from evosim.jit.primitives import JIT_OPTIONS
from evosim.model.evaluate import change_matrix, event_rates
from evosim.program.counts import build_program
from evosim.stochastic import engines
from evosim.stochastic.lanes.blocks.program import build_block_program
from evosim.stochastic.lanes.blocks.source import block_source
from evosim.stochastic.lanes.source import direct_source
from evosim.stochastic.rates import rates_source

REPLICATES = 40  # more than one worker's lanes, so they are refilled


def pointer(array):
    return array.ctypes.data_as(ctypes.POINTER(ctypes.c_double))


def check_exact_paths(document, seed):
    counts = {k: round(v * document["size"]) for k, v in document["populations"].items()}
    total = sum(reference.propensities(document, counts))
    assume(total > 0)
    times = list(np.linspace(0, 25 / total, 6))
    expected = [reference.simulate(document, times, seed, k, 500) for k in range(REPLICATES)]
    assume(None not in expected)

    model = evosim.Model.from_dict(document)
    with mock.patch.object(engines, "_LARGEST_IN_BLOCKS", 0):  # blocks draw differently
        runs = evosim.simulate(model, times=times, replicates=REPLICATES, seed=seed, workers=1)
    paths, fired, extinctions = map(np.array, zip(*expected, strict=True))
    frame = runs.to_frame(counts=True)[list(model.populations)]
    np.testing.assert_array_equal(frame.to_numpy().reshape(paths.shape), paths)
    np.testing.assert_array_equal(runs.event_counts().iloc[:, 1:], fired)
    np.testing.assert_allclose(runs.outcomes().filter(like="extinction"), extinctions, rtol=1e-10)


@settings(max_examples=6)
@given(documents(), st.integers(0, 2**70))
def test_exact_paths_equal_the_reference(document, seed):
    check_exact_paths(document, seed)


@pytest.mark.slow
@settings(max_examples=50)
@given(documents(most_events=24), st.integers(0, 2**70))
def test_exact_paths_equal_the_reference_on_many_models(document, seed):
    check_exact_paths(document, seed)


@settings(max_examples=20)
@given(documents())
def test_leaping_rates_equal_the_reference(document):
    model = evosim.Model.from_dict(document)
    program = build_program(model)
    rates = compiled_entry(rates_source(program)).ctypes
    out = np.zeros(len(program.rates) + len(program.switches))

    for counts in np.random.default_rng(1).integers(0, 9, (30, len(model.populations))) * 1.0:
        rates(pointer(counts), pointer(program.constants), model.size, pointer(out))
        expected = reference.propensities(
            document, dict(zip(model.populations, counts, strict=True))
        )
        np.testing.assert_allclose(out[: len(expected)], expected, rtol=1e-12)


@pytest.mark.slow
@settings(max_examples=200)
@given(documents())
def test_table_rates_and_ode_field_equal_the_reference(document):
    model = evosim.Model.from_dict(document)
    for state in np.random.default_rng(1).integers(1, 9, (5, len(model.populations))) / 2:
        densities = dict(zip(model.populations, state.tolist(), strict=True))
        expected = np.array(reference.rates_at(document, densities), dtype=float)
        np.testing.assert_allclose(list(event_rates(model, state).values()), expected, rtol=1e-12)
        velocity = first_regime(Field(model), state).velocity(state)
        np.testing.assert_allclose(
            velocity, expected @ change_matrix(model), rtol=0, atol=1e-12 * expected.sum()
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in evosim.models() if is_plain(evosim.load(n))])
def test_exact_kernels_are_vectorised(name):
    model = evosim.load(name)
    for source in (
        direct_source(build_program(model)),
        block_source(build_block_program(model, False)),
    ):
        scope = {"cfunc": functools.partial(numba.cfunc, **JIT_OPTIONS)}
        exec(source.replace("@cached_cfunc", "@cfunc"), scope)  # cached code cannot be inspected
        blocks = scope["entry"].inspect_llvm().split("\n\n")
        bodies = [b for b in blocks if b.startswith("vector.body") and "x double>" in b]
        assert len(bodies) >= 2
