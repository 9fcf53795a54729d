"""Draw the figures of theory.md."""

from pathlib import Path

import numpy as np

import evosim

social = evosim.load("social_refuge")
figures = {
    "bifurcations": evosim.bifurcations(social, "m", (0, 1)).plot(),
    "cycle_folds": evosim.bifurcations(evosim.load("diet_choice"), "e_a", (0.2, 0.4)).plot(),
    "regimes": evosim.regime_map(
        social, {"theta": np.linspace(0, 0.02, 61), "m": np.linspace(0, 1, 61)}
    ).plot(),
    "invasibility": evosim.pairwise_invasibility(
        evosim.load("evolving_refuge").with_values(gamma=0.5), "theta", points=201
    ).plot(),
}
for name, figure in figures.items():
    figure.savefig(Path(__file__).parent / "images" / f"{name}.png", dpi=90)
