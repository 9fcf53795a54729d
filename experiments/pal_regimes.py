"""Pal Figs 9 and 13: where is the predator absent, steady or cycling, and where is it lost?"""

import numpy as np
from _study import Study

import evosim

study = Study(__file__, __doc__)
MAPS: dict[str, dict[str, tuple[float, float]]] = {
    "fig9_beta": {"theta": (0, 0.02), "beta": (0.05, 0.4)},
    "fig9_m": {"theta": (0, 0.02), "m": (0, 0.95)},
    "fig13_beta": {"alpha": (0, 0.04), "beta": (0.05, 0.6)},
    "fig13_m": {"alpha": (0, 0.04), "m": (0, 0.95)},
}
for name, ranges in MAPS.items():
    model = evosim.load("social_refuge", name.split("_")[0])
    fine = {key: np.linspace(*ends, study.scaled(41, 2)) for key, ends in ranges.items()}
    study.save(name, evosim.regime_map(model, fine).table)
    shares = np.linspace(0.06, 0.94, study.scaled(8, 2))
    coarse = {key: low + (high - low) * shares for key, (low, high) in ranges.items()}
    study.sweep(name, model, coarse, 32, t_end=1000, points=2, size=300, paths=False)
