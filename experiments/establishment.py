"""How likely is a single mutant to establish, as γ takes its invasion index S through zero?"""

import numpy as np
import pandas as pd
from _study import Study

import evosim

study = Study(__file__, __doc__)
model = evosim.load("size_refuge", "fig7").with_values(mu=0)
gammas = np.linspace(0.3, 1, study.scaled(8, 2))
rates = pd.concat(
    evosim.invasion(model.with_values(gamma=gamma), "x2").query("y > 0").assign(gamma=gamma)
    for gamma in gammas
)
study.save("growth", rates)

resident = model.with_values(x1=round(rates["x1"].iloc[0]), y=round(rates["y"].iloc[0]), x2=1)
study.sweep("runs", resident, {"gamma": gammas}, 1500, t_end=300, points=2, method="tau")
