"""Křivan Fig. 5."""

from _gallery import (
    BLUE,
    at,
    draw_diagram,
    draw_ends,
    draw_plane,
    draw_series,
    draw_share,
    panels,
    saved_for,
)

saved = saved_for(__file__, __doc__)
figure, grid = panels(2, 3)
for (plane, series), panel, quality in zip(grid.T, "ab", (0.3, 0.35), strict=False):
    draw_plane(plane, saved, f"fig5{panel}", "R", "C")
    plane.set_title(f"Fig. 5{panel.upper()}: e_a = {quality}")
    draw_series(series, saved, f"fig5{panel}", {"R": "prey R", "C": "predators C"})
    series.set_ylim(0, 45)
(diagram, kept), sweep = grid[:, 2], saved.sweep("fig5c")
draw_diagram(diagram, saved, "fig5c", "C")
draw_ends(diagram, sweep, "C")
diagram.set(title="Fig. 5C", xlabel="e_a", ylabel="C", xlim=(0.25, 0.38), ylim=(0, 25))
draw_share(kept, at(sweep.final_outcomes(), remain="R + C"), "e_a", BLUE, "")
kept.set(xlabel="e_a", ylabel="share with both at t = 50", xlim=(0.25, 0.38), ylim=(0, 1.03))
for axes in (diagram, kept):
    axes.locator_params("x", nbins=4)
saved.write("krivan_diet_choice", figure, columns=5)
