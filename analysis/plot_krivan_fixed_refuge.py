"""Křivan Fig. 1."""

from _gallery import draw_diagram, draw_ends, draw_plane, draw_series, panels, saved_for

saved = saved_for(__file__, __doc__)
figure, grid = panels(2, 4, 2.6)
for (plane, series), panel, refuge in zip(grid.T, "abc", (0, 2, 4), strict=False):
    draw_plane(plane, saved, f"fig1{panel}", "R", "C")
    plane.set_title(f"Fig. 1{panel.upper()}: R_c = {refuge}")
    draw_series(series, saved, f"fig1{panel}", {"R": "prey R", "C": "predators C"})
for axes, variable in zip(grid[:, 3], "RC", strict=True):
    draw_diagram(axes, saved, "fig1d", variable)
    draw_ends(axes, saved.sweep("fig1d"), variable)
    axes.set(xlabel="refuge R_c", ylabel=variable, yscale="log", ylim=(0.3, 2e4))
grid[0, 0].set(xscale="log", yscale="log", ylim=(0.1, 10))
grid[0, 0].minorticks_off()
grid[1, 0].set_yscale("log")
grid[0, 3].set_title("Fig. 1D")
saved.write("krivan_fixed_refuge", figure, columns=4)
