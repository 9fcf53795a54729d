"""Pal Figs 4–7 and 12."""

from _gallery import GREEN, draw_plane, draw_series, panels, saved_for

saved = saved_for(__file__, __doc__)
TITLES = {
    "fig4a": "Fig. 4: m = 0",
    "fig4b": "Fig. 4: m = 0.3",
    "fig5a": "Fig. 5: θ = 0",
    "fig5b": "Fig. 5: θ = 0.005",
    "fig12a": "Fig. 12: α = 0.001",
    "fig12b": "Fig. 12: α = 0.01",
}
figure, grid = panels(3, 2, 4.6, 2.1, sharey="row")
for axes, (name, title) in zip(grid.flat, TITLES.items(), strict=True):
    draw_series(axes, saved, name, {"x": "prey", "y": "predators"})
    axes.set(title=title, ylabel="density")
saved.write("pal_series", figure)

figure, row = panels(1, 2, 4, 3, sharex=True, sharey=True)
for axes, name, title in zip(row, ("fig5a", "fig5b"), ("6: θ = 0", "7: θ = 0.005"), strict=True):
    draw_plane(axes, saved, name, "x", "y")
    axes.set(title=f"Fig. {title}", xlabel="prey", ylabel="predators")
cycle = saved.table("cycle")
row[1].plot(cycle["x"], cycle["y"], color=GREEN, label="stable cycle")
saved.write("pal_planes", figure)
