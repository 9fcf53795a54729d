"""Small inputs that simulators tend to get wrong."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, birth_death, final, model, z_of_mean

import evosim
from evosim import EvosimWarning, ModelError, SimulationError, UsageError


@pytest.fixture
def method(method_or_relay):
    return method_or_relay


def run(source, t_end, method="exact", **options):
    return evosim.simulate(source, t_end, method=method, **({"seed": 1} | options))


@pytest.mark.parametrize("options", [{}, {"dt": 1}])
def test_leaping_never_goes_below_zero(options):
    runs = run(birth_death(X=3, death=10), 1, "tau", points=2, replicates=100_000, **options)
    assert final(runs, "X").min() == 0
    assert runs.event_counts()["e1"].max() == 3


@pytest.mark.parametrize("options", [{}, {"dt": 1}])
@pytest.mark.parametrize("start", [5, 5000])
def test_competing_events_remove_no_more_than_there_is(options, start):
    source = model("X-1 @ X", "X-1, Y+1 @ X", X=start, Y=0)
    runs = run(source, 20, "tau", points=2, replicates=2000, **options)
    assert (runs.event_counts()[["e0", "e1"]].sum(axis=1) == start).all()
    assert abs(z_of_mean(final(runs, "Y"), start / 2)) < Z_LIMIT


def test_a_start_just_under_a_whole_number_and_life_after_an_extinction(method):
    source = model("A-1 @ A*A/(A+B)", "Y+1 @ 1", A=24.999999999999996, B=0, Y=0)  # A-1 @ A
    runs = run(source, 100, method, points=3, replicates=1000)
    counts = runs.to_frame().groupby("time")
    assert list(counts["A"].max()) == list(counts["A"].min()) == [25, 0, 0]
    assert abs(z_of_mean(final(runs, "Y") - counts.get_group(50)["Y"], 50)) < Z_LIMIT


def test_division_of_numbers_and_of_counts_is_real(method):
    source = model("W+1 @ 1/2", "Z+1 @ X/Y*100", W=0, X=1, Y=2, Z=0)
    runs = run(source, 10, method, points=2, replicates=2000)
    assert abs(z_of_mean(final(runs, "W"), 5)) < Z_LIMIT
    assert abs(z_of_mean(final(runs, "Z"), 500)) < Z_LIMIT
    assert list(evosim.ode(source, 10)[["W", "Z"]].iloc[-1]) == pytest.approx([5, 500])


def test_a_rate_follows_the_time_between_outputs(method):
    sample = final(run(model("X+1 @ t", X=0), 10, method, points=2, replicates=20_000), "X")
    assert abs(z_of_mean(sample, 50)) < Z_LIMIT
    assert abs(z_of_mean((sample - 50) ** 2, 50)) < Z_LIMIT


def test_replicate_7_is_the_same_in_any_ensemble(method):
    paths = [
        run(birth_death(X=50, inflow=1000, death=1), 2, method, replicates=count, workers=workers)
        .to_frame()
        .query("replicate == 7")["X"]
        for count in (10, 100)
        for workers in (1, 2)
    ]
    assert paths[0].nunique() > 50
    assert all(path.equals(paths[0]) for path in paths)


def test_a_negative_start_is_refused_wherever_it_is_given():
    for action in (
        lambda: birth_death(X=-1),
        lambda: birth_death().with_values(X=-1),
        lambda: birth_death(scenarios={"low": {"X": -1}}),
    ):
        with pytest.raises(ModelError, match="X = -1 cannot be negative"):
            action()


def test_a_constant_drain_stops_at_zero(method):
    source = birth_death(X=2, outflow=5)
    assert (final(run(source, 20, method), "X") == 0).all()
    assert list(evosim.ode(source, times=[0.2, 0.5, 20])["X"]) == pytest.approx(
        [1, 0, 0], abs=1e-12
    )


def test_a_zero_over_zero_that_cannot_fire_is_no_error(method):
    source = model("A-1 @ A*A/(A+B)", "Y+1 @ 1", A=1.9999999999999998, B=0, Y=0)
    runs = run(source, 50, method, replicates=1000)
    assert (runs.event_counts()["e0"] == 2).all()
    assert abs(z_of_mean(final(runs, "Y"), 50)) < Z_LIMIT
    assert evosim.ode(source.with_values(A=0), 50)["Y"].iloc[-1] == pytest.approx(50)


def test_a_dead_model_returns_at_once_with_its_extinction_times(method):
    outcomes = run(birth_death(X=1, death=1), 1e15, method, replicates=10_000).outcomes()
    assert abs(z_of_mean(outcomes["extinction_time_X"], 1)) < Z_LIMIT


def test_a_population_that_returns_has_no_extinction_time(method):
    runs = run(birth_death(inflow=1, death=1), 3, method, replicates=500)
    times, alive = runs.outcomes()["extinction_time_X"], final(runs, "X") > 0
    assert (times.isna() == alive).all()
    assert ((times == 0) == (runs.event_counts()["e0"] == 0)).all()


FAULTY = model("X+1 @ exp(a*X) * (b - X) / c", X=0, a=0, b=1e9, c=1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"X": 1000, "a": 1}, r"'e0'.* is infinite at t = 0 in replicate \d+, where X = 1000"),
        ({"b": 2.5}, r"'e0'.* is negative \(-0.5\) at t = \d.* X = 3.* separate birth and death"),
        ({"b": 0, "c": 0}, r"'e0'.* is NaN at t = 0"),
    ],
)
def test_a_bad_rate_names_the_event_the_time_and_the_state(method, values, message):
    with pytest.raises(SimulationError, match=message):
        run(FAULTY.with_values(**values), 100, method)


def test_a_rate_that_turns_negative_among_large_counts_is_caught(method):
    source = model("X+1 @ 1e4", "Y+1 @ (20000.5 - X)/1e6", X=0, Y=0)
    with pytest.raises(SimulationError, match=r"'e1'.* negative .* t = [12]\.\d+ .* X = 20001"):
        run(source, 10, method, points=2)


def test_the_ode_accepts_a_negative_rate_and_a_fraction():
    assert evosim.ode(FAULTY.with_values(X=20.5, b=10), 1)["X"].iloc[-1] == pytest.approx(
        10 + 10.5 / np.e
    )
    assert evosim.ode(birth_death(X=0.5, birth=1), 1)["X"].iloc[-1] == pytest.approx(np.e / 2)


def test_logistic_growth_as_one_event_works_only_in_the_ode(method):
    source = model("X+1 @ X*(1-X/10)", X=20)
    assert evosim.ode(source, 1)["X"].iloc[-1] == pytest.approx(10 / (1 - 0.5 / np.e))
    with pytest.raises(SimulationError, match=r"negative \(-20\).* separate birth and death"):
        run(source, 1, method)


def test_a_start_that_rounds_badly_warns():
    with pytest.warns(EvosimWarning, match=r"X = 0.3 rounds to 0 .*`size`"):
        run(birth_death(X=0.3), 1)


def test_size_scales_counts_but_not_results(method):
    runs = run(birth_death(X=0.3, inflow=1 / 2), 10, method, size=1000, replicates=2000)
    assert abs(z_of_mean(final(runs, "X"), 5.3)) < Z_LIMIT
    assert final(runs, "X").var() == pytest.approx(5 / 1000, rel=0.13)
    assert (runs.to_frame(counts=True)["X"] / 1000 == runs.to_frame()["X"]).all()


def test_passing_the_ceiling_is_an_escape(method):
    with pytest.warns(EvosimWarning, match=r"\d+ of 200 replicates escaped"):
        runs = run(birth_death(X=1, birth=2, death=1, ceiling=300), 20, method, replicates=200)
    outcomes = runs.outcomes()
    escaped = outcomes["status"] == "escaped"
    assert 70 < escaped.sum() < 130
    frame = runs.to_frame().merge(outcomes)
    assert (
        frame["X"].isna()
        == (escaped[frame["replicate"]].to_numpy() & (frame["time"] >= frame["end_time"]))
    ).all()
    assert frame["X"].max() <= 300
    assert runs.summary()["n"].iloc[-1] == (~escaped).sum()
    assert runs.to_frame(counts=True)["X"].dtype == "Int64"


def test_without_a_ceiling_a_trillion_is_the_limit():
    with pytest.warns(EvosimWarning, match="ceiling of 1e\\+12"):
        runs = run(birth_death(X=100, birth=1), 100, "tau", replicates=3)
    assert list(runs.outcomes()["end_time"]) == pytest.approx([np.log(1e10)] * 3, abs=0.5)


def test_replicates_differ_and_a_drawn_seed_repeats_them(method):
    source = birth_death(inflow=1000)
    runs = run(source, 10, method, replicates=8, workers=2, seed=None)
    assert len(np.unique(runs.to_frame()["X"].to_numpy().reshape(8, -1), axis=0)) == 8
    again = run(source, 10, method, replicates=8, seed=runs.seed)
    pd.testing.assert_frame_equal(runs.to_frame(), again.to_frame())
    assert run(source, 1, method, seed=None).seed != runs.seed


def test_runs_start_at_zero_whatever_the_first_output(method):
    runs = evosim.simulate(
        birth_death(inflow=3), times=[10], replicates=2000, seed=1, method=method
    )
    assert abs(z_of_mean(final(runs, "X"), 30)) < Z_LIMIT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gillespie"}, "Choose from: exact, tau"),
        ({"replicates": 0}, "replicates must be a whole number of at least 1"),
        ({"replicates": 2.5}, "replicates must be a whole"),
        ({"replicates": 10**13}, "GB, more than this machine has"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"size": float("nan")}, "size must be a positive number"),
        ({"size": 1e13}, "starts above the ceiling"),
        ({"points": 1}, "points must be"),
        ({"t_end": -1}, "t_end must be a positive number"),
        ({"t_end": None}, "no default horizon"),
        ({"times": [1, 2]}, "either times, or t_end"),
        ({"t_end": None, "times": [2, 1]}, "strictly increasing"),
        ({"t_end": None, "times": []}, "at least one"),
        ({"t_end": None, "times": "soon"}, "list of numbers"),
        ({"dt": 0.1}, "only to the method 'tau'"),
        ({"method": "tau", "dt": 0.1, "tolerance": 0.1}, "not both"),
        ({"method": "tau", "tolerance": 3}, "at most 0.1"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(UsageError, match=message):
        evosim.simulate(birth_death(X=1), **({"t_end": 1} | options))


def test_a_name_in_place_of_a_model_points_to_load():
    with pytest.raises(UsageError, match=r"evosim\.load"):
        evosim.simulate("size_refuge")
