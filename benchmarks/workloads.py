"""The four workloads that baseline.c implements by hand."""

from reactions import NETWORKS

import evosim

WORKLOADS = {
    "W1": evosim.load("size_refuge", "fig7").with_values(gamma=0.5, x1=18750, x2=0, y=813),
    "W2": evosim.load("social_refuge").with_values(m=0.3, x=2, y=0.5),
    "W3": NETWORKS["W3"].as_model("SIR"),
    "W4": NETWORKS["W4"].as_model("Vilar"),
}

# Replicates that take the exact method a few tenths of a second.
BATCHES = {"W1": 64, "W2": 960, "W3": 8000, "W4": 96}
