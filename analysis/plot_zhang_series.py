"""Zhang Figs 2–5 and 7."""

from _gallery import draw_series, panels, saved_for

saved, gammas = saved_for(__file__, __doc__), (0, 0.5, 1)
figure, grid = panels(4, 3, height=2, sharey="row")
for row, name in zip(grid, ("fig2", "fig4", "fig5", "fig7"), strict=True):
    for axes, gamma in zip(row, gammas, strict=True):
        labels = {"x1": "resident", "x2": "mutant", "y": "predator"}
        draw_series(axes, saved, name, labels, gamma=gamma)
        axes.set_yscale("symlog", linthresh=1)
        axes.set(title=f"Fig. {name[3:]}, γ = {gamma}", ylim=(0, 3e5), yticks=[0, 10, 1e3, 1e5])
    row[0].set_ylabel("individuals")
saved.write("zhang_series", figure)

figure, row = panels(1, 3, sharey=True)
for axes, gamma in zip(row, gammas, strict=True):
    draw_series(axes, saved, "fig2", {"x_T": "mean, and 5–95% of runs"}, gamma=gamma)
    axes.set(title=f"Fig. 3, γ = {gamma}", xlim=(0, 50))
row[0].set_ylabel("all prey")
saved.write("zhang_total", figure)
