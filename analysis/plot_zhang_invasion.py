"""Zhang Figs 1 and 6."""

import numpy as np
from _gallery import BLUE, COLOURS, ORANGE, at, panels, saved_for

saved = saved_for(__file__, __doc__)
figure, (left, right) = panels(1, 2, 4.4, 3.4)

exposure, gamma = np.meshgrid(np.linspace(0, 2, 201), np.linspace(0, 1, 101))
for (_, rows), colour in zip(saved.table("mutant").groupby("ratio"), COLOURS, strict=False):
    corners = rows.pivot(index="gamma", columns="theta2", values="growth_rate").to_numpy()
    theta2 = 1 - exposure * (1 - rows["theta1"].iloc[0])
    growth = np.einsum("i...,ij,j...", [1 - gamma, gamma], corners, [1 - theta2, theta2])
    left.contour(exposure, gamma, growth, [0], colors=colour)
    ratio = rows["ratio"].iloc[0]
    # An arrow from a place on the curve, up the slope of growth.
    row = 60 if abs(ratio - 1) < 0.5 else 80
    column = np.abs(growth[row]).argmin()
    x, y = exposure[row, column], gamma[row, column]
    step = 0.12 * np.sign(growth[row, -1] - growth[row, 0])
    left.annotate("", (x + step, y), (x, y), arrowprops={"arrowstyle": "->", "color": colour})
    left.plot([], [], color=colour, label=f"r2/r1 = {ratio:.4g}")
left.set(title="Fig. 1: S = 0, with arrows to where the mutant invades", ylabel="γ")
left.set_xlabel("relative exposure (1 − θ2)/(1 − θ1)")

ends = saved.table("resident").pivot(index="gamma", columns="theta2", values="growth_rate")
shared, private = ends.iloc[0], ends.iloc[1]
least = (shared / (shared - private))[private < shared]  # the gamma at which growth is zero
right.fill_between(least.index, least, np.maximum(least, 1), color="0.88")
right.set_ylim(0, 1)
lost = at(saved.sweep("runs").extinction(), population="x1")
gone = lost["probability"] > 0.5
right.plot(
    *lost[gone][["theta2", "gamma"]].T.values, "o", color=BLUE, label="most runs lose the resident"
)
right.plot(*lost[~gone][["theta2", "gamma"]].T.values, "x", color=ORANGE, label="most runs keep it")
right.set(title="Fig. 6: mutant and predator are stable in the grey", xlabel="θ2", ylabel="γ")
saved.write("zhang_invasion", figure, columns=3)
