"""After a loss of area, does the refuge that restores the equilibrium also restore persistence?

The populations start at the intact equilibrium, as 20 prey and 15 predators.
"""

from _study import Study

import evosim

study = Study(__file__, __doc__)
CASES = [("constant", "intact"), ("constant", "reduced")]  # without a refuge, the models are one
CASES += [(kind, "compensated") for kind in ("constant", "proportional", "saturating")]
for kind, scenario in CASES:
    model = evosim.load(f"area_{kind}", scenario).with_values(X=40, Y=30)
    study.sweep(f"{kind}_{scenario}", model, {}, 1000, t_end=1000, size=0.5, paths=False)
