"""A mutant's establishment probability, beside its invasion index."""

import numpy as np
from _gallery import BLUE, ODE, draw_share, panels, saved_for

saved = saved_for(__file__, __doc__)
figure, (left, right) = panels(1, 2, 4, 2.8)
sweep, rates = saved.sweep("runs"), saved.table("growth")
values = sweep.model.parameters
index = rates["growth_rate"] / (values["r1"] * (1 - rates["x1"] / values["K"]))
left.axhline(0, color="0.8", linewidth=0.8)
left.plot(rates["gamma"], index, color="black")
left.set(xlabel="γ", ylabel="invasion index S")

# A branching process with birth rate b and growth rate s survives with probability s/b.
chance = np.maximum(rates["growth_rate"], 0) / values["r2"]
right.plot(rates["gamma"], chance, **ODE | {"label": "branching process"})
draw_share(right, sweep.establishment("x2", 100), "gamma", BLUE, "runs, with 95% intervals")
right.set(xlabel="γ", ylabel="establishment probability")
saved.write("establishment", figure)
