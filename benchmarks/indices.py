"""How loading and compiling grow with the number of patches. Times are CPU seconds."""

import os
import tempfile
import time
import tomllib

import evosim

DISPERSAL = """
[indices]
patch = {{ size = {patches}, layout = "ring" }}

[{kind}.plant]
over = "patch"
populations = ["x"]
traits = {{ d = [0, 2] }}
founders = [{{ x = 20, d = 0.2 }}]

[derived]
mean_d = "mean(d)"

[[interventions]]
for = "i in patch"
rate = 0.1
set = {{ "x[i]" = 0 }}
"""
EACH, HOP = "i in patch", "i in patch, j in neighbours(i)"
EVENTS = {
    "birth": {"for": EACH, "rate": "0.98*x[i]", "change": {"x[i]": 1}},
    "mutant": {
        "for": EACH,
        "rate": "0.02*x[i]",
        "change": {"x[i]": 1},
        "mutate": {"d": "normal(d, 0.05)"},
    },
    "death": {"for": EACH, "rate": "x[i]*sum(x[i])/20", "change": {"x[i]": -1}},
    "lost": {"for": EACH, "rate": "d*x[i]/2", "change": {"x[i]": -1}},
    "hop": {"for": HOP, "rate": "d*x[i]/4", "change": {"x[i]": -1, "x[j]": 1}},
}


def dispersal(kind: str, patches: int) -> evosim.Model:
    document = tomllib.loads(DISPERSAL.format(kind=kind, patches=patches))
    return evosim.Model.from_dict(document | {"events": EVENTS})


def timed_run(model: evosim.Model, t_end: float) -> tuple[float, int]:
    started = time.process_time()
    runs = evosim.simulate(model, t_end, replicates=1, seed=1, workers=1, progress=False)
    return time.process_time() - started, int(runs.outcomes()["events"].sum())


def main() -> None:
    document = tomllib.loads(evosim.load("refuge_patches").source)
    document["indices"]["patch"]["size"] = [100, 100]
    started = time.process_time()
    events = len(evosim.Model.from_dict(document).events)
    print(f"100 × 100 lattice, {events:,} events: loads in {time.process_time() - started:.1f} s")

    timed_run(dispersal("genotypes", 3), 0.1)  # the driver, which all models share
    with tempfile.TemporaryDirectory() as cache:
        os.environ["EVOSIM_CACHE_DIR"] = cache
        for kind in ("genotypes", "individuals"):
            for patches in (5, 100):
                model = dispersal(kind, patches)
                (first, _), (again, _) = timed_run(model, 0.1), timed_run(model, 0.1)
                print(f"{kind}, {patches} patches: first run {first:.1f} s, later {again:.1f} s")
            seconds, events = timed_run(model, 500)  # in a few patches, the plants soon die out
            print(f"{kind}, {patches} patches: {(seconds - again) / events * 1e9:,.0f} ns an event")


if __name__ == "__main__":
    main()
