"""Křivan Fig. 1: how large must a fixed refuge be to bound the oscillations, and to end them?"""

import numpy as np
import pandas as pd
from _study import Study, uncapped_cycle

import evosim

study = Study(__file__, __doc__)
for figure in ("fig1a", "fig1b", "fig1c"):
    study.series(figure, evosim.load("fixed_refuge", figure), {}, 100)
model = evosim.load("fixed_refuge", "fig1d")
study.diagram("fig1d", evosim.bifurcations(model, "R_c", study.scaled((0.45, 4), (2.7, 3))))
cycles = [
    uncapped_cycle("fixed_refuge", "fig1d", R_c=R_c) for R_c in study.scaled([0.5, 0.4], [2.0])
]
study.save("small_refuge", pd.DataFrame(cycles))
study.sweep("fig1d", model, {"R_c": np.linspace(1, 4, study.scaled(13, 2))}, 100, points=2)
