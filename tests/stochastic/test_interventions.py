"""Interventions at set times and on conditions: exactly, by leaping and in the ODE."""

import numpy as np
import pandas as pd
import pytest
from helpers import SIGNIFICANCE, Z_LIMIT, final, fit, model, z_of_mean
from scipy import stats

import evosim

NEVER = 1e9


@pytest.fixture
def method(method_or_relay):
    return method_or_relay


def managed(X=0, size=1, **given):
    """One structure, and so one compilation, for many tests."""
    interventions = [
        {"at": ["first", "second"], "set": {"X": "keep*X + added", "inflow": "factor*inflow"}},
        {"when": "X >= most", "set": {"X": "X - taken", "Hauls": "Hauls + 1"}},
        {"when": "t >= dawn", "set": {"Dawn": "t", "X": "Dawn", "inflow": 0}},
    ]
    values = dict.fromkeys(["first", "second", "most", "dawn"], NEVER)
    values |= dict.fromkeys(["inflow", "death", "added", "taken"], 0) | {"keep": 1, "factor": 1}
    return model(
        "X+1 @ inflow",
        "X-1 @ death*X",
        X=X,
        Hauls=0,
        Dawn=0,
        derived={"double": "2*inflow"},
        settings={"size": size, "interventions": interventions},
        **values | given,
    )


@pytest.fixture(params=["exact", "tau", "ode"])
def solve(request):
    def table(subject, times):
        if request.param == "ode":
            return evosim.ode(subject, times=times)
        runs = evosim.simulate(subject, times=times, replicates=1, seed=1, method=request.param)
        return runs.to_frame()

    return table


def test_an_output_shows_the_state_after_an_intervention_at_its_time(solve):
    table = solve(managed(8, first=0, second=3, keep=0.5), [0, 2.9, 3])
    assert table["X"].tolist() == [4, 4, 2]


def test_one_time_listed_twice_acts_twice(solve):
    assert solve(managed(8, first=1, second=1, keep=0.5), [0, 2])["X"].tolist() == [8, 2]


def test_a_condition_on_the_time_acts_at_that_time_and_assigns_at_once(solve):
    assert solve(managed(5, dawn=2), [1, 2, 3])[["X", "Dawn"]].to_numpy().tolist() == [
        [5, 0],
        [0, 2],
        [0, 2],
    ]
    assert solve(managed(5, size=1000, dawn=2.5), [3])["Dawn"][0] == pytest.approx(2.5, abs=1e-12)


def test_one_intervention_sets_off_another_but_a_lasting_condition_acts_once(solve):
    table = solve(managed(first=1, added=30, most=10, taken=5), [0, 1, 2])
    assert table[["X", "Hauls"]].to_numpy().tolist() == [[0, 0], [25, 1], [25, 1]]


def test_a_condition_that_holds_at_the_start_acts_unless_told_not_to(solve):
    assert solve(managed(20, most=10), [0, 1])["Hauls"].tolist() == [1, 1]
    document = managed(20, most=10).source.replace(
        'when = "X >= most"', 'when = "X >= most"\nat_start = false'
    )
    assert solve(evosim.model.model.from_text(document, "late"), [0, 1])["Hauls"].tolist() == [0, 0]


def test_a_changed_parameter_is_a_column_and_reaches_derived_values(solve):
    table = solve(managed(inflow=1, first=1, second=2, factor=3), [0, 1, 2])
    assert table["inflow"].tolist() == [1, 3, 9]
    assert table["double"].tolist() == [2, 6, 18]


def test_a_negative_population_is_refused(solve):
    with pytest.raises(evosim.SimulationError, match=r"intervention 1 sets X = .* to -2 .*max\("):
        solve(managed(3, first=1, added=-5), [0, 2])


def test_a_negative_time_is_refused(solve):
    with pytest.raises(evosim.ModelError, match="time starts at 0"):
        solve(managed(first=-1), [0, 2])


def test_a_release_past_the_ceiling_is_an_escape(method):
    with pytest.warns(evosim.EvosimWarning, match="escaped"):
        runs = evosim.simulate(managed(first=1, added=1e13), 2, seed=1, method=method)
    assert (runs.outcomes()["end_time"] == 1).all()


def test_a_harvest_keeps_the_arrivals_poisson(method):
    harvested = managed(inflow=300, most=1000, taken=400)
    runs = evosim.simulate(harvested, 10, points=6, replicates=5000, seed=2, method=method)
    assert runs.to_frame()["X"].max() < 1000
    arrivals = final(runs, "X") + 400 * final(runs, "Hauls")
    assert fit(arrivals, stats.poisson.pmf(np.arange(4000), 3000)) > SIGNIFICANCE
    limit = evosim.ode(harvested, 9.9).iloc[-1]
    assert (limit["X"], limit["Hauls"]) == pytest.approx((970, 5), rel=1e-9)


def test_a_new_rate_applies_from_its_time(method):
    runs = evosim.simulate(
        managed(inflow=2, first=3.3, factor=5), times=[10], replicates=20_000, seed=3, method=method
    )
    assert fit(final(runs, "X"), stats.poisson.pmf(np.arange(200), 6.6 + 67)) > SIGNIFICANCE


def test_fractions_of_an_individual_are_rounded_fairly(method):
    runs = evosim.simulate(managed(1, first=1, keep=0.3), 2, replicates=9999, seed=4, method=method)
    assert abs(z_of_mean(final(runs, "X"), 0.3)) < Z_LIMIT
    assert runs.outcomes()["extinction_time_X"].dropna().unique().tolist() == [1]


def test_a_release_revives_a_population(method):
    revived = managed(1, death=1, first=30, added=1)
    runs = evosim.simulate(revived, 60, replicates=5000, seed=5, method=method)
    assert stats.kstest(runs.outcomes()["extinction_time_X"] - 30, "expon").pvalue > SIGNIFICANCE


def test_changed_parameters_survive_saving(tmp_path):
    runs = evosim.simulate(managed(inflow=4, first=1, factor=2), 2, replicates=3, seed=1)
    runs.save(tmp_path / "runs.parquet")
    pd.testing.assert_frame_equal(
        evosim.read(tmp_path / "runs.parquet").to_frame(), runs.to_frame()
    )


@pytest.mark.slow
def test_interventions_that_never_end_are_reported(solve):
    flip = [{"when": "X > 0", "set": {"X": 0}}, {"when": "X < 1", "set": {"X": 1}}]
    with pytest.raises(evosim.SimulationError, match="without end"):
        solve(model("X+1 @ 1", X=0, settings={"interventions": flip}), [0, 1])


def test_the_ode_notices_an_equality_in_passing():
    passing = model(
        "X+1 @ 1", X=0, Y=0, settings={"interventions": [{"when": "X == 2", "set": {"Y": "t"}}]}
    )
    assert evosim.ode(passing, 5)["Y"].iloc[-1] == pytest.approx(2, rel=1e-12)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"set": {"X": 1}}, "either `at`"),
        ({"at": 1, "when": "X > 1", "set": {"X": 1}}, "either `at`"),
        ({"at": 1}, "changes nothing"),
        ({"at": "X", "set": {"X": 1}}, "only numbers and parameters"),
        ({"at": "k", "set": {"k": 1}}, "that no intervention sets"),
        ({"at": 1, "set": {"kk": 1}}, "Did you mean 'k'"),
        ({"at": 1, "sett": {"X": 1}}, "Did you mean 'set'"),
        ({"when": "t == 3", "set": {"X": 1}}, "Use `at`"),
        ({"at": 1, "release": {"X": 1}}, "this model has none"),
    ],
)
def test_a_faulty_intervention_is_refused(entry, message):
    with pytest.raises(evosim.ModelError, match=f"intervention 1.*{message}"):
        model("X+1 @ k", X=0, k=1, settings={"interventions": [entry]})
