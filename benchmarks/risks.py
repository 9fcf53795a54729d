"""Time `evosim.risk` on one core for the reference risks, and its gain over plain runs.

Plain runs need (1 − p)/(p·e²) replicates for a relative error e, so their time is extrapolated.
"""

import json
import time
from pathlib import Path

import evosim

LIMIT, TARGET = 60.0, 0.1  # seconds, and the relative error
PLAIN_RUNS = 10_000
CASES = Path(__file__).parents[1] / "tests" / "data" / "risks.jsonl"


def main() -> None:
    print("| condition | true risk | estimate ÷ truth | seconds | plain runs, seconds | gain |")
    print("|---|---|---|---|---|---|")
    slowest = 0.0
    for case in map(json.loads, CASES.read_text().splitlines()):
        model, truth = evosim.Model.from_dict(case["model"]), case["probability"]
        condition, t_end = case["condition"], case["t_end"]
        for _ in range(2):  # the first compiles, and other runs might need fewer kernels
            started = time.process_time()
            evosim.simulate(
                model, t_end, until=condition, points=2, replicates=PLAIN_RUNS, seed=1, workers=1
            )
        plain = (time.process_time() - started) / PLAIN_RUNS * (1 - truth) / (truth * TARGET**2)

        started = time.process_time()
        risk = evosim.risk(model, condition, t_end, relative_error=TARGET, seed=1, workers=1)
        seconds = time.process_time() - started
        slowest = max(slowest, seconds)
        ratio = risk.probability / truth
        print(
            f"| `{condition}` | {truth:.2g} | {ratio:.2f} ± {ratio * risk.relative_error:.2f} "
            f"| {seconds:.1f} | {plain:.2g} | {plain / seconds:.2g} |",
            flush=True,
        )
    print(f"The slowest took {slowest:.1f} s of CPU; the limit is {LIMIT:g} s.")


if __name__ == "__main__":
    main()
