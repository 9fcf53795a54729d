"""Does a refuge keep predator and prey together for longer in a finite population?"""

import numpy as np
from _study import Study

import evosim

study = Study(__file__, __doc__)
steps = study.scaled(13, 3)
size_refuge = evosim.load("size_refuge", "fig5").with_values(mu=0, x1=2000, y=200)
REFUGES = {
    "proportional": (evosim.load("social_refuge"), "m", (0, 0.9), 100, 1000),
    "fixed": (evosim.load("fixed_refuge"), "R_c", (0, 6), 10, 100),
    "protection": (size_refuge, "theta1", (0, 0.99), 0.1, 200),
    "best_response": (evosim.load("best_response", "fig3a"), "k", (0, 12), 20, 100),
    "diet_choice": (evosim.load("diet_choice"), "R_a", (0, 120), 50, 50),
    "prey_switching": (evosim.load("prey_switching"), "R_a", (0, 3), 30, 300),
}
for kind, (model, parameter, interval, size, horizon) in REFUGES.items():
    design = {parameter: np.linspace(*interval, steps)}
    study.sweep(kind, model, design, 200, t_end=horizon, points=11, size=size, paths=False)
