"""Use each dependency once in an installed evosim, beyond what `evosim compare` does."""

from distributed import Client, LocalCluster

import evosim

model = evosim.load("size_refuge")
options = {"t_end": 1, "replicates": 4, "seed": 1}
runs = evosim.simulate(model, progress=True, **options)
runs.save("runs.parquet")
assert evosim.read("runs.parquet").to_frame().equals(runs.to_frame())

leaped = evosim.simulate(model, size=1000, method="tau", **options)
limit = evosim.ode(model, 1)["x1"].iloc[-1]
assert abs(leaped.to_frame()["x1"].iloc[-1] / limit - 1) < 0.02

design = {"size": [model.size, 2 * model.size]}
swept = evosim.sweep(model, design, out="sweep", **options)
assert swept.runs(size=model.size).summary().equals(runs.summary())
assert evosim.read_sweep("sweep").extinction().equals(swept.extinction())
swept.plot().savefig("sweep.png")

with (
    LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster,
    Client(cluster) as client,
):
    remote = evosim.sweep(model, design, paths=False, executor=client, **options)
assert remote.outcomes().equals(swept.outcomes())

model.to_sbml("model.xml")
assert len(evosim.load("model.xml").populations) == len(model.populations)

evolved = evosim.simulate(evosim.load("evolving_refuge"), **options)
assert evolved.tree_sequence().num_samples > 0
evolved.plot_muller().savefig("muller.png")
