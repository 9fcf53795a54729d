"""Time evosim beside hand-written C in one run. Needs a C compiler and an idle x86-64 machine."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from racing import c_contender, compiled, evosim_contender, race
from workloads import BATCHES, WORKLOADS

import evosim

C_BATCHES = {"W1": 8, "W2": 200, "W3": 3000, "W4": 30}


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
    """Leaping compiles the exact engine too, unless the populations are large from the start."""
    command = [sys.executable, "-m", "evosim", "run", "size_refuge", "--t-end", "1", "--seed", "1"]
    for options in ("--method exact", "--method tau", "--method tau --size 1000"):
        environment = os.environ | {"EVOSIM_CACHE_DIR": tempfile.mkdtemp(dir=scratch)}
        seconds = []
        for _ in range(4):
            started = time.perf_counter()
            subprocess.run(
                [*command, *options.split()], env=environment, capture_output=True, check=True
            )
            seconds.append(time.perf_counter() - started)
        cold, warm = seconds[0], np.median(seconds[1:])
        print(
            f"evosim run {options}: {warm:.2f} s warm; the first compiles for {cold - warm:.1f} s"
        )


def main(scratch: Path) -> None:
    program = compiled("baseline.c", scratch)
    for workload, replicates in BATCHES.items():
        contenders = {
            "C": c_contender(program, workload, C_BATCHES[workload]),
            "exact": evosim_contender(WORKLOADS[workload], replicates),
        }
        if workload == "W1":
            contenders["exact, one replicate"] = evosim_contender(WORKLOADS[workload], 1)
            contenders["leaping"] = evosim_contender(WORKLOADS[workload], 2000, method="tau")
            contenders["leaping, with until"] = evosim_contender(
                WORKLOADS[workload], 500, method="tau", until="y == 0"
            )
        race(workload, contenders)
    race(
        "W1 by cores",
        {f"exact, {n} core(s)": evosim_contender(WORKLOADS["W1"], 512, workers=n) for n in (1, 2)},
    )
    start_up(scratch)
    leaping_accuracy()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
