"""The persistence of small populations, against the strength of each kind of refuge."""

from _gallery import BLUE, ORANGE, panels, saved_for
from scipy.stats import binomtest

saved = saved_for(__file__, __doc__)
KINDS = {
    "proportional": ("a hidden share", "m"),
    "fixed": ("a fixed refuge", "R_c"),
    "protection": ("protection by size", "θ1"),
    "best_response": ("best response", "rate of choosing, k"),
    "diet_choice": ("optimal diet", "other food, R_a"),
    "prey_switching": ("prey switching", "other food, R_a"),
}
figure, grid = panels(2, 3, sharey=True)
for axes, (kind, (title, label)) in zip(grid.flat, KINDS.items(), strict=True):
    sweep = saved.sweep(kind)
    runs = sweep.outcomes()
    alive = runs.filter(like="extinction_time_").isna()  # the predator comes last
    both, escaped = alive.iloc[:, :-1].any(axis=1) & alive.iloc[:, -1], runs["status"] == "escaped"
    for chosen, colour, dashes, name in (
        (both & ~escaped, BLUE, "-", "prey and predators remain"),
        (both & escaped, ORANGE, "--", "escaped while both lived"),
    ):
        counts = chosen.groupby(runs.iloc[:, 0]).agg(["sum", "size", "mean"])
        tests = map(binomtest, counts["sum"], counts["size"])
        low, high = zip(*(test.proportion_ci() for test in tests), strict=True)
        axes.fill_between(counts.index, low, high, color=colour, alpha=0.25, linewidth=0)
        axes.plot(counts["mean"], dashes, color=colour, label=name)
    size, horizon = sweep.provenance["size"], sweep.times[-1]
    axes.set(title=f"{title}: size {size:g}, t = {horizon:g}", xlabel=label)
for axes in grid[:, 0]:
    axes.set(ylabel="share of runs", ylim=(-0.03, 1.03))
saved.write("persistence", figure)
