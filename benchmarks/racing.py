"""Timing contenders against one another in one run."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import evosim

Contender = Callable[[int], float]  # takes a seed; returns the seconds that one event costs


def evosim_contender(
    model: evosim.Model, replicates: int, workers: int = 1, **options: Any
) -> Contender:
    def run(seed: int) -> float:
        started = time.perf_counter()
        runs = evosim.simulate(model, replicates=replicates, seed=seed, workers=workers, **options)
        return (time.perf_counter() - started) / int(runs.outcomes()["events"].sum())

    options["progress"] = False
    run(0)  # compiles
    return run


def race(title: str, contenders: dict[str, Contender], rounds: int = 7) -> None:
    """The contenders take turns, so that all meet the same load. The first sets the pace."""
    seconds = np.array([[run(seed + 1) for run in contenders.values()] for seed in range(rounds)])
    ratios = seconds[:, :1] / seconds
    print(title)
    for name, cost, ratio in zip(contenders, seconds.T, ratios.T, strict=True):
        word, factor = ("fast", ratio) if np.median(ratio) >= 1 else ("slow", 1 / ratio)
        print(
            f"  {name:<26}{1e9 * np.median(cost):8.3g} ns per event"
            f"{np.median(factor):9.3g} times as {word}  ({factor.min():.3g} to {factor.max():.3g})",
            flush=True,
        )
