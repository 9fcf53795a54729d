"""Above which specificity γ does protection evolve until the predator starves?"""

import pandas as pd
from _study import Study

import evosim

study = Study(__file__, __doc__)
# A tenth of the prey, with mutational steps twice the default, so that evolution costs less.
model = evosim.load("evolving_refuge").with_values(sigma=0.04)
gammas = study.scaled([0.2, 0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.8], [0.4, 0.8])
study.sweep("runs", model, {"gamma": gammas}, 6, t_end=study.scaled(1500, 20), size=0.1)

strategies = [
    evosim.singular_strategies(
        model.with_values(gamma=gamma), "theta", (0, 0.849), points=study.scaled(41, 5)
    ).assign(gamma=gamma)
    for gamma in study.scaled([0.15, 0.3, 0.4, 0.45, 0.5, 0.52, 0.54, 0.552, 0.554], [0.4])
]
study.save("strategies", pd.concat(strategies))
