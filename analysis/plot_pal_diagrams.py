"""Pal Figs 3, 8, 10 and 11."""

from _gallery import draw_diagram, draw_ends, panels, saved_for

saved = saved_for(__file__, __doc__)
PANELS = {
    "fig3": ("cooperation θ", "equilibria, β = 0.3, m = 0.3", 8),
    "fig8": ("cooperation θ", "β = 0.18, m = 0.3", 11),
    "fig10": ("competition α", "equilibria, β = 0.3, m = 0.1", 4.2),
    "fig11": ("competition α", "β = 0.3, m = 0.001", 4.2),
}
figure, grid = panels(2, 2, 4.4, 2.8)
for axes, (name, (label, title, top)) in zip(grid.flat, PANELS.items(), strict=True):
    draw_diagram(axes, saved, name, "x")
    draw_ends(axes, saved.sweep(name), "x")
    axes.set(title=f"Fig. {name[3:]}: {title}", xlabel=label, ylabel="prey", ylim=(-top / 40, top))
    axes.locator_params("x", nbins=5)
saved.write("pal_diagrams", figure)
