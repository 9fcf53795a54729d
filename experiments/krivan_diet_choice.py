"""Křivan Fig. 5: for which qualities of the other food does an optimal diet give a cycle?"""

import numpy as np
import pandas as pd
from _study import Study

import evosim

study = Study(__file__, __doc__)
for figure in ("fig5a", "fig5b"):
    study.series(figure, evosim.load("diet_choice", figure), {}, 100)
model = evosim.load("diet_choice", "fig5c")
diagram = evosim.bifurcations(model, "e_a", (0.25, 0.38), cycles=not study.quick)
study.diagram("fig5c", diagram)
study.sweep("fig5c", model, {"e_a": np.linspace(0.27, 0.36, study.scaled(10, 2))}, 100, points=2)
# Where the paper has a stable equilibrium, two starts should end alike.
study.save("rest", pd.concat(evosim.ode(model.with_values(C=C), times=[200]) for C in (3, 4)))
