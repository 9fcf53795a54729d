"""Compilations, imports, memory and Ctrl-C: what takes a process of its own to see."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import birth_death, model

import evosim
from evosim.jit import cache


def start(script, **environment):
    paths = os.pathsep.join(map(str, Path(__file__).parents[:3]))
    environment = os.environ | {"PYTHONPATH": paths} | environment
    return subprocess.Popen(
        [sys.executable, "-c", script],
        env={key: str(value) for key, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output(process):
    printed, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    return printed.strip()


def test_values_and_size_never_cause_a_compilation(method):
    evosim.simulate(birth_death(), 1, method=method)
    compiled = set(cache._entries)
    for value in np.linspace(0, 5, 100):
        evosim.simulate(birth_death(X=9, death=value), 1, size=1 + round(value), method=method)
    assert set(cache._entries) == compiled


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "numba", "pandas", "scipy", "matplotlib", "pyarrow"}),
        (
            ["run", "size_refuge", "--t-end", "1", "--seed", "1"],
            {"matplotlib", "scipy.sparse", "scipy.linalg", "numba.np.linalg"},
        ),
    ],
)
def test_heavy_libraries_load_only_when_needed(arguments, unwanted):
    script = f"""
import sys
from evosim.cli import main
main({arguments}, standalone_mode=False)
print("loaded:", sorted({unwanted} & set(sys.modules)))
"""
    evosim.simulate(evosim.load("size_refuge"), 1, seed=1)  # compiling needs more than loading
    assert output(start(script)).endswith("loaded: []")


def test_memory_does_not_grow_with_the_events():
    script = """
import resource, evosim, helpers
for inflow in (1e3, 1e6):
    evosim.simulate(helpers.birth_death(inflow=inflow), 100, points=11, replicates=1)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    few, many = map(int, output(start(script)).split())
    assert many < 1.02 * few


def test_ctrl_c_ends_a_run_that_would_take_days(method):
    # Leaping has to take this one event by event, since X is always on its threshold.
    events = "X+1 @ 1e9 if X < 100 else 0", "X-1 @ 1e9"
    evosim.simulate(model(*events, X=0), 1e-9, method=method)  # compiles
    process = start(f"""
import signal, evosim, helpers
signal.signal(signal.SIGINT, signal.default_int_handler)
evosim.simulate(helpers.model(*{events}, X=0), 1e6, method={method!r}, progress=True)
""")
    try:
        while "replicates" not in (bar := process.stderr.readline()):
            assert bar, "the process ended without showing progress"
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    finally:
        process.kill()
