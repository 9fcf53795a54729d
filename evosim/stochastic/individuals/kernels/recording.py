"""Recording an output: counts, set parameters, derived values, diversity, and perhaps a census."""

from typing import Any

import numpy as np

from evosim.jit.pointers import floats_at, integers_at, words_at
from evosim.jit.primitives import bits_of, inline_kernel, kernel
from evosim.results.evolution import DIVERSITY, SAMPLE_SIZE
from evosim.stochastic.individuals.kernels.lists import copy_row, members_of
from evosim.stochastic.individuals.kernels.world import (
    GROUP,
    NOBODY,
    OBSERVE,
    Row,
    World,
    call,
    gauge_at,
    list_at,
    row_at,
    trait_at,
)

# `census_ends[point]` holds one of these before the output, and the census's end afterwards.
NO_CENSUS, OF_GENOTYPES, OF_ALL = -1, -2, -3

_STATISTICS = len(DIVERSITY)
_RICHNESS, _MEAN, _VARIANCE, _DISTINCT = range(_STATISTICS)
_EMPTY = np.uint64(2**64 - 1)  # a NaN, which no trait can be
_SCATTER = np.uint64(0x9E3779B97F4A7C15)
_SMALLEST_TABLE_BITS = 11


@inline_kernel
def first_group_in_census(world: World) -> int:
    """Rosters of genotypes come after the populations."""
    wanted = integers_at(world.census_ends)[world.point]
    if wanted == NO_CENSUS:
        return int(world.group_count)
    return 0 if wanted == OF_ALL else int(world.split_populations)


@kernel
def record(world: World) -> bool:
    """Returns False, having recorded nothing, if the census needs more room."""
    lengths, groups, rows = integers_at(world.lengths), world.group_count, 0
    for group in range(first_group_in_census(world), groups):
        rows += lengths[group] if _holds_rows(world, group) else 0
    if world.census_length + rows > world.census_capacity:
        world.wanted_in_census = rows
        return False
    for group in range(first_group_in_census(world), groups):
        for entry in range(lengths[group] if _holds_rows(world, group) else 0):
            copy = floats_at(world.census + 8 * world.width * world.census_length)
            copy_row(row_at(world, members_of(world, group)[entry]), copy, world.width)
            world.census_length += 1
    integers_at(world.census_ends)[world.point] = world.census_length

    first_derived = world.populations + world.setting_count
    first_trait = first_derived + world.derived_count
    width = first_trait + _STATISTICS * world.trait_count
    out = floats_at(world.outputs + 8 * width * world.point)
    for population in range(world.populations):
        out[population] = gauge_at(world.gauges, population).level
    for setting in range(world.setting_count):
        out[world.populations + setting] = floats_at(world.settings)[setting]
    call(world, OBSERVE, 0, 0)
    for derived in range(world.derived_count):
        out[first_derived + derived] = floats_at(world.values)[derived]
    for index in range(world.trait_count):
        cell = world.point * width + first_trait + _STATISTICS * index
        _describe_trait(world, index, floats_at(world.outputs + 8 * cell))
    world.budget -= world.slots
    world.point += 1
    return True


@inline_kernel
def _holds_rows(world: World, group: int) -> bool:
    return bool(list_at(world.groups, group).roster == NOBODY)


@inline_kernel
def _has_trait(trait: Any, row: Row) -> bool:
    return bool(trait.first_group <= row[GROUP] < trait.end_group)


@inline_kernel
def _describe_trait(world: World, index: int, out: Any) -> None:
    """Rows are visited by slot, the order in which memory is quickest to read."""
    trait = trait_at(world.traits, index)
    rows, weight, total, squares, origin = 0, 0.0, 0.0, 0.0, np.nan
    for slot in range(world.slots):
        row = row_at(world, slot)
        if _has_trait(trait, row):
            origin = origin if rows else row[trait.column]  # deviations from it lose no digits
            count = 1.0 if trait.weight_column == NOBODY else row[trait.weight_column]
            deviation = row[trait.column] - origin
            rows, weight, total = rows + 1, weight + count, total + count * deviation
            squares += count * deviation * deviation
    out[_MEAN] = origin + total / weight
    out[_VARIANCE] = abs(squares - total * total / weight) / weight
    out[_DISTINCT] = _count_distinct(world, trait, trait.column, rows)
    if trait.lineage_column == NOBODY:
        out[_RICHNESS] = rows
        return
    out[_RICHNESS] = _count_distinct(world, trait, trait.lineage_column, rows)
    if world.keeps_samples:
        first = SAMPLE_SIZE * (world.point * world.trait_count + index)
        _sample(world, trait, rows, floats_at(world.samples + 8 * first))


@inline_kernel
def _sample(world: World, trait: Any, rows: int, out: Any) -> None:
    """Evenly spaced individuals, which uses up no random numbers."""
    lengths, taken = integers_at(world.lengths), min(rows, SAMPLE_SIZE)
    for place in range(taken):
        group, entry = trait.first_group, place * rows // taken
        while entry >= lengths[group]:
            group, entry = group + 1, entry - lengths[group]
        out[place] = row_at(world, members_of(world, group)[entry])[trait.column]


@kernel
def _count_distinct(world: World, trait: Any, column: int, rows: int) -> int:
    """With a hash table: a small one first, which stays in the cache if the values are few."""
    table, bits = words_at(world.distinct), _SMALLEST_TABLE_BITS
    while True:
        mask, found = (1 << bits) - 1, 0
        for cell in range(mask + 1):
            table[cell] = _EMPTY
        for slot in range(world.slots):
            row = row_at(world, slot)
            if _has_trait(trait, row):
                key = bits_of(row[column] + 0.0)  # −0 becomes 0
                scattered = (key ^ (key >> np.uint64(32))) * _SCATTER
                cell = int(np.int64(scattered >> np.uint64(64 - bits)))
                while table[cell] != key and table[cell] != _EMPTY:
                    cell = (cell + 1) & mask
                found += table[cell] == _EMPTY
                table[cell] = key
                if 2 * found > mask:
                    break
        if 2 * found <= mask:
            return found
        bits += 1
        while 1 << bits <= 2 * rows:
            bits += 1
