"""Zhang Figs 1 and 6: which mutants invade the resident, and when can it not invade back?"""

import itertools

import numpy as np
import pandas as pd
from _study import Study

import evosim

study = Study(__file__, __doc__)
model = evosim.load("size_refuge", "fig7").with_values(mu=0)


def invaded(invader: str, **values: float) -> pd.DataFrame:
    """Where the other prey lives with the predator, and the invader's growth rate there."""
    return evosim.invasion(model.with_values(**values), invader).query("y > 0").assign(**values)


# Growth is linear in gamma and in the invader's theta, so their ends give the whole plane.
ratios = study.scaled([0.621, 0.93, 1.1, 1.611], [0.93])
mutant = pd.concat(
    invaded("x2", r2=ratio * model.parameters["r1"], theta1=0.5, theta2=theta2, gamma=gamma)
    for ratio, theta2, gamma in itertools.product(ratios, (0, 1), (0, 1))
)
study.save("mutant", mutant.assign(ratio=mutant["r2"] / model.parameters["r1"]))

tenths = study.scaled([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8], [0.4])
thetas = tenths + study.scaled([0.25, 0.27, 0.34], [])
resident = pd.concat(invaded("x1", theta2=t, gamma=gamma) for t in thetas for gamma in (0, 1))
study.save("resident", resident)

# Does the mutant, settled with the predator, hold out against 200 residents?
settled = resident.query("theta2 in @tenths and gamma == 0")[["theta2", "x2", "y"]].round(1)
gammas = pd.DataFrame({"gamma": np.linspace(0.05, 0.95, study.scaled(7, 2))})
design = settled.merge(gammas, how="cross")
study.sweep("runs", model.with_values(x1=200), design, 20, t_end=200, points=2, method="tau")
