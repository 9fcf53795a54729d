"""The compensation cases of Almanza-Vasquez et al."""

from _gallery import draw_series, panels, saved_for

saved = saved_for(__file__, __doc__)
CASES = {
    "constant_intact": "the whole area, no refuge",
    "constant_reduced": "half the area, no refuge",
    "constant_compensated": "half, constant refuge α = 20",
    "proportional_compensated": "half, proportional refuge β = 0.5",
    "saturating_compensated": "half, saturating refuge α = 25",
}
figure, grid = panels(2, 3)
needed, *others = grid.ravel()[[2, 0, 1, 3, 4, 5]]
for axes, (name, title) in zip(others, CASES.items(), strict=True):
    draw_series(axes, saved, name, {"X": "prey", "Y": "predators"})
    axes.set(title=title, ylim=(0, 80), ylabel="density")
table = saved.table("compensation")
for kind, marker, scale in (
    ("constant", "o", 1),
    ("proportional", "s", 100),
    ("saturating", "^", 1),
):
    rows = table[table["kind"] == kind]
    needed.plot(rows["phi"], scale * rows["value"], f"k{marker}-", markersize=4, lw=0.8, label=kind)
needed.set(title="the refuge that restores (40, 30)", xlabel="share of the area left, φ")
needed.set_ylabel("α, or β in percent")
saved.write("area_compensation", figure)
