"""Statistics over replicates."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from evosim.model.evaluate import Floats


def summarise(times: Floats, variables: Mapping[str, Floats]) -> pd.DataFrame:
    """A row per time and variable, from arrays of replicates by times. NaNs are left out."""
    statistics = [_statistics(values) for values in variables.values()]
    columns = {key: np.stack([s[key] for s in statistics], axis=1).ravel() for key in statistics[0]}
    return pd.DataFrame(
        {
            "time": np.repeat(times, len(variables)),
            "variable": list(variables) * len(times),
            **columns,
        }
    )


def _statistics(values: Floats) -> dict[str, Floats]:
    values = np.ascontiguousarray(values.T)
    n = (~np.isnan(values)).sum(axis=1)
    quantile = np.quantile if (n == values.shape[1]).all() else np.nanquantile
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # too few values give NaN, as they should
        q05, q50, q95 = quantile(values, [0.05, 0.5, 0.95], axis=1)
        # About the median, so that identical values give exactly their value and an sd of 0.
        centre = np.where(np.isfinite(q50), q50, 0.0)
        centred = values - centre[:, np.newaxis]
        sd = np.nanstd(centred, axis=1, ddof=1)
        return {
            "n": n,
            "mean": centre + np.nanmean(centred, axis=1),
            "sd": sd,
            "sem": sd / np.sqrt(n),
            "q05": q05,
            "q50": q50,
            "q95": q95,
            "extinct": (values == 0).sum(axis=1) / n,
        }
