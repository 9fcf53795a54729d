"""Křivan Figs 3 and 4."""

from _gallery import draw_diagram, draw_ends, draw_plane, draw_series, panels, saved_for

saved = saved_for(__file__, __doc__)
figure, grid = panels(4, 3, height=2.1)
for (plane, use, series), letters in zip(grid, ("AB", "CD", "EF", "GH"), strict=True):
    name = f"fig3{letters[0].lower()}"
    values = saved.sweep(name).model.parameters
    draw_plane(plane, saved, name, "R", "C")
    draw_plane(use, saved, name, "C", "u")
    draw_series(series, saved, name, {"C": "mean, and 5–95% of runs"})
    plane.set_title(f"Fig. 3{'–'.join(letters)}: r2 = {values['r2']:g}, k = {values['k']:g}")
    use.set_ylabel("share in the open, u")
    series.set_ylabel("C")
saved.write("krivan_best_response", figure)

figure, row = panels(1, 2, 4.4, 3, sharey=True)
for axes, name in zip(row, ("fig4a", "fig4b"), strict=True):
    sweep = saved.sweep(name)
    draw_diagram(axes, saved, name, "C")
    draw_ends(axes, sweep, "C")
    axes.set(
        title=f"Fig. 4: r2 = {sweep.model.parameters['r2']:g}", xlabel="k", ylabel="predators C"
    )
    axes.set(yscale="log", ylim=(0.02, 100))
saved.write("krivan_choice_rate", figure)
