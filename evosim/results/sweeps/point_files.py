"""One point's files in a sweep's folder. Their names say which replicates they hold."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from evosim._files import replacing
from evosim.errors import StorageError
from evosim.model.evaluate import Floats
from evosim.results.storage import frame_columns, reading
from evosim.results.summary import QUANTILES
from evosim.results.sweeps import parts
from evosim.results.sweeps.experiment import Experiment, Point
from evosim.results.sweeps.parts import PATHS, SUMMARY, TALLY
from evosim.results.sweeps.tally import (
    Tally,
    merged,
    summary_of,
    tally_columns,
    tally_from,
    tally_of,
)

SUMMARY_COLUMNS = ["time", "variable", "n", "mean", "sd", "sem", *QUANTILES, "extinct", "q_error"]
_QUICKLY = {
    "use_dictionary": False,
    "use_byte_stream_split": ["low.list.element", "high.list.element"],
}
_REPAIR = "run the sweep again to replace it"


@dataclass(frozen=True, eq=False)
class PointFiles:
    root: Path
    experiment: Experiment
    index: int
    point: Point

    def path(self, table: str, span: range) -> Path:
        return self._folder(table) / f"{span.start:010d}-{span.stop:010d}.parquet"

    def spans(self, table: str) -> list[range]:
        with suppress(FileNotFoundError):
            names = sorted(path.name for path in self._folder(table).iterdir())
            found = (re.fullmatch(r"(\d{10})-(\d{10})\.parquet", name) for name in names)
            return [range(int(match[1]), int(match[2])) for match in found if match]
        return []

    def write(self, table: str, span: range, content: bytes) -> None:
        with replacing(self.path(table, span)) as scratch:
            scratch.write_bytes(content)

    def batches(
        self, table: str, replicates: int, columns: list[str] | None = None
    ) -> Iterator[Any]:
        """The rows of the first replicates, a file at a time."""
        reached = 0
        for span in self.spans(table):
            if span.start != reached or reached >= replicates:
                break
            with self._reading(self.path(table, span)) as (file, _):
                rows = file.read(columns, use_threads=False)
            reached = min(span.stop, replicates)
            yield rows.slice(0, len(rows) // len(span) * (reached - span.start))
        if reached < replicates:
            raise StorageError(
                f"replicate {reached} is missing from {self._folder(table)}; {_REPAIR}."
            )

    def table(self, table: str, replicates: int) -> Any:
        """Batches of an earlier format lack some columns, which are null in their rows."""
        return pa.concat_tables(self.batches(table, replicates), promote_options="default")

    def versions(self) -> dict[str, str]:
        """Those that made the first batch."""
        with self._reading(self.path(PATHS, self.spans(PATHS)[0])) as (_, record):
            return dict(record["versions"])

    def completed(self) -> int:
        """The size of the largest ensemble that was finished here."""
        return max(map(len, self.spans(SUMMARY)), default=0)

    def summary(self, replicates: int) -> Any:
        """As an Arrow table: the saved one, if it is of this many replicates."""
        if range(replicates) not in self.spans(SUMMARY):
            return pa.table(frame_columns(self.computed_summary(replicates)))
        with self._reading(self.path(SUMMARY, range(replicates))) as (file, _):
            return file.read(SUMMARY_COLUMNS, use_threads=False)

    def computed_summary(self, replicates: int) -> pd.DataFrame:
        experiment, tally = self.experiment, None
        if not experiment.keeps_paths:
            tally, spans = self.read_tally(replicates)
            if spans != [range(replicates)]:
                raise StorageError(f"{self.path(TALLY, range(replicates))} is unfinished.")
        elif replicates * experiment.cells <= parts.EXACT_VALUES:
            whole = pa.concat_tables(self._path_batches(replicates), promote_options="default")
            return parts.exact_summary(experiment.times, self._paths(whole))
        else:
            for batch in self._path_batches(replicates):
                tally = merged(tally, tally_of(self._paths(batch)))
        assert tally is not None
        return self.summarised(tally)

    def summarised(self, tally: Tally) -> pd.DataFrame:
        return summary_of(tally, self.experiment.times, self.experiment.model._definition.variables)

    def write_summary(self, replicates: int, summary: pd.DataFrame) -> None:
        content = parts.encoded(self.point, frame_columns(summary), {"replicates": replicates})
        self.write(SUMMARY, range(replicates), content)

    def drop_older_summaries(self) -> None:
        for span in self.spans(SUMMARY)[:-1]:
            self.path(SUMMARY, span).unlink()

    def tallied(self, replicates: int) -> list[range]:
        """The replicates so far in the tally that is on its way to this many."""
        with self._reading(self.path(TALLY, range(replicates))) as (_, record):
            return [range(*ends) for ends in record["spans"]]

    def read_tally(self, replicates: int) -> tuple[Tally, list[range]]:
        with self._reading(self.path(TALLY, range(replicates))) as (file, _):
            return tally_from(file.read(use_threads=False)), self.tallied(replicates)

    def write_tally(self, replicates: int, tally: Tally, spans: list[range]) -> None:
        record = {"spans": [[span.start, span.stop] for span in spans]}
        self.write(
            TALLY, range(replicates), parts.encoded({}, tally_columns(tally), record, **_QUICKLY)
        )

    def discard_unfinished(self) -> None:
        """After a failure, since the batches that happened to succeed are no fair sample."""
        kept = self.completed()
        for table in [*parts.batched_tables(self.experiment), TALLY]:
            for span in self.spans(table):
                if (span.stop > kept) if table == TALLY else (span.start >= kept):
                    self.path(table, span).unlink()

    def _folder(self, table: str) -> Path:
        """Parquet readers skip folders that begin with an underscore, so they see one table."""
        on_top = table == (PATHS if self.experiment.keeps_paths else parts.OUTCOMES)
        return self.root / ("" if on_top else f"_{table}") / f"point-{self.index:07d}"

    def _reading(self, path: Path) -> AbstractContextManager[tuple[Any, dict[str, Any]]]:
        return reading(path, f"is damaged; delete it, and {_REPAIR}")

    def _path_batches(self, replicates: int) -> Iterator[Any]:
        return self.batches(PATHS, replicates, list(self.experiment.model._definition.variables))

    def _paths(self, table: Any) -> dict[str, Floats]:
        names, points = self.experiment.model._definition.variables, len(self.experiment.times)
        return {name: table[name].to_numpy().reshape(-1, points) for name in names}
