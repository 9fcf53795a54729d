"""How do protection, the rate of choosing a habitat, and refuge use evolve together?"""

from _study import Study

import evosim

study = Study(__file__, __doc__)
model, horizon = evosim.load("evolving_best_response"), study.scaled(700, 5)
study.sweep("runs", model, {"gamma": [0, 0.4, 0.8]}, 6, t_end=horizon, points=study.scaled(701, 41))
