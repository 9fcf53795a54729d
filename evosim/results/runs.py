"""Runs: an ensemble of replicates, and the tables made from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evosim._files import PathLike
from evosim.model.evaluate import Floats, variables
from evosim.model.model import Model, label
from evosim.results.ensemble import STATUSES, Ensemble
from evosim.results.provenance import Method, model_record
from evosim.results.summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """What `evosim.simulate` and `evosim.read` return.

    Attributes:
        model: the model, with the values that were used.
        size: individuals per unit of density.
        seed: the seed that was used, whether given or drawn.
    """

    model: Model
    _times: Floats
    size: float
    seed: int
    _method: Method
    _versions: dict[str, str]
    _ensemble: Ensemble

    @property
    def times(self) -> Floats:
        """The recorded times."""
        return self._times.copy()

    @property
    def replicates(self) -> int:
        return len(self._ensemble.status)

    @property
    def method(self) -> str:
        """Either "exact" or "tau"."""
        return self._method.name

    @property
    def provenance(self) -> dict[str, Any]:
        """The model's text and values, the options, and the versions that made these runs."""
        return {
            **model_record(self.model),
            "size": self.size,
            "replicates": self.replicates,
            "seed": self.seed,
            "method": self._method.name,
            "tolerance": self._method.tolerance,
            "dt": self._method.dt,
            "versions": dict(self._versions),
        }

    def to_frame(self, *, counts: bool = False) -> pd.DataFrame:
        """A row per replicate and time, with a column per population and derived value.

        With `counts`, populations are numbers of individuals (pandas' Int64 if a replicate
        escaped, to hold the missing ones). Derived values stay in the model's units.
        """
        columns: dict[str, Any] = {
            "replicate": np.repeat(np.arange(self.replicates), len(self._times)),
            "time": np.tile(self._times, self.replicates),
            **{name: values.ravel() for name, values in self._variables().items()},
        }
        if counts:
            dtype: Any = "Int64" if self._ensemble.status.any() else "int64"
            for index, name in enumerate(self.model.populations):
                columns[name] = pd.Series(self._ensemble.counts[..., index].ravel()).astype(dtype)
        return pd.DataFrame(columns, copy=False)

    def summary(self) -> pd.DataFrame:
        """Per time and variable: n, mean, sd, sem, q05, q50, q95 and extinct (the share at zero).

        `n` is the number of replicates with a value there: not escaped, and not undefined.
        """
        return summarise(self._times, self._variables())

    def outcomes(self) -> pd.DataFrame:
        """Per replicate: status, events, end_time and each extinction_time_<population>.

        An extinction time is when the population last reached zero: NaN if it is alive at the end,
        and 0 if it was never there.
        """
        ensemble = self._ensemble
        extinctions = zip(self.model.populations, ensemble.extinction_time.T, strict=True)
        return pd.DataFrame(
            {
                "replicate": np.arange(self.replicates),
                "status": np.array(STATUSES, dtype=object)[ensemble.status],
                "events": ensemble.fired.sum(axis=1),
                "end_time": ensemble.end_time,
                **{f"extinction_time_{name}": times for name, times in extinctions},
            }
        )

    def event_counts(self) -> pd.DataFrame:
        """Per replicate, how often each event fired."""
        fired = zip(self.model.events, self._ensemble.fired.T, strict=True)
        return pd.DataFrame({"replicate": np.arange(self.replicates), **dict(fired)})

    def save(self, path: PathLike) -> None:
        """Write one Parquet file, which `evosim.read` restores and pandas can open."""
        from evosim.results.storage import write_runs

        write_runs(path, self.to_frame(), self.provenance, self.model, self._ensemble)

    def plot(self, variables: Sequence[str] | None = None) -> "Figure":
        """Sample paths, the 5–95% band and the mean of each variable."""
        from evosim.plots.series import plot_runs

        return plot_runs(self, variables)

    def _variables(self) -> dict[str, Floats]:
        return variables(self.model, self._ensemble.counts / self.size, self._times)

    def __repr__(self) -> str:
        escaped = np.count_nonzero(self._ensemble.status)
        return (
            f"<Runs of {label(self.model)}: {self.replicates} replicates"
            f"{f' ({escaped} escaped)' if escaped else ''}, {len(self._times)} times to "
            f"t = {self._times[-1]:g}; {self._method}; size {self.size:g}; seed {self.seed}>"
        )


def read(path: PathLike) -> Runs:
    """Open a file written by `Runs.save` or by `evosim run --out`."""
    from evosim.results.storage import read_runs

    record, model, times, ensemble = read_runs(path)
    method = Method(record["method"], record["tolerance"], record["dt"])
    return Runs(model, times, record["size"], record["seed"], method, record["versions"], ensemble)
