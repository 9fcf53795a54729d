"""Křivan Fig. 2."""

from _gallery import BLUE, panels, saved_for

saved = saved_for(__file__, __doc__)
TITLES = {
    "fixed_refuge": "a fixed refuge, R_c = 1",
    "diet_choice": "optimal diet, R_c = 1",
    "prey_switching": "prey switching, R_a = 10",
}
figure, row = panels(1, 3, sharey=True)
for axes, (name, title) in zip(row, TITLES.items(), strict=True):
    axes.plot("R", "intake", "k.", data=saved.table(name), markersize=1.5, label="the model's rate")
    sweep = saved.sweep(name)
    effort = sweep.provenance["size"] * sweep.model.populations["C"] * sweep.times[-1]
    kills = sweep.event_counts().groupby("R")["predation"].mean() / effort
    axes.plot(kills, "o", color=BLUE, fillstyle="none", label="kills counted in runs")
    axes.set(title=title, xlabel="prey R")
row[0].set_ylabel("kills per predator and unit of time")
saved.write("krivan_responses", figure)
