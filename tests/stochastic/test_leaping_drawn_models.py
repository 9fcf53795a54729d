"""Leaping against exact runs on drawn models, plain and with what is hard for it added."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_models import draw
from helpers import assert_leaping_matches

import evosim

pytestmark = pytest.mark.usefixtures("leaping_alone")


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def with_hazards(drawn, seed):
    """The first population meets a plague that hatches from spores, and a steep harvest.

    `marks` grows only while it crosses a narrow band of densities above or below its start.
    """
    random, host = np.random.default_rng([seed, 1]), next(iter(drawn.populations))
    parameters = {
        "arrival": log_uniform(random, 1e-4, 1e-3),
        "hatching": log_uniform(random, 1, 3),
        "contact": log_uniform(random, 500, 1500),
        "recovery": log_uniform(random, 0.03, 0.3),
        "harvest": log_uniform(random, 0.5, 5),
        "quota": drawn.populations[host] * log_uniform(random, 1.1, 2),
        "width": log_uniform(random, 1e-3, 3e-2),
        "origin": drawn.populations[host],
        "gap": log_uniform(random, 0.15, 0.4),
        "band": log_uniform(random, 3e-4, 3e-3),
    }
    events = [
        ({"spores": 1}, "arrival"),
        ({"spores": -1, "sick": 1}, "hatching*spores"),
        ({host: -1}, f"contact*{host}*sick"),
        ({"sick": 1}, f"contact*{host}*sick"),
        ({"sick": -1}, "recovery*sick"),
        ({host: -1}, f"harvest*{host}*(1 + tanh(({host} - quota)/width))/2"),
        ({"marks": 1}, f"exp(-((log({host}/origin + 1e-9)^2 - gap^2)/band)^2)/band"),
    ]
    return replace(
        drawn,
        populations=drawn.populations | {"spores": 0, "sick": 0, "marks": 1},
        parameters=drawn.parameters | parameters,
        events=drawn.events + events,
    )


def assert_agreement(source, t_end, size, seed, replicates):
    exact, leaped = (
        evosim.simulate(
            source, t_end, points=4, size=size, replicates=replicates, seed=seed, method=method
        )
        for method in ("exact", "tau")
    )
    assert_leaping_matches(exact, leaped, source.populations)
    return exact.to_frame(), leaped.to_frame()


@pytest.mark.slow
@pytest.mark.parametrize("family", ["holling3", "ivlev", "ratio", "allee", "stages", "seir"])
@pytest.mark.parametrize("seed", range(3))
def test_leaping_agrees_with_exact_runs(family, seed):
    drawn = draw(seed, family, seasonal=family in ("stages", "seir"))
    assert_agreement(drawn.model(), 6, 1000, seed, 200)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_leaping_agrees_with_exact_runs_under_a_plague_and_a_harvest(seed):
    source = with_hazards(draw(seed, "holling2"), seed).model()
    exact, leaped = assert_agreement(source, 3, 3000, seed, 200)
    # The hosts cap the plague. A few wild runs would hide in the standard errors that they widen.
    assert leaped["sick"].max() <= 1.5 * exact["sick"].max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_large_populations_follow_the_ode_through_a_steep_harvest(seed):
    drawn = with_hazards(draw(seed, "holling2"), seed)
    source = drawn.model().with_values(arrival=0)
    runs = evosim.simulate(source, 3, points=7, size=1e9, replicates=1, seed=seed, method="tau")
    limit = evosim.ode(source, 3, points=3001)
    for name in ("x", "y"):
        assert runs.to_frame()[name].to_numpy() == pytest.approx(limit[name][::500], rel=0.01)
    origin, gap, band = (drawn.parameters[name] for name in ("origin", "gap", "band"))
    x = np.interp(np.linspace(0, 3, 1_000_000), limit["time"], limit["x"])
    gained = 3 * np.exp(-(((np.log(x / origin) ** 2 - gap**2) / band) ** 2)).mean() / band
    assert runs.to_frame()["marks"].iloc[-1] == pytest.approx(1 + gained, rel=0.01)
    assert limit["marks"].iloc[-1] == pytest.approx(1 + gained, rel=1e-3)
