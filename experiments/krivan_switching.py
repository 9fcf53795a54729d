"""Křivan Fig. 6: how much of another food turns the cycle of a switching predator to rest?"""

import numpy as np
from _study import Study

import evosim

study = Study(__file__, __doc__)
for figure in ("fig6a", "fig6b"):
    study.series(
        figure,
        evosim.load("prey_switching", figure),
        {},
        100,
        t_end=150,
        points=study.scaled(1501, 41),
    )
model = evosim.load("prey_switching", "fig6a")
study.diagram("fig6c", evosim.bifurcations(model, "R_a", (0.1, 8), cycles=not study.quick))
design = {"R_a": np.geomspace(0.1, 4, study.scaled(14, 2))}
study.sweep("fig6c", model, design, 100, t_end=200, points=2)
