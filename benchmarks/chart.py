"""Draw the chart in docs/performance.md from the latest races of speed, peers and individuals."""

from pathlib import Path
from typing import Any

import numpy as np
from individuals import WORKLOADS as WITH_INDIVIDUALS
from racing import latest_race
from workloads import WORKLOADS

from evosim._files import replacing
from evosim.plots.style import BLUE, GREEN, GREY, VERMILION, new_figure

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "performance.png"
DESCRIPTIONS = {
    "W1": "large counts",
    "W2": "moderate counts",
    "W3": "an epidemic",
    "W4": "small counts",
    "A1": "genotypes",
    "A2": "competing traits",
    "A3": "sex and loci",
    "A4": "space",
    "A5": "growth",
}
MARKERS: dict[str, dict[str, Any]] = {
    "evosim, leaping": {"color": GREEN, "marker": "D"},
    "evosim, exact": {"color": BLUE, "marker": "o"},
    "hand-written C": {"color": VERMILION, "marker": "|", "markersize": 16, "markeredgewidth": 2},
    "other simulators": {"color": GREY, "marker": "x"},
}


def costs(workload: str) -> dict[str, list[float]]:
    """In nanoseconds per event, by the keys of MARKERS."""

    def medians(title: str) -> dict[str, float]:
        return {name: 1e9 * float(np.median(each)) for name, each in latest_race(title).items()}

    if workload not in WORKLOADS:
        race = medians(f"{workload}, {WITH_INDIVIDUALS[workload].name}")
        return {"evosim, exact": [race["evosim"]], "hand-written C": [race["C"]]}
    race, peers = medians(workload), medians(f"{workload} against its peers")
    return {
        "evosim, leaping": [race["leaping"]] if "leaping" in race else [],
        "evosim, exact": [race["exact"]],
        "hand-written C": [race["C"]],
        "other simulators": [cost for name, cost in peers.items() if "evosim" not in name],
    }


def main() -> None:
    figure = new_figure(8, 4.2)
    axes = figure.add_subplot(xscale="log", xlabel="nanoseconds per event (less is faster)")
    rows = [costs(workload) for workload in DESCRIPTIONS]
    for label, style in MARKERS.items():
        points = [(cost, y) for y, row in enumerate(rows) for cost in row.get(label, [])]
        axes.plot(*np.reshape(points, (-1, 2)).T, linestyle="", label=label, **style)
    axes.set_yticks(range(len(rows)), [f"{name}, {text}" for name, text in DESCRIPTIONS.items()])
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(MARKERS), frameon=False)
    with replacing(IMAGE) as scratch:
        figure.savefig(scratch, format="png", dpi=100)


if __name__ == "__main__":
    main()
