"""Křivan Figs 3 and 4: how does the rate k of choosing a habitat shape the cycle?"""

import numpy as np
import pandas as pd
from _study import Study, uncapped_cycle

import evosim

study = Study(__file__, __doc__)
for figure in ("fig3a", "fig3c", "fig3e", "fig3g"):
    model = evosim.load("best_response", figure)
    # The runs start on the cycle, which they would take long to reach.
    start = model if study.quick else evosim.limit_cycle(model).model
    start = model.with_values(
        **{k: round(v * model.size) / model.size for k, v in start.populations.items()}
    )
    study.series(figure, start, {}, 100, t_end=10, points=study.scaled(1001, 41))
for figure, fast in (("fig4a", 30), ("fig4b", 20)):
    model = evosim.load("best_response", figure)
    study.diagram(figure, evosim.bifurcations(model, "k", (0.3, 12), cycles=not study.quick))
    cycle = uncapped_cycle("best_response", figure, k=study.scaled(fast, 1))
    study.save(f"{figure}_fast", pd.DataFrame([cycle]))
    study.sweep(figure, model, {"k": np.linspace(1, 12, study.scaled(12, 2))}, 64, points=2)
