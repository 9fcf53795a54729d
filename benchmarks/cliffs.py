"""Time models that are one step away from the workloads, each beside its plain version."""

import tomllib
import warnings
from typing import Any

import numpy as np
from racing import chosen_workloads, evosim_contender, race
from workloads import BATCHES, WORKLOADS

import evosim

SEASON = "0.1*(1 + 0.3*sin(t/5))"
DEATHS = {
    "polynomial": "x*(1 + crowd/K)/2",
    "exp": "x*exp(crowd/K - 1)",
    "log": "x*log(1.7 + crowd/K)",
    "sin": "x*(1 + sin((crowd/K - 1)/2))",  # so long a wave that no run passes its crest
    "tanh": "x*(1 + tanh(crowd/K - 1))",
    "real power": "x*(crowd/K)^0.7",
}


def w2_with(growth: str = "r", **more: Any) -> evosim.Model:
    w2 = WORKLOADS["W2"]
    document = tomllib.loads(w2.source) | more
    document["events"]["prey_birth"]["rate"] = f"({growth} + theta*x)*x"
    document["events"]["crowding"]["rate"] = f"({growth}/k + alpha)*x^2"
    return evosim.Model.from_dict(document).with_values(**w2.parameters, **w2.populations)


def in_time() -> None:
    days = np.arange(501.0)
    series = {
        "growth": {"times": days.tolist(), "values": (0.1 + 0.03 * np.sin(days / 5)).tolist()}
    }
    models = {
        "plain": WORKLOADS["W2"],
        "until": w2_with(until="y == 0"),
        "a cull": w2_with(interventions=[{"every": 50, "set": {"y": "0.9*y"}}]),
        "a season": w2_with(SEASON),
        "a series": w2_with("growth", series=series),
    }
    contenders = {name: evosim_contender(model, BATCHES["W2"]) for name, model in models.items()}
    race("W2 with time or interventions", contenders)


def crowded(death: str, *, has_rival: bool) -> evosim.Model:
    """About ten individuals, which is too few for blocks."""
    populations = {"x": 8}
    events = {
        "birth": {"rate": "1 + x", "change": {"x": 1}},
        "death": {"rate": death, "change": {"x": -1}},
    }
    if has_rival:
        populations["y"] = 1
        events["arrival"] = {"rate": "1", "change": {"y": 1}}
        events["departure"] = {"rate": "y", "change": {"y": -1}}
    values = {"parameters": {"K": 8}, "derived": {"crowd": " + ".join(populations)}}
    return evosim.Model.from_dict(values | {"populations": populations, "events": events})


def with_functions() -> None:
    """Only functions of one population are kept in tables."""
    for title, has_rival in (("one population", False), ("two populations", True)):
        contenders = {
            name: evosim_contender(crowded(death, has_rival=has_rival), 320, t_end=2000)
            for name, death in DEATHS.items()
        }
        race(f"A death rate in {title}, at small counts", contenders)


def leaping() -> None:
    """From counts that are too small for leaps, or slide along a threshold, to large ones."""
    for name, size, replicates in (
        ("social_refuge", 50, 3200),
        ("prey_switching", None, 640),
        ("best_response", 100, 640),
        ("best_response", 1000, 192),
        ("diet_choice", None, 96),
        ("social_refuge", 1000, 960),
        ("social_refuge", 100_000, 32),
    ):
        model = evosim.load(name)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* replicates escaped")
            methods = {
                method: evosim_contender(model, replicates, size=size, method=method)
                for method in ("exact", "tau")
            }
            race(f"{name} at size {size or model.size:,g}", methods)


RACES = {"time": in_time, "functions": with_functions, "leaping": leaping}

if __name__ == "__main__":
    for name in chosen_workloads(list(RACES), __doc__):
        RACES[name]()
