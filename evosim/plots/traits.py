"""Traits over time: their distribution, and the genealogy."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from evosim.plots import style
from evosim.plots.lineages import lineages, replicate_title
from evosim.plots.series import runs_title
from evosim.results.runs import Runs

_BINS = 60
_MOST_SIDE_BRANCHES = 1500


def plot_traits(runs: Runs, replicate: int | None) -> Figure:
    census, times, traits = runs.genotypes(replicate), runs.times, list(runs.model.traits)
    title = runs_title(runs) if replicate is None else replicate_title(runs, replicate)
    figure = style.new_figure(8, 1 + 2.8 * len(traits), title)
    for place, trait in enumerate(traits, start=1):
        axes = figure.add_subplot(len(traits), 1, place, xlabel="time", ylabel=trait)
        own = census.dropna(subset=trait)
        values, point = own[trait].to_numpy(), np.searchsorted(times, own["time"])
        weights = own[runs.model._definition.split_populations].sum(axis=1).to_numpy(float)
        edges = np.histogram_bin_edges(values, _BINS)
        amounts = np.histogram2d(
            values, point, [edges, np.arange(len(times) + 1)], weights=weights
        )[0]
        totals = np.where(amounts.any(axis=0), amounts.sum(axis=0), np.nan)
        centres = (edges[1:] + edges[:-1]) / 2
        mesh = axes.pcolormesh(
            times, centres, amounts / totals, cmap="Blues", norm=PowerNorm(0.5, 0), rasterized=True
        )
        figure.colorbar(mesh, ax=axes, label="share of individuals")
        mean = np.bincount(point, weights * values, len(times)) / totals
        axes.plot(times, mean, color=style.VERMILION, label="mean")
        style.tidy(axes)
    style.add_legend(figure)
    return figure


def plot_genealogy(runs: Runs, replicate: int, trait: str | None) -> Figure:
    found, times = lineages(runs, replicate, trait), runs.times
    mutants = np.flatnonzero(found.parents >= 0)
    ends = found.born.copy()  # as far as is known: the last record or the last child
    np.maximum.at(ends, found.genotype, times[found.point])
    np.maximum.at(ends, found.parents[mutants], found.born[mutants])
    weight = np.bincount(found.genotype, found.individuals, len(ends))
    last = found.point == found.point.max(initial=0)
    surviving = np.bincount(found.genotype[last], found.individuals[last], len(ends))
    for genotype in mutants[::-1]:
        weight[found.parents[genotype]] += weight[genotype]
        surviving[found.parents[genotype]] += surviving[genotype]

    figure = style.new_figure(9, 5, replicate_title(runs, replicate))
    axes = figure.add_subplot(xlabel="time", ylabel=found.trait)
    origins = found.values[np.where(found.parents < 0, np.arange(len(ends)), found.parents)]
    corners = [(found.born, origins), (found.born, found.values), (ends, found.values)]
    branches = np.transpose(corners, (2, 0, 1))
    lost = np.flatnonzero(surviving == 0)
    lost = lost[np.argsort(-weight[lost], kind="stable")[:_MOST_SIDE_BRANCHES]]
    kept = np.flatnonzero(surviving)
    widths = 0.3 + 3 * np.sqrt(surviving[kept] / (found.individuals[last].sum() or 1))
    for chosen, width, colour, name in (
        (lost, 0.5, "0.7", "the larger lineages that were lost"),
        (kept, widths, style.BLUE, "ancestry of the last census, wider for more descendants"),
    ):
        axes.add_collection(LineCollection(list(branches[chosen]), linewidths=width, colors=colour))
        axes.plot([], [], color=colour, label=name)
    axes.autoscale_view()
    style.tidy(axes)
    style.add_legend(figure)
    return figure
