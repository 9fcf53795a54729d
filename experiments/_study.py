"""What the experiments share: their options, and where their results go."""

import argparse
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

import evosim

Amount = TypeVar("Amount")


class Study:
    def __init__(self, script: str, question: str | None) -> None:
        parser = argparse.ArgumentParser(description=question)
        parser.add_argument("--quick", action="store_true", help="a rough run, kept apart")
        parser.add_argument("--results", type=Path, default=Path("results"), metavar="FOLDER")
        options = parser.parse_args()
        self.quick: bool = options.quick
        self.folder: Path = options.results / ("quick" if self.quick else "") / Path(script).stem
        self.folder.mkdir(parents=True, exist_ok=True)
        # Escape is an outcome here, and the figures show it.
        warnings.filterwarnings("ignore", ".*escape", evosim.EvosimWarning)

    def scaled(self, full: Amount, quick: Amount) -> Amount:
        return quick if self.quick else full

    def save(self, name: str, table: pd.DataFrame) -> None:
        table.to_csv(self.folder / f"{name}.csv", index=False)

    def sweep(
        self, name: str, model: evosim.Model, design: Any, replicates: int, **options: Any
    ) -> evosim.Sweep:
        result = evosim.sweep(
            model,
            design,
            replicates=min(replicates, 4) if self.quick else replicates,
            seed=1,
            independent=True,
            out=self.folder / name,
            **options,
        )
        print(f"{self.folder / name}: {repr(result).strip('<>')}")
        return result

    def series(
        self, name: str, model: evosim.Model, design: Any, replicates: int = 200, **options: Any
    ) -> None:
        """An ensemble at each point, and the ODE beside it."""
        options.setdefault("points", self.scaled(401, 41))
        result = self.sweep(name, model, design, replicates, **options)
        points: Any = result.points.drop(columns="replicates").to_dict("index")
        self.save(f"{name}_ode", pd.concat(solved(model, p, result.times) for p in points.values()))

    def diagram(self, name: str, diagram: evosim.Bifurcations) -> None:
        for table in ("points", "equilibria", "cycles"):
            self.save(f"{name}_{table}", getattr(diagram, table))
        print(f"{self.folder / name}: {repr(diagram).strip('<>')}")


def uncapped_cycle(name: str, scenario: str, **values: float) -> dict[str, float]:
    """The ODE's cycle, where it may pass the ceiling of the built-in model."""
    document = tomllib.loads(evosim.load(name).source) | {"ceiling": 1e30}
    model = evosim.Model.from_dict(document, scenario=scenario).with_values(**values)
    cycle = evosim.limit_cycle(model)
    return values | {"period": cycle.period, "R_max": cycle.maximum["R"]}


def solved(model: evosim.Model, values: Mapping[str, float], times: Any) -> pd.DataFrame:
    return evosim.ode(model.with_values(**values), times=times).assign(**values)
