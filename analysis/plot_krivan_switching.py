"""Křivan Fig. 6."""

from _gallery import draw_diagram, draw_ends, draw_plane, draw_series, panels, saved_for

saved = saved_for(__file__, __doc__)
figure, grid = panels(2, 3)
for (plane, series), panel, food in zip(grid.T, "ab", (0.3, 1), strict=False):
    draw_plane(plane, saved, f"fig6{panel}", "R", "C")
    plane.set_title(f"Fig. 6{panel.upper()}: R_a = {food}")
    draw_series(series, saved, f"fig6{panel}", {"R": "prey R", "C": "predators C"})
for axes, variable in zip(grid[:, 2], "CR", strict=True):
    draw_diagram(axes, saved, "fig6c", variable)
    draw_ends(axes, saved.sweep("fig6c"), variable)
    axes.set(xlabel="other food R_a", ylabel=variable, xscale="log", yscale="log", ylim=(0.03, 30))
grid[0, 2].set_title("Fig. 6C")
saved.write("krivan_switching", figure, columns=4)
