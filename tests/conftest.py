import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_kernel_cache(tmp_path_factory):
    """A test run compiles from nothing, unless EVOSIM_TEST_CACHE names a cache to reuse."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent  # shared by this run's workers
    os.environ["EVOSIM_CACHE_DIR"] = os.environ.get("EVOSIM_TEST_CACHE", str(folder / "kernels"))


@pytest.fixture
def leaping_alone(monkeypatch):
    """Without the exact engine to turn to, which would hide its faults in small models."""
    monkeypatch.setattr("evosim.stochastic.relay.applies", lambda request: False)


@pytest.fixture
def short_turns(monkeypatch):
    """The exact engine hands each replicate back to leaping at its first chance."""
    monkeypatch.setattr("evosim.stochastic.relay._LEAST_QUOTA", 1)
    monkeypatch.setattr("evosim.stochastic.relay._MOST_QUOTA", 1)


@pytest.fixture(params=["exact", "tau"])
def method(request, leaping_alone):
    return request.param


@pytest.fixture(params=["exact", "tau", pytest.param("relayed", marks=pytest.mark.slow)])
def method_or_relay(request):
    """For a module to use as its `method`."""
    request.getfixturevalue("short_turns" if request.param == "relayed" else "leaping_alone")
    return "exact" if request.param == "exact" else "tau"
