"""Individuals with interventions, saving, continuing and sweeps."""

import logging
import multiprocessing
import tomllib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from genotype_models import clones
from helpers import DATA, SIGNIFICANCE, Z_LIMIT, final, sd_gap_error
from individual_models import TABLES, assert_same_tables, pond
from scipy import stats

import evosim
from evosim import EvosimWarning, SimulationError, StorageError, UsageError

RELEASE = {"adult": 40, "z": "uniform(0.2, 0.4)", "g": [0, 1], "east": "t", "age": 0.75}


def run(model, t_end=2, **options):
    options = {"points": 3, "seed": 1, "workers": 1} | options
    return evosim.simulate(
        model, t_end, **({} if "start" in options else {"replicates": 3}) | options
    )


def assert_same_law(first, second):
    noise = np.hypot(stats.sem(first), stats.sem(second))
    assert abs(np.mean(first) - np.mean(second)) <= Z_LIMIT * noise
    noise = sd_gap_error(first, second)
    assert abs(np.std(first) - np.std(second)) <= Z_LIMIT * noise


def after(intervention, **options):
    """The individuals just before t = 1 and at it, in a pond where none is born or dies."""
    model = pond([{"at": 1} | intervention], b=0, d=0, maturity=9)
    options |= {"points": None, "times": [1 - 1e-9, 1], "census": "all", "replicates": 1}
    table = run(model, None, **options).individuals().set_index("individual")
    return table[table["time"] < 1], table[table["time"] == 1]


@pytest.mark.slow
def test_an_intervention_acts_on_each_individual():
    culling = {"adult": "adult*z + young/4", "young": "young/2", "birthdays": "z", "z": "2*z"}
    before, now = after({"set": culling}, size=300)
    fate = now["population"].reindex(before.index)
    young, adults = before["population"] == "young", before["population"] == "adult"
    counts = [
        (fate[young] == "young").sum(),
        (fate[young] == "adult").sum(),
        fate[young].isna().sum(),
    ]
    assert stats.chisquare(counts, [1500, 750, 750]).pvalue > SIGNIFICANCE
    for part in (adults & (before["z"] < 0.5), adults & (before["z"] >= 0.5)):
        assert stats.ttest_1samp(fate[part].notna() - before["z"][part], 0).pvalue > SIGNIFICANCE
    kept = before.loc[now.index]
    assert (now["z"] == np.minimum(2 * kept["z"], 1)).all()
    assert (now["g"] == kept["g"]).all()
    has_birthday = (kept["population"] == "young") & (now["population"] == "adult")
    assert (now["birthdays"] == kept["z"] + has_birthday).all()


@pytest.mark.slow
def test_an_intervention_cannot_copy_individuals():
    with pytest.raises(SimulationError, match=r"one individual into 2 .* use `release`"):
        after({"set": {"adult": "2*adult"}})


@pytest.mark.slow
def test_a_release_adds_founders():
    before, now = after({"release": RELEASE})
    new = now.drop(before.index)
    assert len(new) == new["z"].nunique() == new["north"].nunique() == 40
    assert new["z"].between(0.2, 0.4).all()
    same = {"parent": -1, "mate": -1, "age": 0.75, "east": 1, "g": 0.5, "heterozygous(g)": 1}
    assert new[list(same)].drop_duplicates().to_dict("records") == [same]


@pytest.mark.parametrize("census", [None, [0, 1], "all"])
def test_everything_survives_saving(tmp_path, census):
    runs = run(pond(), census=census)
    runs.save(tmp_path / "runs.parquet")
    restored = evosim.read(tmp_path / "runs.parquet")
    assert_same_tables(runs, restored)
    assert restored.provenance == runs.provenance


def test_runs_without_a_census_or_a_survivor_survive_saving(tmp_path):
    run(pond(), genotypes=False).save(tmp_path / "bare.parquet")
    with pytest.raises(UsageError, match="no census"):
        evosim.read(tmp_path / "bare.parquet").individuals()
    runs = run(pond(b=0, d=100))
    runs.save(tmp_path / "empty.parquet")
    assert runs.individuals().empty
    assert_same_tables(runs, evosim.read(tmp_path / "empty.parquet"))
    assert run(pond(), 3, start=tmp_path / "empty.parquet").individuals().empty


def test_continued_runs_begin_with_the_last_census(tmp_path):
    first = run(pond())
    first.save(tmp_path / "first.parquet")
    later = run(pond(), 3, start=first, census="all")
    assert_same_tables(later, run(pond(), 3, start=tmp_path / "first.parquet", census="all"))
    for name in ("individuals", "allele_frequencies", "genotypes", "diversity"):
        ours, theirs = (
            getattr(runs, name)().query("time == 2").reset_index(drop=True)
            for runs in (first, later)
        )
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-12, obj=name)


def test_deadlines_keep_their_truth():
    runs = run(pond(), 1)  # when a founder of age 0 would just have had its birthday
    for t_end in (1.5, 2.5):
        runs = run(pond(), t_end, start=runs)
        table = runs.individuals()
        assert (table["birthdays"] == (table["age"] >= 1)).all()
    hastened = run(pond(maturity=0), 3, start=runs)
    assert final(runs, "young").all()
    assert not hastened.to_frame()["young"].any()


def test_no_identity_is_used_twice_along_a_chain():
    first = run(pond())
    culled = run(pond(b=0, d=1), 3.5, start=first)
    table = run(pond(b=20, d=0), 3.7, start=culled).individuals()
    newest = table[table["age"] < 0.2].groupby("replicate")["individual"].min()
    born = 30 + first.event_counts()["birth"]
    assert len(newest)
    assert (newest == born[newest.index]).all()


def test_escaped_replicates_stay_ended():
    peaks = run(pond(), points=41, replicates=12).to_frame().groupby("replicate").max()
    usual_peak = peaks[list(pond().populations)].max(axis=1).median()
    with pytest.warns(EvosimWarning, match="escaped"):
        first = run(pond(ceiling=usual_peak), replicates=12)
    with pytest.warns(EvosimWarning, match="escaped"):
        later = run(pond(), 3, start=first)
    escaped = first.outcomes().query("status == 'escaped'")
    assert 0 < len(escaped) < 12
    assert (later.outcomes()["end_time"][escaped.index] == escaped["end_time"]).all()
    assert set(later.individuals()["replicate"]) == set(range(12)) - set(escaped.index)
    assert later.to_frame().set_index("replicate").loc[escaped.index, "mean_age"].isna().all()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({}, {"census": [1]}, "Put their last time in `census`"),
        ({}, {"genotypes": False, "census": [2]}, "genotypes=False"),
        ({"count": 69}, {}, "the same populations, traits, states, loci"),
        ({"extent": 5}, {}, r"some east in `start` is outside the model's \[0, 5\]"),
    ],
)
def test_runs_that_cannot_go_on_are_refused(model, options, message):
    with pytest.raises(UsageError, match=message):
        run(pond(**model), 3, start=run(pond(), **options))


@pytest.mark.slow
def test_continued_runs_have_the_law_of_unbroken_ones(tmp_path):
    model = pond([{"at": [1.5, 2], "set": {"young": "young/2"}}, {"at": 1, "release": RELEASE}])
    whole = run(model, 3, replicates=300)
    first = run(model, 1.5, replicates=300, seed=2)
    first.save(tmp_path / "first.parquet")
    later = run(model, 3, start=tmp_path / "first.parquet", seed=2)
    for name in ("young", "adult", "dead", "cells", "mean_age", "mean_g"):
        assert_same_law(final(whole, name), final(later, name))
    for name in model.events:
        in_parts = first.event_counts()[name] + later.event_counts()[name]
        assert_same_law(whole.event_counts()[name], in_parts)


@pytest.mark.slow
def test_conditions_and_populations_are_matched_in_a_model_that_is_written_otherwise():
    once = {"when": "sum(adult*z) > 0", "set": {"dead": "dead + 500"}}
    first, document = run(pond([once])), tomllib.loads(pond([once]).source)
    document["individuals"]["fish"]["populations"].reverse()
    document["events"] = {k: document["events"][k] for k in ("birthday", "mature")}
    later = run(evosim.Model.from_dict(document), 3, start=first, census="all")
    assert (final(later, "dead") == final(first, "dead")).all()
    assert (final(first, "dead") >= 500).all()
    table = later.individuals().astype({"population": str})
    expected = first.individuals().astype({"population": str})
    at_start = table[table["time"] == 2].reset_index(drop=True)
    pd.testing.assert_frame_equal(at_start[expected.columns], expected)
    assert (table["birthdays"] == (table["age"] >= 1)).all()


@pytest.mark.slow
def test_genotypes_keep_their_law_when_continued(method):
    model = clones([{"b": 1.5, "x": 50}, {"b": 1, "x": 50}], c=0.002, mu=0.1, sigma=0.3)
    whole = run(model, 3, replicates=300)
    first = run(model, 1.5, replicates=300, seed=2)
    later = run(model, 3, start=first, seed=2, method=method)
    for name in ("x", "mean_b"):
        assert_same_law(final(whole, name), final(later, name))
    assert_same_law(*(runs.diversity().query("time == 3")["richness"] for runs in (whole, later)))


@pytest.mark.slow
def test_genotypes_go_on_from_a_format_1_file():
    saved = evosim.read(DATA / "format_1" / "genotypes.parquet")
    end = saved.times[-1]
    later = run(saved.model, 2 * end, start=saved)
    for name in ("genotypes", "diversity"):
        ours, theirs = (
            getattr(runs, name)().query(f"time == {end}").reset_index(drop=True)
            for runs in (saved, later)
        )
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, obj=name)
    genealogy = later.genealogy()
    assert not genealogy.duplicated(["replicate", "genotype"]).any()
    assert (genealogy["born"] > end).any()


def swept(replicates=4, **options):
    options = {"census": [1, 2], "genotypes": True, "seed": 1, "workers": 1} | options
    return evosim.sweep(
        pond(), {"b": [0.5, 1]}, t_end=2, points=3, replicates=replicates, **options
    )


def assert_as_simulated(result):
    assert_same_tables(result.runs(b=0.5), run(pond(b=0.5), replicates=4, census=[1, 2]))


def test_a_sweep_keeps_its_censuses_and_resumes(tmp_path):
    swept(1, out=tmp_path)
    assert_as_simulated(swept(out=tmp_path))
    assert_as_simulated(evosim.read_sweep(tmp_path))
    with pytest.raises(StorageError, match="census"):
        swept(out=tmp_path, census="all")
    with pytest.raises(UsageError, match="only with the paths"):
        swept(paths=False, genotypes=False)


def test_a_point_of_a_sweep_can_be_continued():
    ours, theirs = swept().runs(b=1), run(pond(), replicates=4)
    assert_same_tables(run(pond(), 3, start=ours), run(pond(), 3, start=theirs), TABLES)


@pytest.mark.slow
def test_a_sweep_whose_first_batches_lack_the_distinct_values_resumes(tmp_path):
    """As those of format version 1 do."""
    saved = evosim.read(DATA / "format_1" / "genotypes.parquet")
    options = {"times": saved.times, "size": saved.size, "seed": 1, "workers": 1, "genotypes": True}
    evosim.sweep(saved.model, replicates=1, out=tmp_path, **options)
    [path] = tmp_path.glob("_genotypes/*/*.parquet")
    table = pq.read_table(path)
    fields = pa.struct(dict.fromkeys(["richness", "mean", "variance"], pa.float64()))
    older = pa.array(table["evosim.diversity"].to_pylist(), pa.large_list(fields))
    place = table.column_names.index("evosim.diversity")
    pq.write_table(table.set_column(place, "evosim.diversity", older), path)
    resumed = evosim.sweep(saved.model, replicates=2, out=tmp_path, **options).runs()
    expected = evosim.simulate(saved.model, replicates=2, **options)
    pd.testing.assert_frame_equal(resumed.diversity(), expected.diversity())


@pytest.mark.slow
def test_a_sweep_on_a_process_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_as_simulated(swept(executor=pool))


@pytest.mark.slow
def test_a_sweep_on_dask(tmp_path):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={
                "host": "127.0.0.1",
                "dashboard": False,
                "dashboard_address": "127.0.0.1:0",
            },
            worker_dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path),
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster.scheduler_address, set_as_default=False) as client,
    ):
        assert_as_simulated(swept(executor=client))
