"""Pal Figs 3, 8, 10 and 11: where do cooperation and competition start or end a cycle?"""

import numpy as np
from _study import Study

import evosim

study = Study(__file__, __doc__)
FIGURES = {
    "fig3": ("theta", 0.04),
    "fig8": ("theta", 0.016),
    "fig10": ("alpha", 0.16),
    "fig11": ("alpha", 0.016),
}
for figure, (parameter, most) in FIGURES.items():
    model = evosim.load("social_refuge", figure)
    with_cycles = figure in study.scaled(("fig8", "fig11"), ("fig11",))
    study.diagram(figure, evosim.bifurcations(model, parameter, (0, most), cycles=with_cycles))
    # Beyond theta = 0.01 in Fig. 3, runs lose a population or escape.
    design = {parameter: np.linspace(0, 0.01 if figure == "fig3" else most, study.scaled(11, 2))}
    study.sweep(figure, model, design, 64, t_end=1000, points=2)
