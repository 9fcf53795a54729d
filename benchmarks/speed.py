"""Time evosim beside hand-written C in one run. Needs a C compiler and an idle x86-64 machine."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from workloads import WORKLOADS

import evosim

ROUNDS = 7
# Replicates in a batch, for the C and for the exact method: a few tenths of a second each.
BATCHES = {"W1": (8, 64), "W2": (200, 960), "W3": (3000, 8000), "W4": (30, 96)}

Contender = Callable[[int], float]  # takes a seed; returns the seconds that one event costs


def c_contender(program: Path, workload: str) -> Contender:
    def run(seed: int) -> float:
        command = [str(program), workload, str(BATCHES[workload][0]), str(seed)]
        started = time.perf_counter()
        lines = subprocess.check_output(command, text=True).splitlines()
        return (time.perf_counter() - started) / sum(int(line.split()[0]) for line in lines)

    return run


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


def race(workload: str, contenders: dict[str, Contender]) -> None:
    """The contenders take turns, so that all meet the same load. The first sets the pace."""
    seconds = np.array([[run(seed) for run in contenders.values()] for seed in range(ROUNDS)])
    ratios = seconds[:, :1] / seconds
    for name, cost, ratio in zip(contenders, seconds.T, ratios.T, strict=True):
        print(
            f"{workload}  {name:<22}{1e9 * np.median(cost):8.3g} ns per event"
            f"{np.median(ratio):8.3g} times  ({ratio.min():.3g} to {ratio.max():.3g})"
        )


def leaping_accuracy() -> None:
    model = WORKLOADS["W1"]
    exact = evosim.simulate(model, replicates=10_000, seed=1).summary()
    leaped = evosim.simulate(model, replicates=100_000, seed=2, method="tau").summary()
    rows = exact["variable"].isin(list(model.populations)) & (exact["time"] > 0)
    exact, leaped = exact[rows], leaped[rows]
    noise = {"mean": exact["sem"] / exact["mean"], "sd": 1 / np.sqrt(2 * exact["n"])}
    for statistic, standard_error in noise.items():
        error = (leaped[statistic] / exact[statistic] - 1).abs()
        worst = int(error.argmax())
        print(
            f"W1  largest error of leaping in any {statistic}: {error.iloc[worst]:.2%}"
            f" (one standard error there is {standard_error.iloc[worst]:.2%})"
        )


def start_up(scratch: Path) -> None:
    for method in ("exact", "tau"):
        command = [sys.executable, "-m", "evosim", "run", "size_refuge", "--t-end", "1"]
        environment = os.environ | {"EVOSIM_CACHE_DIR": str(scratch / method)}
        seconds = []
        for _ in range(4):
            started = time.perf_counter()
            subprocess.run(
                [*command, "--method", method], env=environment, capture_output=True, check=True
            )
            seconds.append(time.perf_counter() - started)
        cold, warm = seconds[0], np.median(seconds[1:])
        print(
            f"evosim run, {method}: {warm:.1f} s warm; the first compiles for {cold - warm:.1f} s"
        )


def main(scratch: Path) -> None:
    program = scratch / "baseline"
    source = Path(__file__).with_name("baseline.c")
    subprocess.run(["cc", "-O3", "-march=native", source, "-o", program, "-lm"], check=True)
    for workload, (_, replicates) in BATCHES.items():
        contenders = {
            "C": c_contender(program, workload),
            "exact": evosim_contender(WORKLOADS[workload], replicates),
        }
        if workload == "W1":
            contenders["exact, one replicate"] = evosim_contender(WORKLOADS[workload], 1)
            contenders["leaping"] = evosim_contender(WORKLOADS[workload], 1000, method="tau")
        race(workload, contenders)
    race(
        "W1",
        {f"exact, {n} core(s)": evosim_contender(WORKLOADS["W1"], 128, workers=n) for n in (1, 2)},
    )
    evolving = evosim.load("evolving_refuge")
    race(
        "genotypes",
        {
            "C on W1": c_contender(program, "W1"),
            "exact": evosim_contender(evolving, 1, t_end=200),
            "exact, size 10": evosim_contender(evolving, 1, t_end=30, size=10),
        },
    )
    start_up(scratch)
    leaping_accuracy()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
