"""Almanza-Vasquez et al.: can each kind of refuge make up for the loss of half the area?"""

import pandas as pd
from _study import Study

import evosim

study, found = Study(__file__, __doc__), []
for scenario in ("intact", "reduced"):  # without a refuge, the three models are one
    study.series(f"constant_{scenario}", evosim.load("area_constant", scenario), {}, t_end=30)
REFUGES = {"constant": ("alpha", 90), "proportional": ("beta", 0.95), "saturating": ("alpha", 100)}
for kind, (parameter, most) in REFUGES.items():
    model = evosim.load(f"area_{kind}", "compensated")
    study.series(f"{kind}_compensated", model, {}, t_end=30)
    for phi in study.scaled([0.1, 0.5, 0.9], [0.5]):
        value = evosim.solve_parameter(model.with_values(phi=phi), parameter, {"X": 40}, (0, most))
        rest = evosim.equilibria(model.with_values(phi=phi, **{parameter: value})).iloc[-1]
        found.append({"kind": kind, "phi": phi, "value": value, "X": rest["X"], "Y": rest["Y"]})
study.save("compensation", pd.DataFrame(found))

# The paper finds that this one can lose its stability.
model = evosim.load("area_saturating")
study.diagram("saturating", evosim.bifurcations(model, "alpha", (0, 100), cycles=False))
