"""Zhang Figs 8 and 9: does a Hopf point at γ = 0.5013 start a cycle of all three populations?"""

import numpy as np
from _study import Study

import evosim

study = Study(__file__, __doc__)
model = evosim.load("size_refuge", "fig7").with_values(mu=0)
study.diagram("gamma", evosim.bifurcations(model, "gamma", (0.4, 0.6)))

# From the three-way equilibrium of gamma = 0.48, with the predators displaced.
rest = evosim.equilibria(model.with_values(gamma=0.48)).query("x1 > 0 and x2 > 0 and y > 0").iloc[0]
model = model.with_values(x1=round(rest["x1"]), x2=round(rest["x2"]), y=round(1.2 * rest["y"]))
study.series("near", model, {"gamma": [0.48, 0.505]}, t_end=60, method="tau")
design, horizon = {"gamma": np.linspace(0.4, 0.6, study.scaled(11, 2))}, study.scaled(5000, 100)
study.sweep("fates", model, design, 24, t_end=horizon, points=11, method="tau")
