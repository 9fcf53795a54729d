"""Summaries that are built up from batches."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evosim.results.summary import QUANTILES, summarise
from evosim.results.sweeps import histogram
from evosim.results.sweeps.tally import merged, summary_of, tally_of


def tallied(batches):
    tally = None
    for batch in batches:
        tally = merged(tally, tally_of({"v": batch}))
    return summary_of(tally, np.arange(batches[0].shape[1], dtype=float), ["v"])


def exact(values):
    return summarise(np.arange(values.shape[1], dtype=float), {"v": values})


def awkward(count):
    random = np.random.default_rng(1)
    normal = random.normal(size=count)
    return np.column_stack(
        [
            normal,
            1e9 + normal,  # a naive variance cancels
            np.exp(30 * normal),
            random.poisson(3, count) / 7,
            np.where(normal > 0, 0, 1e4 + normal),
            np.where(normal > 1, normal, np.nan),
            np.full(count, 0.1),
            np.full(count, np.nan),
            np.where(normal > 2, np.inf, normal),
            np.sort(np.exp(30 * normal)),  # each batch has a larger scale than the last
        ]
    )


def test_a_small_ensemble_is_summarised_as_from_its_paths():
    values = awkward(1000)
    table = tallied(np.array_split(values, 7))
    assert not table.pop("q_error").any()
    pd.testing.assert_frame_equal(table, exact(values), rtol=1e-13, atol=0)
    assert (table["mean"][6], table["sd"][6]) == (0.1, 0)


def test_cells_that_are_tallied_and_merged_in_groups_keep_their_places():
    random, times = np.random.default_rng(2), np.arange(45.0)
    variables = {name: random.poisson(random.uniform(0, 300, 45), (6000, 45)) / 3 for name in "abc"}
    halves = [{name: values[half::2] for name, values in variables.items()} for half in (0, 1)]
    table = summary_of(merged(*map(tally_of, halves)), times, list(variables))
    assert not table.pop("q_error").any()
    pd.testing.assert_frame_equal(table, summarise(times, variables), rtol=1e-13, atol=0)


def test_quantiles_of_a_large_ensemble_are_within_their_stated_error():
    values = awkward(50_000)
    table, truth = tallied(np.array_split(values, 9)), exact(values)
    others = ["n", "mean", "sd", "sem", "extinct"]
    pd.testing.assert_frame_equal(table[others], truth[others], rtol=1e-12, atol=0)
    gap = (table[list(QUANTILES)] - truth[list(QUANTILES)]).abs()
    assert (gap.max(axis=1).fillna(0) <= table["q_error"]).all()
    assert 0 < table["q_error"][1] < 0.01  # of an sd, however far the values are from 0
    assert table["q_error"][3] == 0  # few distinct values


def test_neither_the_cuts_nor_the_order_changes_a_bit():
    values, random = awkward(5000), np.random.default_rng(2)
    for cuts in (1, 3, 40):
        batches = np.split(values, np.sort(random.choice(4999, cuts, replace=False)) + 1)
        random.shuffle(batches)
        pd.testing.assert_frame_equal(tallied(batches), tallied([values]), check_exact=True)


@given(st.lists(st.floats(-1e150, 1e150) | st.just(np.nan), min_size=2, max_size=40), st.data())
def test_any_floats_merge_exactly(numbers, data):
    values, cut = np.array(numbers)[:, None], data.draw(st.integers(1, len(numbers) - 1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(histogram, "BINS", 4)
        table = tallied([values])
        pd.testing.assert_frame_equal(
            tallied([values[cut:], values[:cut]]), table, check_exact=True
        )
    truth, rounding = exact(values), 1e-14 * np.nanmax(np.abs([0, *numbers])) + 1e-320
    assert not abs(table["mean"][0] - truth["mean"][0]) > rounding
    for name in QUANTILES:
        assert not abs(table[name][0] - truth[name][0]) > table["q_error"][0] + rounding
