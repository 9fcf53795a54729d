"""The random numbers of candidates, drawn a batch at a time while the bounds hold.

A batch is one flat array with a row for each kind of number, and each of its lanes has a generator
of its own, so that drawing it vectorises.
"""

import numpy as np

from evosim.jit.pointers import floats_at, indices_at, integers_at, prefetch
from evosim.jit.primitives import bits_of, from_bits, inline_kernel, kernel
from evosim.jit.random import fast_log, next_bits, to_uniform
from evosim.model.evaluate import Floats
from evosim.stochastic.individuals.kernels.grids import (
    address_of_bucket,
    beside,
    bucket_at,
    home_of,
)
from evosim.stochastic.individuals.kernels.lists import members_of
from evosim.stochastic.individuals.kernels.world import (
    NOBODY,
    World,
    channel_at,
    grid_at,
    list_at,
    row_at,
)

BATCH = 128
SHORTEST_BATCH = 8  # after new bounds, which may not last; each next batch is four times as long

# Where each row starts. The first four are the generators' words. WAIT is the time since the
# previous candidate, and is infinite after the last. CHANNEL holds integers. The rest are uniform
# numbers: for the entry, for the threshold that the rate must pass, and for a first partner.
ROW = BATCH + 8  # room for the last WAIT, in whole cache lines
WAIT, _PICK, ENTRY, THRESHOLD, PARTNER, CHANNEL = range(4 * ROW, 10 * ROW, ROW)
_ADDRESS, _LANE, CELLS = range(10 * ROW, 13 * ROW, ROW)  # integers, for fetching neighbours ahead

_CELLS_IN_CACHE = 2**18  # with fewer, fetching ahead costs more than it saves


@kernel
def draw_candidates(world: World) -> None:
    batch, length = floats_at(world.batch), min(BATCH, max(SHORTEST_BATCH, 4 * world.batch_length))
    total = channel_at(world.channels, world.channel_count - 1).upto
    for lane in range(length):
        _draw_lane(batch, lane, total)
    for index in range(world.channel_count - 1):
        upto = channel_at(world.channels, index).upto
        if upto < total:  # so that rounding cannot pick a last channel that has no rate
            for lane in range(length):
                is_later = np.uint64(batch[_PICK + lane] >= upto)
                batch[CHANNEL + lane] = from_bits(bits_of(batch[CHANNEL + lane]) + is_later)
    batch[WAIT + length] = np.inf
    if world.slots * world.width > _CELLS_IN_CACHE:
        _fetch_ahead(world, length)
    world.cursor, world.batch_length = 0, length
    world.quota -= length
    world.budget -= length
    world.allowed_candidates -= length


@inline_kernel
def _draw_lane(batch: Floats, lane: int, total: float) -> None:
    state = (
        bits_of(batch[lane]),
        bits_of(batch[ROW + lane]),
        bits_of(batch[2 * ROW + lane]),
        bits_of(batch[3 * ROW + lane]),
    )
    bits, state = next_bits(state)
    batch[WAIT + lane] = fast_log(to_uniform(bits)) * (-1 / total)
    bits, state = next_bits(state)
    batch[_PICK + lane], batch[CHANNEL + lane] = to_uniform(bits) * total, 0.0
    for row in range(ENTRY, CHANNEL, ROW):
        bits, state = next_bits(state)
        batch[row + lane] = to_uniform(bits)
    for word in range(4):
        batch[word * ROW + lane] = from_bits(state[word])


@inline_kernel
def look_up(world: World, index: int, uniform: float) -> tuple[int, int]:
    """An entry among all that the box allows a list, and its slot if there is such an entry.

    The event loop does this before it branches on the channel. A processor mostly guesses that
    branch wrong, and the row is then on its way while it recovers.
    """
    entry = int(uniform * list_at(world.groups, index).entries)
    slot = int(members_of(world, index)[entry])
    row = world.rows + 8 * world.width * slot
    prefetch(row + 8 * world.width - 8)
    return entry, slot


@inline_kernel
def _fetch_ahead(world: World, length: int) -> None:
    """The rows of the batch's candidates. Each loop reads what the one before has fetched, so none
    has to wait. Events may change an entry before its turn, which only wastes that fetch."""
    batch, codes = floats_at(world.batch), integers_at(world.batch)
    for lane in range(length):
        source = channel_at(world.channels, codes[CHANNEL + lane]).actors
        entry = int(batch[ENTRY + lane] * list_at(world.groups, source).entries)
        prefetch(world.members + 4 * (world.list_capacity * source + entry))
    for lane in range(length):
        channel = channel_at(world.channels, codes[CHANNEL + lane])
        _, actor = look_up(world, channel.actors, batch[ENTRY + lane])
        _, partner = look_up(world, channel.partners, batch[PARTNER + lane] * channel.has_partner)
        prefetch(world.rows + 8 * world.width * actor)
        prefetch(world.rows + 8 * world.width * partner)
    if world.grid_count > 0:
        _fetch_neighbours(world, length)


@inline_kernel
def _fetch_neighbours(world: World, length: int) -> None:
    """From each actor's place to a bucket, from that to a seat, and from that to a row."""
    batch, codes, found = floats_at(world.batch), integers_at(world.batch), 0
    for lane in range(length):
        channel = channel_at(world.channels, codes[CHANNEL + lane])
        entry, slot = look_up(world, channel.actors, batch[ENTRY + lane])
        if channel.grid != NOBODY and entry < integers_at(world.lengths)[channel.actors]:
            grid = grid_at(world.grids, channel.grid)
            around = int(batch[PARTNER + lane] * grid.cells_around)
            cell = beside(grid, home_of(grid, row_at(world, slot)), around)
            codes[_ADDRESS + found], codes[_LANE + found] = address_of_bucket(grid, cell), lane
            prefetch(codes[_ADDRESS + found])
            found += 1
    for index in range(found):
        lane, bucket = codes[_LANE + index], bucket_at(codes[_ADDRESS + index], 0)
        grid = grid_at(world.grids, channel_at(world.channels, codes[CHANNEL + lane]).grid)
        scaled = batch[PARTNER + lane] * grid.cells_around
        seat = bucket.first + int((scaled - int(scaled)) * bucket.length)
        codes[_ADDRESS + index] = grid.pool + 4 * min(seat, grid.pool_capacity - 1)
        prefetch(codes[_ADDRESS + index])
    for index in range(found):
        row = world.rows + 8 * world.width * indices_at(codes[_ADDRESS + index])[0]
        prefetch(row + 8 * grid_at(world.grids, 0).east_column)
