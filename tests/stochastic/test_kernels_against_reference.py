import ctypes
import functools
from unittest import mock

import numba
import numpy as np
import pytest
import reference_simulator as reference
from helpers import birth_death, is_plain
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import documents

import evosim
from evosim.deterministic.field import Field
from evosim.deterministic.regime import first_regime
from evosim.jit.cache import compiled_entry
from evosim.jit.pipeline import KernelCompiler
from evosim.jit.primitives import JIT_OPTIONS
from evosim.model.evaluate import change_matrix, event_rates
from evosim.program.counts import build_program
from evosim.stochastic import engines
from evosim.stochastic.lanes.blocks.program import build_block_program
from evosim.stochastic.lanes.blocks.source import block_source
from evosim.stochastic.lanes.source import direct_source
from evosim.stochastic.lanes.tables import COUNTS_IN_TABLE, MOST_TABLES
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
@pytest.mark.parametrize("start", [0, COUNTS_IN_TABLE - 10, 50_000])
@settings(max_examples=2)
@given(a=st.sampled_from([0.7, 1.3]))
def test_functions_that_are_looked_up_give_the_reference_paths(start, a):
    """More functions than tables, at counts within a table, across its end and beyond it."""
    waves = {f"wave{k}": f"sin({k}*x)^2*(y + 1)" for k in range(1, MOST_TABLES + 1)}
    document = {
        "size": 2,
        "parameters": {"a": a},
        "populations": {"x": start / 2, "y": 2},
        "derived": {},
        "events": {
            "fall": {"rate": "y^a*exp(cos(x + y))*(log(y + 1) > 0.5)", "change": {"y": -1}},
            "rise": {"rate": "4*tanh(y) + 2", "change": {"x": 1, "y": 1}},
            **{name: {"rate": rate, "change": {"x": 1}} for name, rate in waves.items()},
        },
    }
    check_exact_paths(document, seed=start)


PLAIN = {name: evosim.load(name) for name in evosim.models() if is_plain(evosim.load(name))}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PLAIN, "one population"])
def test_exact_kernels_are_vectorised(name):
    """Each has five loops that should be."""
    model = PLAIN.get(name) or birth_death()
    for source in (
        direct_source(build_program(model)),
        block_source(build_block_program(model, False)),
    ):
        cfunc = functools.partial(numba.cfunc, pipeline_class=KernelCompiler, **JIT_OPTIONS)
        scope = {"cfunc": cfunc}
        exec(source.replace("@cached_cfunc", "@cfunc"), scope)  # cached code cannot be inspected
        blocks = scope["entry"].inspect_llvm().split("\n\n")
        bodies = [b for b in blocks if b.startswith("vector.body") and "x double>" in b]
        assert len(bodies) >= 5
