"""The predator's survival after a loss of area."""

from _gallery import COLOURS, at, panels, saved_for

saved = saved_for(__file__, __doc__)
CASES = {
    "constant_intact": ("the whole area", "-"),
    "constant_reduced": ("half, no refuge", "-"),
    "constant_compensated": ("half, constant refuge", "-."),
    "proportional_compensated": ("half, proportional refuge", "--"),
    "saturating_compensated": ("half, saturating refuge", ":"),
}
figure, axes = panels(1, 1, 6.5, 3.4)
for (name, (label, dashes)), colour in zip(CASES.items(), COLOURS, strict=True):
    curve = at(saved.sweep(name).survival(), population="Y")
    axes.fill_between("time", "low", "high", data=curve, color=colour, alpha=0.2, linewidth=0)
    axes.plot("time", "survival", dashes, data=curve, color=colour, label=label)
axes.set(xlabel="time", ylabel="probability that predators remain", ylim=(0, 1.02))
saved.write("persistence_area", figure, columns=3)
