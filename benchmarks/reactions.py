"""The workloads as reactions, for other simulators. Constants are folded, which favours those."""

from typing import NamedTuple

import evosim


class Reaction(NamedTuple):
    reactants: list[str]
    products: list[str]
    rate: float | str  # a mass-action constant, or a whole formula


class Network(NamedTuple):
    initial: dict[str, int]
    reactions: list[Reaction]
    t_end: float

    def as_model(self, name: str = "model") -> evosim.Model:
        events = {
            f"reaction{index}": {
                "rate": rate if isinstance(rate, str) else "*".join([repr(rate), *reactants]),
                "change": {k: products.count(k) - reactants.count(k) for k in reactants + products},
            }
            for index, (reactants, products, rate) in enumerate(self.reactions, start=1)
        }
        document = {"t_end": self.t_end, "populations": self.initial, "events": events}
        return evosim.Model.from_dict(document, name=name)


def _reactions(*schemes: tuple[str, float | str]) -> list[Reaction]:
    sides = ((scheme.partition("->"), rate) for scheme, rate in schemes)
    return [Reaction(left.split(), right.split(), rate) for (left, _, right), rate in sides]


def _size_refuge() -> list[Reaction]:
    r1, r2, open1, open2 = 1.602, 0.93 * 1.602, 1 - 0.2, 1 - 0.3117
    p, q, delta, capacity, gamma = 0.002, 0.01, 0.3, 1e5, 0.5
    exposed = f"({open1:.12g}*x1+{open2:.12g}*x2)"
    shared = f"{p * (1 - gamma):.12g}*{exposed}/(x1+x2)"
    return _reactions(
        ("x1 -> x1 x1", r1),
        ("x2 -> x2 x2", r2),
        ("x1 ->", f"{r1 / capacity:.12g}*x1*(x1+x2)"),
        ("x2 ->", f"{r2 / capacity:.12g}*x2*(x1+x2)"),
        ("x1 y -> y", f"({p * gamma * open1:.12g}+{shared})*x1*y"),
        ("x2 y -> y", f"({p * gamma * open2:.12g}+{shared})*x2*y"),
        ("y -> y y", f"{q * p:.12g}*{exposed}*y"),
        ("y ->", delta),
        ("-> x2", "0.0125*(x1+x2)"),
    )


_HOLLING = _reactions(
    ("X -> X X", 0.1),
    ("X ->", "0.000025*X*X"),
    ("X Y -> Y", "0.21*X*Y/(1000.0+0.35*X)"),
    ("X Y -> X Y Y", "0.1575*X*Y/(1000.0+0.35*X)"),
    ("Y ->", 0.1),
)
_SIR = _reactions(("S I -> I I", 1e-5), ("I -> R", 0.01))
# The circadian oscillator of Vilar et al. (2002).
_VILAR = _reactions(
    ("Da A -> Dpa", 1), ("Dr A -> Dpr", 1), ("Dpa -> Da A", 50), ("Dpr -> Dr A", 100),
    ("Da -> Da Ma", 50), ("Dr -> Dr Mr", 0.01), ("Dpa -> Dpa Ma", 500), ("Dpr -> Dpr Mr", 50),
    ("Ma -> Ma A", 50), ("Mr -> Mr R", 5), ("A R -> C", 2), ("C -> R", 1),
    ("Ma ->", 10), ("Mr ->", 0.5), ("A ->", 1), ("R ->", 0.2),
)  # fmt: skip
_VILAR_START = {"Da": 1, "Dr": 1} | dict.fromkeys(["Dpa", "Dpr", "Ma", "Mr", "A", "R", "C"], 0)

NETWORKS = {
    "W1": Network({"x1": 18750, "x2": 0, "y": 813}, _size_refuge(), 50),
    "W2": Network({"X": 2000, "Y": 500}, _HOLLING, 500),
    "W3": Network({"S": 9999, "I": 1, "R": 0}, _SIR, 250),
    "W4": Network(_VILAR_START, _VILAR, 200),
}
