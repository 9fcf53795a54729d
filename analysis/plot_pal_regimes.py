"""Pal Figs 9 and 13."""

from _gallery import at, panels, saved_for
from matplotlib.colors import ListedColormap

saved = saved_for(__file__, __doc__)
SHADES = {"without y": "#dddddd", "coexistence": "#b3dcf5", "cycling": "#f5d28f"}
NAMES = {
    "theta": "cooperation θ",
    "alpha": "competition α",
    "beta": "attack rate β",
    "m": "refuge m",
}
figure, grid = panels(2, 2, 4.2, 2.9)
for axes, name in zip(grid.flat, ("fig9_beta", "fig9_m", "fig13_beta", "fig13_m"), strict=True):
    table = saved.table(name)
    x, y = table.columns[:2]
    cells = table.assign(shade=[list(SHADES).index(regime) for regime in table["regime"]])
    cells = cells.pivot(index=y, columns=x, values="shade")
    axes.pcolormesh(
        cells.columns,
        cells.index,
        cells,
        cmap=ListedColormap(list(SHADES.values())),
        vmin=0,
        vmax=2,
    )
    lost = at(saved.sweep(name).extinction(), population="y")
    axes.scatter(lost[x], lost[y], 60, "none", edgecolors="0.3", linewidths=0.5)
    axes.scatter(lost[x], lost[y], 60 * lost["probability"], "black", linewidths=0)
    axes.set(title=f"Fig. {name.split('_')[0][3:]}", xlabel=NAMES[x], ylabel=NAMES[y])
    axes.locator_params("x", nbins=5)
for label, shade in zip(("no predator", "steady", "cycling"), SHADES.values(), strict=True):
    axes.fill([], [], color=shade, label=label)
axes.plot([], [], "ko", label="filled area: share of runs that lose the predator")
saved.write("pal_regimes", figure)
