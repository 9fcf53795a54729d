"""Zhang Figs 8 and 9."""

from _gallery import draw_diagram, draw_outcomes, draw_series, panels, saved_for

saved = saved_for(__file__, __doc__)
figure, ((diagram, fates), series) = panels(2, 2, 4.2)
draw_diagram(diagram, saved, "gamma", "x2")
diagram.set(title="Fig. 8: two transcritical points, and a saddle between", xlabel="γ")
diagram.set(ylabel="mutants x2", ylim=(-1000, 24_000))
diagram.locator_params("x", nbins=5)
sweep = saved.sweep("fates")
draw_outcomes(fates, sweep, ["x1 + y", "x2 + y", "x1 + x2 + y"])
fates.set(title=f"who remains at t = {sweep.times[-1]:,g}", xlabel="γ")
for axes, gamma in zip(series, (0.48, 0.505), strict=True):
    draw_series(axes, saved, "near", {"y": "mean, and 5–95% of runs"}, gamma=gamma)
    axes.set(title=f"Fig. 9: γ = {gamma}", ylabel="predators y")
saved.write("zhang_hopf", figure, columns=4)
