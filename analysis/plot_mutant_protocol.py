"""Mutants at a rate, against a coin toss per step."""

from _gallery import BLUE, ODE, ORANGE, at, draw_band, panels, saved_for

saved = saved_for(__file__, __doc__)
figure, (flux, mutants, residents) = panels(1, 3)
series, long_run = saved.sweep("series").summary(), saved.sweep("long_run").summary()
for cap, colour, label in (
    (1e9, BLUE, "rate 0.0125·x_T"),
    (100, ORANGE, "coin toss per Δt = 0.01"),
):
    for axes, variable in ((flux, "flux"), (mutants, "x2")):
        draw_band(axes, at(series, cap=cap, variable=variable), colour, label)
        axes.plot("time", variable, data=at(saved.table("series_ode"), cap=cap), **ODE)
    draw_band(residents, at(long_run, cap=cap, variable="x1", time=1000), colour, label, "gamma")
    residents.plot("gamma", "x1", data=at(saved.table("long_run_ode"), cap=cap, time=1000), **ODE)
flux.set(title="Fig. 7, γ = 0", xlabel="time", ylabel="new mutants per unit of time", xlim=(0, 50))
mutants.set(title="Fig. 7, γ = 0", xlabel="time", ylabel="mutants")
residents.set(title="at t = 1000", xlabel="γ", ylabel="residents")
saved.write("mutant_protocol", figure)
