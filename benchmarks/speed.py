"""Time evosim beside hand-written C in one run. Needs a C compiler and an idle x86-64 machine."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_features
from racing import c_contender, compiled, evosim_contender, race
from workloads import BATCHES, WORKLOADS

import evosim

C_BATCHES = {"W1": 8, "W2": 200, "W3": 3000, "W4": 30}
AVX2_ONLY = " with AVX2 only"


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
    arguments = "-m evosim run size_refuge --t-end 1 --seed 1 --method"
    command = [sys.executable, *arguments.split()]

    def seconds(method: str, cache: str) -> float:
        started = time.perf_counter()
        environment = os.environ | {"EVOSIM_CACHE_DIR": cache}
        subprocess.run([*command, method], env=environment, capture_output=True, check=True)
        return time.perf_counter() - started

    for method in ("exact", "tau"):
        caches = [tempfile.mkdtemp(dir=scratch) for _ in range(3)]
        cold, warm = (np.median([seconds(method, cache) for cache in caches]) for _ in range(2))
        print(f"evosim run --method {method}: {cold:.1f} s at first, and then {warm:.2f} s")


def against_c(scratch: Path, title_suffix: str = "") -> None:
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
        race(workload + title_suffix, contenders)


def again_without_avx512() -> None:
    """In another process, since numba chooses its instructions once."""
    features = get_host_cpu_features()
    if features.get("avx512f"):
        features.update({name: False for name in features if name.startswith(("avx512", "avx10"))})
        environment = os.environ | {"NUMBA_CPU_FEATURES": features.flatten()}
        subprocess.run([sys.executable, __file__, AVX2_ONLY], env=environment, check=True)


def main(scratch: Path) -> None:
    if sys.argv[1:] == [AVX2_ONLY]:
        against_c(scratch, AVX2_ONLY)
        return
    against_c(scratch)
    again_without_avx512()
    race(
        "W1 by cores",
        {f"exact, {n} core(s)": evosim_contender(WORKLOADS["W1"], 512, workers=n) for n in (1, 2)},
    )
    start_up(scratch)
    leaping_accuracy()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
