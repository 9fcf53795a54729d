"""Protection, the rate of choosing and refuge use, as they evolve."""

from _gallery import COLOURS, panels, saved_for

saved = saved_for(__file__, __doc__)
sweep = saved.sweep("runs")
LABELS = {
    "mean_theta": "mean protection θ",
    "mean_k": "mean rate of choosing k",
    "sheltered": "share of prey in the refuge",
}
# Each run cycles within a few units of time, so average it over a twentieth of the horizon.
paths = sweep.to_frame().assign(sheltered=lambda table: 1 - table["u"])
window = (paths["time"] / sweep.times[-1] * 20).clip(upper=19.5).astype(int).rename("window")
means = paths.groupby(["gamma", "replicate", window])[["time", *LABELS]].mean()
figure, row = panels(1, 3, height=2.8)
for axes, (variable, label) in zip(row, LABELS.items(), strict=True):
    for (gamma, runs), colour in zip(means.groupby("gamma"), COLOURS, strict=False):
        for _, run in runs.groupby("replicate"):
            axes.plot(run["time"], run[variable], color=colour, linewidth=1, label=f"γ = {gamma:g}")
    axes.set(xlabel="time", ylabel=label)
saved.write("coevolution", figure)
