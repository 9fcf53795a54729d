"""What a sweep costs: memory for a million replicates, time per point, and overhead.

Name some of memory, flatness and overhead to run only those. It needs an idle Linux machine.
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from workloads import WORKLOADS

import evosim

ROUNDS = 9
MILLION = 10**6


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds on the clock, and of CPU."""
    clock, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - clock, time.process_time() - cpu


def million() -> None:
    with tempfile.TemporaryDirectory() as folder:
        summarise = partial(
            evosim.sweep, WORKLOADS["W3"], replicates=MILLION, seed=1, paths=False, out=folder
        )
        clock, cpu = timed(summarise)
        result = summarise()
        summary, outcomes = result.summary(), result.final_outcomes()
        stored = sum(path.stat().st_size for path in Path(folder).rglob("*.parquet"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    assert {*summary["n"], *outcomes["n"]} == {MILLION}
    print(
        f"A million replicates of W3: {clock:.0f} s ({cpu:.0f} s of CPU), {peak / 1e6:.0f} MB of "
        f"memory, {stored / 1e6:.0f} MB stored; q_error is at most {summary['q_error'].max():.3g}"
    )


def memory() -> None:
    subprocess.run([sys.executable, __file__, "million"], check=True)  # for a peak of its own


def flatness() -> None:
    def run(points: int, folder: str) -> None:
        design = {"I": [1], "S": range(1000, 1000 + points)}
        evosim.sweep(WORKLOADS["W3"], design, t_end=1, replicates=8, seed=1, out=folder).summary()

    for points in (10, 100, 1000):  # the first warms up
        with tempfile.TemporaryDirectory() as folder:
            costs = [timed(partial(run, points, folder)) for _ in range(2)]
        (clock, cpu), (again, _) = 1000 * np.array(costs) / points
        if points > 10:
            print(
                f"{points} trivial points: {clock:.1f} ms each ({cpu:.1f} of CPU), and {again:.1f} "
                "ms once they are saved"
            )


def overhead() -> None:
    """Against a loop of simulate and summary that saves nothing, on one core."""
    for name, varied, values, replicates in (
        ("W1", "gamma", [0.4, 0.5, 0.6], 64),
        ("W2", "m", [0.29, 0.3, 0.31], 1800),
        ("W3", "R", [0.0, 1.0, 2.0], 12000),
    ):
        model, options = WORKLOADS[name], {"replicates": replicates, "seed": 1, "workers": 1}
        trial = partial(_summarise, model, options)
        trial()  # compiles
        _, seconds = timed(trial)
        options["replicates"] = 32 * round(replicates / seconds / 32)  # for a second a point
        _compare(name, model, varied, values, options)


def _summarise(model: evosim.Model, options: dict[str, Any]) -> None:
    evosim.simulate(model, **options).summary()


def _compare(
    name: str, model: evosim.Model, varied: str, values: list[float], options: dict[str, Any]
) -> None:
    def loop() -> None:
        for value in values:
            _summarise(model.with_values(**{varied: value}), options)

    def swept(paths: bool) -> None:
        evosim.sweep(model, {varied: values}, paths=paths, **options).summary()

    contenders: list[Callable[[], None]] = [loop, partial(swept, True), partial(swept, False)]
    costs = np.array([[timed(run) for run in contenders] for _ in range(ROUNDS + 1)])[1:]
    seconds = np.median(costs[:, 0, 0]) / len(values)
    print(f"{name}, {options['replicates']} replicates, {seconds:.2f} s a point")
    for column, kind in enumerate(("with paths", "without"), start=1):
        clock, cpu = (costs[:, column] / costs[:, 0] - 1).T
        print(
            f"  overhead {kind}: {np.median(clock):.0%} ({clock.min():.0%} to {clock.max():.0%}),"
            f" and {np.median(cpu):.0%} of CPU"
        )


if __name__ == "__main__":
    measures = {task.__name__: task for task in (memory, flatness, overhead, million)}
    for chosen in sys.argv[1:] or ["memory", "flatness", "overhead"]:
        measures[chosen]()
