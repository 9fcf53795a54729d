"""Does it matter that the paper adds mutants by a coin toss per step, and not at a rate?

One toss per Δt = 0.01 adds at most 100 mutants per unit of time, a cap that mu·x_T meets at
x_T = 8000. The capped model here has the coin's mean; its arrivals are Poisson.
"""

import tomllib

import numpy as np
from _study import Study

import evosim

study = Study(__file__, __doc__)
document = tomllib.loads(evosim.load("size_refuge").source)
document["parameters"]["cap"] = 100
document["derived"]["flux"] = "min(mu*x_T, cap)"
document["events"]["mutation"]["rate"] = "flux"
model = evosim.Model.from_dict(document, scenario="fig7", name="capped_mutation")

caps = {"cap": [100, 1e9]}
study.series("series", model.with_values(gamma=0), caps, t_end=150, method="tau")
gammas = np.linspace(0, 0.6, study.scaled(25, 2))
study.series("long_run", model, caps | {"gamma": gammas}, 16, t_end=1000, points=2, method="tau")
