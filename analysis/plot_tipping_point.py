"""Evolved protection against specificity, and the fate of the predator."""

from _gallery import BLUE, COLOURS, at, draw_band, draw_ends, draw_share, panels, saved_for

saved = saved_for(__file__, __doc__)
figure, (series, trait, predator) = panels(1, 3, height=2.8)
sweep, strategies = saved.sweep("runs"), saved.table("strategies")
summary = at(sweep.summary(), variable="mean_theta")
for gamma, colour in zip((0.4, 0.55, 0.8), COLOURS[1:], strict=False):
    draw_band(series, at(summary, gamma=gamma), colour, f"γ = {gamma}")
series.set(xlabel="time", ylabel="mean protection θ", ylim=(0, 1))
for kind, style in (("ESS", "k-"), ("repeller", "k:")):
    trait.plot("gamma", "theta", style, data=at(strategies, kind=kind), label=kind)
trait.axhline(0.85, color="0.6", linewidth=0.8, label="predators starve above")
draw_ends(trait, sweep, "mean_theta")
trait.set(xlabel="γ", ylabel="protection θ", ylim=(0, 1))
draw_share(predator, at(sweep.extinction(), population="y"), "gamma", BLUE, "")
predator.set(xlabel="γ", ylabel=f"predators lost by t = {sweep.times[-1]:g}")
saved.write("tipping_point", figure, columns=4)
