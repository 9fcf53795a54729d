"""The four workloads that baseline.c implements by hand."""

import evosim

_SIR = {
    "t_end": 250,
    "populations": {"S": 9999, "I": 1, "R": 0},
    "events": {
        "infection": {"rate": "1e-5*S*I", "change": {"S": -1, "I": 1}},
        "recovery": {"rate": "0.01*I", "change": {"I": -1, "R": 1}},
    },
}

# The circadian oscillator of Vilar et al. (2002): rate, then change.
_VILAR_EVENTS = [
    ("Da*A", {"Da": -1, "A": -1, "Dpa": 1}),
    ("Dr*A", {"Dr": -1, "A": -1, "Dpr": 1}),
    ("50*Dpa", {"Dpa": -1, "Da": 1, "A": 1}),
    ("100*Dpr", {"Dpr": -1, "Dr": 1, "A": 1}),
    ("50*Da", {"Ma": 1}),
    ("0.01*Dr", {"Mr": 1}),
    ("500*Dpa", {"Ma": 1}),
    ("50*Dpr", {"Mr": 1}),
    ("50*Ma", {"A": 1}),
    ("5*Mr", {"R": 1}),
    ("2*A*R", {"A": -1, "R": -1, "C": 1}),
    ("C", {"C": -1, "R": 1}),
    ("10*Ma", {"Ma": -1}),
    ("0.5*Mr", {"Mr": -1}),
    ("A", {"A": -1}),
    ("0.2*R", {"R": -1}),
]
_VILAR = {
    "t_end": 200,
    "populations": {"Da": 1, "Dr": 1} | dict.fromkeys(["Dpa", "Dpr", "Ma", "Mr", "A", "R", "C"], 0),
    "events": {
        f"reaction{index}": {"rate": rate, "change": change}
        for index, (rate, change) in enumerate(_VILAR_EVENTS, start=1)
    },
}

WORKLOADS = {
    "W1": evosim.load("size_refuge", "fig7").with_values(gamma=0.5, x1=18750, x2=0, y=813),
    "W2": evosim.load("social_refuge").with_values(m=0.3, x=2, y=0.5),
    "W3": evosim.Model.from_dict(_SIR, name="SIR"),
    "W4": evosim.Model.from_dict(_VILAR, name="Vilar"),
}
