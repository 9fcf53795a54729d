"""Time a one-parameter diagram, cycles included, of each smooth built-in model."""

import time

import evosim

LIMIT = 5.0  # seconds
DIAGRAMS: list[tuple[str, str | None, dict[str, float], str, tuple[float, float]]] = [
    ("size_refuge", "fig7", {"mu": 0}, "gamma", (0, 1)),
    ("size_refuge", "fig7", {}, "gamma", (0, 1)),
    ("social_refuge", "fig3", {}, "theta", (0, 0.04)),
    ("social_refuge", "fig8", {}, "theta", (0, 0.04)),
    ("social_refuge", "fig10", {}, "alpha", (0, 0.2)),
    ("social_refuge", None, {}, "m", (0, 1)),
    ("area_constant", None, {}, "alpha", (0, 100)),
    ("area_proportional", None, {}, "beta", (0, 1)),
    ("area_saturating", None, {}, "alpha", (0, 100)),
]


def main() -> None:
    diagram = evosim.bifurcations  # imports scipy and pandas, which is not timed
    slowest = 0.0
    for name, scenario, values, parameter, interval in DIAGRAMS:
        model = evosim.load(name, scenario).with_values(**values)
        wall, cpu = time.perf_counter(), time.process_time()
        result = diagram(model, parameter, interval)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        slowest = max(slowest, wall)
        print(f"{wall:5.2f} s ({cpu:5.2f} s of CPU)  {result}")
    print(f"The slowest took {slowest:.2f} s; the limit is {LIMIT:g} s.")


if __name__ == "__main__":
    main()
