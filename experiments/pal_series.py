"""Pal Figs 4–7 and 12: which runs cycle, with a refuge, cooperation or competition?"""

import pandas as pd
from _study import Study

import evosim

study, rests = Study(__file__, __doc__), []
for figure in ("fig4a", "fig4b", "fig5a", "fig5b", "fig12a", "fig12b"):
    model = evosim.load("social_refuge", figure)
    study.series(figure, model, {}, t_end=study.scaled(1000, 200))
    eigenvalues = evosim.equilibria(model).query("y > 0")["eigenvalues"].item()
    rests.append({"figure": figure, "growth": eigenvalues.real.max()})
study.save("stability", pd.DataFrame(rests))
study.save("cycle", evosim.limit_cycle(evosim.load("social_refuge", "fig7")).table)
study.save("escape", evosim.ode(evosim.load("social_refuge", "escape"), 200, points=401))
