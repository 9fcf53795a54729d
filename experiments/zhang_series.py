"""Zhang Figs 2–5 and 7: what becomes of resident, mutant and predator, for each specificity?"""

import pandas as pd
from _study import Study, solved

import evosim

study, endings = Study(__file__, __doc__), []
for figure, horizon in (("fig2", 100), ("fig4", 100), ("fig5", 100), ("fig7", 300)):
    model = evosim.load("size_refuge", figure)
    study.series(
        figure, model, {"gamma": [0, 0.5, 1]}, t_end=study.scaled(horizon, 10), method="tau"
    )
    # The long run, with the mutant flux and with a single mutant in its place.
    for gamma in (0, 0.5, 1):
        for mu in (0.0125, 0):
            start = model.with_values(x2=0 if mu else 1)
            ending = solved(start, {"mu": mu, "gamma": gamma}, [study.scaled(3000, 1)])
            endings.append(ending.assign(figure=figure))
study.save("long_run", pd.concat(endings))
