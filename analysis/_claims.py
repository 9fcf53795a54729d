"""The published claims, each with what the saved results say and a verdict drawn from them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from _gallery import Saved, at

Claim = tuple[str, str, bool]  # as published, as computed, and whether it holds
Opener = Callable[[str], Saved]


def _one(column: Any) -> float:
    """NaN if a quick run left it out."""
    return float(column.iloc[0]) if len(column) else np.nan


def _points(saved: Saved, diagram: str, kind: str) -> pd.Series:
    return at(saved.table(f"{diagram}_points"), kind=kind)["value"]


def _has_cycle(saved: Saved, diagram: str, value: float) -> bool:
    values = at(saved.table(f"{diagram}_cycles"), stability="stable")["value"]
    return bool(values.min() <= value <= values.max())


def zhang(results: Opener) -> Iterator[Claim]:
    slower = at(results("zhang_invasion").table("mutant"), ratio=0.93, gamma=0)["growth_rate"]
    yield (
        "Fig. 1: a mutant invades below its curve",
        f"not if it is the slower: at r2/r1 = 0.93 and γ = 0 it grows at {slower.max():.3f}",
        slower.max() > 0,
    )
    yield (
        "a shared refuge (γ = 0) favours better protection",
        f"that mutant grows at {slower.iloc[0]:.3f} with θ2 = 0, and {slower.iloc[1]:.3f} with 1",
        slower.iloc[1] > slower.iloc[0] + 1e-9,
    )
    ends = results("zhang_series").table("long_run")
    for figure, text, coexist in (
        ("fig2", "Fig. 2: the mutant replaces the resident", False),
        ("fig4", "Fig. 4: the two prey coexist", True),
    ):
        for mu, how in ((0.0125, "with the mutant flux"), (0, "from one mutant")):
            left = at(ends, figure=figure, mu=mu)["x1"]
            counts = ", ".join(f"{count:.0f}" for count in left)
            yield (
                f"{text}, {how}",
                f"residents left at γ = 0, 0.5, 1: {counts}",
                bool(((left >= 1) == coexist).all()),
            )
    saved = results("zhang_hopf")
    three = saved.table("gamma_equilibria").query("x1 > 10 and x2 > 10 and y > 10")["stability"]
    yield (
        "without the flux, all three can coexist stably",
        f"their equilibrium is a {' or '.join(three.unique())} between its two ends",
        bool((three == "stable").any()),
    )
    kinds = ", ".join(
        f"{p.kind} at {p.value:.6f}" for p in saved.table("gamma_points").itertuples()
    )
    yield "Fig. 8: a Hopf point at γ = 0.5013", kinds, len(_points(saved, "gamma", "hopf")) > 0
    cycles = len(saved.table("gamma_cycles"))
    found = f"{'a cycle' if cycles else 'no cycle'} found for γ from 0.4 to 0.6"
    yield "Fig. 9: a stable cycle", found, cycles > 0


def almanza(results: Opener) -> Iterator[Claim]:
    saved = results("area_compensation")
    halved = at(saved.table("compensation"), phi=0.5).set_index("kind")
    needed = ", ".join(f"{kind} {value:.4g}" for kind, value in halved["value"].items())
    yield "a refuge can make up for lost area", needed, bool(np.allclose(halved["Y"], 30))
    beta = halved["value"]["proportional"]
    yield "the proportional refuge needs β = 0.286", f"{beta:.4g}", abs(beta - 0.286) < 1e-3
    printed = {"constant": (40, 26), "proportional": (70, -115), "saturating": (0.19, 0.035)}
    for kind, (prey, predators) in printed.items():
        state = halved["X"][kind], halved["Y"][kind]
        yield (
            f"the {kind} refuge then gives (X, Y) = ({prey:g}, {predators:g})",
            f"({state[0]:.4g}, {state[1]:.4g})",
            bool(np.allclose(state, (prey, predators), rtol=0.01)),
        )
    inside = saved.table("saturating_equilibria").query("Y > 0.001")["stability"]
    yield (
        "the saturating refuge can give an unstable focus or a cycle",
        f"{' or '.join(inside.unique())} for every α at which predators live",
        bool((inside != "stable").any()),
    )


def pal(results: Opener) -> Iterator[Claim]:
    saved, series = results("pal_diagrams"), results("pal_series")
    for figure, text, cycles_above in (
        ("fig3", "Fig. 3: cooperation destabilises", True),
        ("fig8", "Fig. 8: cooperation starts a cycle", True),
        ("fig10", "Fig. 10: competition stabilises", False),
        ("fig11", "Fig. 11: competition ends a cycle", False),
    ):
        hopf = _one(_points(saved, figure, "hopf"))
        stable = saved.table(f"{figure}_equilibria").query("y > 0 and stability == 'stable'")
        holds = hopf > 0 and (stable["value"].mean() < hopf) == cycles_above
        yield text, f"a Hopf point at {'θ' if cycles_above else 'α'} = {hopf:.6f}", holds
    crossings = len(_points(saved, "fig3", "transcritical"))
    yield "Fig. 3: a transcritical point for θ below 0.04", f"{crossings or 'none'}", crossings > 0
    growth = series.table("stability").set_index("figure")["growth"]
    for figure, text, signs in (
        ("fig4", "Fig. 4: a cycle at m = 0, rest at m = 0.3", [1, -1]),
        ("fig5", "Fig. 5: rest at θ = 0, a cycle at θ = 0.005, with the text's m = 0.3", [-1, 1]),
        ("fig12", "Fig. 12: rest at α = 0.001 and 0.01", [-1, -1]),
    ):
        rates = growth[[f"{figure}a", f"{figure}b"]].to_numpy()
        computed = f"oscillations change at the rates {rates[0]:+.5f} and {rates[1]:+.5f}"
        yield text, computed, list(np.sign(rates)) == signs
    cells = results("pal_regimes").table("fig9_m")
    regime = cells["regime"][np.hypot(cells["theta"] / 0.02 - 0.25, cells["m"] - 0.5).argmin()]
    steady = "a stable equilibrium" if regime == "coexistence" else regime
    yield "Fig. 5: that cycle with the caption's m = 0.5", steady, regime == "cycling"
    ode = series.table("escape")
    yield (
        "Theorem 1: solutions are always bounded",
        f"at θ = 0.04 prey blow up near t = {ode.dropna()['time'].max():.0f}",
        bool(ode["x"].notna().all()),
    )
    alone = saved.table("fig10_equilibria").query("x > 0 and y == 0 and stability == 'stable'")
    threshold = _one(_points(saved, "fig10", "transcritical"))
    below = alone["value"].mean() < threshold
    yield (
        "Theorem 4: prey alone are stable below a threshold in α",
        f"stable {'below' if below else 'above'} α = {threshold:.4f}",
        below,
    )


def krivan(results: Opener) -> Iterator[Claim]:
    saved = results("krivan_fixed_refuge")
    hopf, printed = _one(_points(saved, "fig1d", "hopf")), 0.3 * 0.8**2 / (0.5 - 0.3 * 0.8) ** 2
    yield (
        f"Fig. 1: rest above R_c = hm²/(λ(e − hm)²) = {printed:.4f}",
        f"a Hopf point at {hopf:.4f}",
        abs(hopf - printed) < 1e-4,
    )
    least = saved.table("small_refuge").iloc[-1]
    yield (
        "Fig. 1D: the cycle is lost near R_c = 0.5",
        f"it exists at {least['R_c']:g}, where prey reach {least['R_max']:.2g}",
        least["R_c"] >= 0.5,
    )
    saved = results("krivan_best_response")
    widths = [np.ptp(saved.table(f"fig3{panel}_ode")["C"]) for panel in "aceg"]
    yield (
        "Fig. 3E–H: the cycle grows with k, with the caption's r2 = −0.1",
        f"C spans {widths[0]:.2f}, then {widths[1]:.2f}; with r2 = +0.1, {widths[2]:.2f}, then "
        f"{widths[3]:.1f}",
        widths[1] > widths[0],
    )
    folds = [_one(_points(saved, figure, "cycle fold")) for figure in ("fig4a", "fig4b")]
    computed = f"folds at k = {folds[0]:.4f} (r2 = −0.1) and {folds[1]:.4f} (r2 = 0.1)"
    yield "Fig. 4: no cycle at small k", computed, bool(np.isfinite(folds).all())
    fast = pd.concat(saved.table(f"{figure}_fast") for figure in ("fig4a", "fig4b"))
    yield (
        "Fig. 4: no cycle at large k",
        "still stable as far as followed: k = {:g} and {:g}".format(*fast["k"]),
        not (fast["period"] > 0).any(),
    )
    saved = results("krivan_diet_choice")
    folds = list(_points(saved, "fig5c", "cycle fold"))
    yield (
        "Fig. 5A, B: stable cycles at e_a = 0.3 and 0.35",
        f"cycles exist for e_a from {' to '.join(f'{fold:.4f}' for fold in folds)}",
        _has_cycle(saved, "fig5c", 0.3) and _has_cycle(saved, "fig5c", 0.35),
    )
    ends = saved.table("rest")["C"]
    yield (
        "Fig. 5: an asymptotically stable equilibrium at e_a = 0.32",
        f"two starts come to rest apart, at C = {ends[0]:.4f} and {ends[1]:.4f}",
        abs(ends[0] - ends[1]) < 1e-3,
    )
    saved = results("krivan_switching")
    turn, end = _one(_points(saved, "fig6c", "threshold")), saved.table("fig6b_ode").iloc[-1]
    yield (
        "Fig. 6: a cycle at R_a = 0.3, rest at R_a = 1",
        f"with our e = 0.5, the cycle ends at {turn:.4f}; rest is at C = {end['C']:.4f}",
        _has_cycle(saved, "fig6c", 0.3) and turn < 1,
    )


PAPERS = {"Zhang": zhang, "Almanza-Vasquez": almanza, "Pal": pal, "Křivan": krivan}
