"""Křivan Fig. 2: how do a refuge and another food shape the functional response?"""

import numpy as np
import pandas as pd
from _study import Study

import evosim

study = Study(__file__, __doc__)
MODELS = {
    "fixed_refuge": (evosim.load("fixed_refuge", "fig2a"), 5),
    "diet_choice": (evosim.load("diet_choice", "fig2c"), 5),
    "prey_switching": (evosim.load("prey_switching", "fig2"), 20),
}
for name, (model, most) in MODELS.items():
    densities = np.linspace(0, most, study.scaled(201, 11))
    study.save(name, pd.concat(evosim.ode(model.with_values(R=R), times=[0]) for R in densities))
    # Count the kills in runs too short for the densities to move.
    design = {"R": most * np.arange(0.05, 1, study.scaled(0.1, 0.5))}
    study.sweep(name, model.with_values(C=1), design, 50, t_end=1e-3, points=2, size=1e4)
