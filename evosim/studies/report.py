"""The plain-words account of a comparison."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from evosim.model.model import label
from evosim.results.runs import Runs

# The chance that sampling noise alone is called a departure, over all times of one variable.
_FALSE_ALARM = 0.01
# A departure must also matter: these are shares of the ODE's value then, and of its peak.
_OF_VALUE, _OF_PEAK = 0.01, 0.001
_FEWEST_RUNS = 10
_REASONS = {
    "near zero": "it is too near zero",
    "threshold": "runs reach a threshold",
    "runs drift apart": "the runs drift too far apart, as when they lose phase",
    "too curved": "it is far from linear over the spread of the runs",
    "intervention": "there is an intervention",
    "genotypes": "the model has genotypes",
    "too long to solve": "it would take long (evosim.noise goes further)",
    "escape": "the ODE escapes",
    "undefined": "a derivative is undefined",
}


def write_report(runs: Runs, table: pd.DataFrame, variables: Sequence[str]) -> str:
    outcomes = runs.outcomes()
    paragraphs = [
        f"{label(runs.model)}: {runs.replicates} runs against the ODE, to t = {runs.times[-1]:g} "
        f"({runs._method}; size {runs.size:g}; seed {runs.seed}).",
        *_escapes(outcomes, table, runs),
    ]
    any_departs = False
    for name in dict.fromkeys([*variables, *runs.model.populations]):
        rows = table[table["variable"] == name].reset_index(drop=True)
        sentences = []
        if name in variables:
            any_departs |= bool(departures(rows).any())
            sentences.append(_about_the_mean(rows))
        if name in runs.model.populations:
            sentences.append(_about_losses(outcomes, name))
        paragraphs.append(f"{_heading(runs, name)}: {' '.join(sentences)}")
    if any_departs:
        causes = (
            "The ODE is the limit of infinite size, and a mean at finite size can truly differ."
        )
        if runs.method == "tau":
            causes += " Leaping adds an error of its own; the exact method has none."
        paragraphs.append(
            f"A departure is a gap beyond sampling error and above {_OF_VALUE:.0%} of the ODE's "
            f"value. {causes} Figures after ± are standard errors."
        )
    return "\n\n".join(textwrap.fill(text, 92, subsequent_indent="  ") for text in paragraphs)


def noise_limit(rows: pd.DataFrame) -> pd.Series:
    """For one variable's rows: the largest gap that sampling error can explain."""
    quantile = stdtrit(np.maximum(rows["n"] - 1, 1), 1 - _FALSE_ALARM / 2 / len(rows))
    limit: pd.Series = rows["sem"] * quantile
    return limit


def departures(rows: pd.DataFrame) -> pd.Series:
    """For one variable's rows: where the gap is both real and large enough to matter."""
    gap, limit = rows["gap"].abs(), rows["ode"].abs()
    matters = (gap > _OF_VALUE * limit) & (gap > _OF_PEAK * limit.max())
    departs: pd.Series = (gap > noise_limit(rows)) & matters & (rows["n"] >= _FEWEST_RUNS)
    return departs


def _heading(runs: Runs, name: str) -> str:
    description = runs.model._definition.descriptions[name]
    return f"{name} ({description})" if description else name


def _escapes(outcomes: pd.DataFrame, table: pd.DataFrame, runs: Runs) -> list[str]:
    notes = []
    escaped = outcomes[outcomes["status"] == "escaped"]
    if len(escaped):
        notes.append(
            f"{len(escaped)} of {len(outcomes)} runs escaped past the ceiling, the first at "
            f"t = {escaped['end_time'].min():.4g}. Later means rest on the other runs alone."
        )
    first = table[table["variable"] == next(iter(runs.model.populations))]
    if first["ode"].isna().any():
        time = first["time"][first["ode"].isna()].min()
        notes.append(f"The ODE has escaped by t = {time:g}, so the comparison ends there.")
    return notes


def _about_the_mean(rows: pd.DataFrame) -> str:
    if not (rows["gap"].notna() & (rows["n"] >= _FEWEST_RUNS)).any():
        return f"Fewer than {_FEWEST_RUNS} runs can be compared, too few to judge the mean."
    departs = departures(rows)
    if not departs.any():
        if not rows["gap"].abs().max():
            return "The mean equals the ODE throughout."
        return f"The mean shows no departure from the ODE. {_largest_gap(_worst(rows))}"
    times = rows["time"][departs]
    when = f"at t = {times.iloc[0]:g} only"
    if len(times) > 1:
        when = (
            f"first at t = {times.iloc[0]:g} and last at t = {times.iloc[-1]:g} "
            f"({len(times)} of {len(rows)} recorded times)"
        )
    worst = _worst(rows[departs])
    return f"The mean departs from the ODE {when}. {_largest_gap(worst)} {_expected(worst, rows)}"


def _worst(rows: pd.DataFrame) -> pd.Series:
    return rows.iloc[int(np.nanargmax(rows["gap"].abs()))]


def _expected(row: pd.Series, rows: pd.DataFrame) -> str:
    """What the finite-size expansion says of the gap in this row, one of `rows`."""
    if not row["note"]:
        return (
            f"Finite size predicts a mean of {_figure(row['predicted_mean'], 4)} there, and an sd "
            f"of {_figure(row['predicted_sd'], 3)} (measured: {_figure(row['sd'], 3)})."
        )
    other = rows["time"][(rows["note"] != row["note"]) & (rows["time"] < row["time"])]
    since = rows["time"][rows["time"] > other.max()].min() if len(other) else rows["time"].min()
    reason = _REASONS.get(row["note"], row["note"].replace(" near zero", " comes near zero"))
    return f"From t = {since:g} the effect of finite size is not predicted: {reason}."


def _largest_gap(row: pd.Series) -> str:
    share = (
        f" ({row['gap'] / abs(row['ode']):+.1%})" if abs(row["gap"]) < 10 * abs(row["ode"]) else ""
    )
    return (
        f"The gap is largest at t = {row['time']:g}: {_figure(row['mean'], 4)} ± "
        f"{_figure(row['sem'], 2)} against {_figure(row['ode'], 4)}{share}."
    )


def _figure(number: float, digits: int) -> str:
    return f"{number:,.0f}" if 10**digits <= abs(number) < 1e9 else f"{number:.{digits}g}"


def _about_losses(outcomes: pd.DataFrame, name: str) -> str:
    times = outcomes[f"extinction_time_{name}"]
    lost, absent = times[times > 0], int((times == 0).sum())
    if absent == len(times):
        return "It was never present."
    sentence = "No run lost it."
    if len(lost):
        percent = 100 * len(lost) / len(times)
        sentence = (
            f"It was lost in {len(lost)} of {len(times)} runs ({percent:.4g}%), "
            f"at a median time of {lost.median():.3g}."
        )
    return f"{sentence} In {absent} it never appeared." if absent else sentence
