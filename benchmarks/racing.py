"""Timing contenders against one another in one run."""

import argparse
import json
import re
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import evosim
from evosim._files import replacing

Contender = Callable[[int], float]  # takes a seed; returns the seconds that one event costs

RESULTS = Path(__file__).parents[1] / "results" / "benchmarks"


def chosen_workloads(known: list[str], description: str | None) -> list[str]:
    """Those named on the command line, or else all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("workloads", nargs="*", help=f"some of {', '.join(known)}; by default all")
    chosen: list[str] = parser.parse_args().workloads
    if unknown := [name for name in chosen if name not in known]:
        parser.error(f"there is no workload {unknown[0]}. Choose from {', '.join(known)}.")
    return chosen or known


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


def compiled(source: str, folder: Path) -> Path:
    """The program made from one of the C files beside this one."""
    program, path = folder / Path(source).stem, Path(__file__).with_name(source)
    subprocess.run(["cc", "-O3", "-march=native", path, "-o", program, "-lm"], check=True)
    return program


def c_contender(program: Path, workload: str, replicates: int) -> Contender:
    def run(seed: int) -> float:
        command = [str(program), workload, str(replicates), str(seed)]
        started = time.perf_counter()
        lines = subprocess.check_output(command, text=True).splitlines()
        return (time.perf_counter() - started) / sum(int(line.split()[0]) for line in lines)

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
    with replacing(_file_of(title)) as scratch:
        scratch.write_text(json.dumps(dict(zip(contenders, seconds.T.tolist(), strict=True))))


def latest_race(title: str) -> dict[str, list[float]]:
    """By contender, the seconds per event in each round."""
    seconds: dict[str, list[float]] = json.loads(_file_of(title).read_text())
    return seconds


def _file_of(title: str) -> Path:
    return RESULTS / f"{re.sub(r'[^a-z0-9]+', '_', title.lower())}.json"
