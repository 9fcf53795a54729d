"""The slopes of the rates and the Jacobian, as lists of the entries that may not be zero.

Populations that share no rate have one colour, and one difference of the rates gives the slopes of
them all. A lattice then needs a few differences, whatever its size.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from evosim.jit.bundles import bundle
from evosim.program.counts import Program
from evosim.stochastic.job import private_zeros

# The change in a rate when a population gains an individual.
_SLOPE = np.dtype([("event", np.uint32), ("population", np.uint32), ("value", np.float64)])
_ENTRY = np.dtype([("row", np.uint32), ("column", np.uint32), ("value", np.float64)])
# A slope, times this amount, adds to an entry of the Jacobian.
_SHARE = np.dtype([("slope", np.uint32), ("entry", np.uint32), ("amount", np.float64)])


@bundle
class Slopes(NamedTuple):
    of_rates: NDArray[np.void]  # event after event
    jacobian: NDArray[np.void]
    shares: NDArray[np.void]
    colour_count: int


def dependence(program: Program) -> "scipy.sparse.csr_array":
    """By event: the populations that its rate uses, and those without which it cannot fire."""
    uses = np.array(program.changes) < 0
    for event, rate in enumerate(program.rates):
        for value in program.graph.under([rate]):
            if value.kind == "density":
                uses[event, int(value.key)] = True
    return scipy.sparse.csr_array(uses.astype(float))


def colours(uses: "scipy.sparse.csr_array") -> NDArray[np.intp]:
    """For each population, the first colour that none before it with a rate in common has."""
    if (np.diff(uses.indptr) == uses.shape[1]).any():
        return np.arange(uses.shape[1])
    found = np.zeros(uses.shape[1], np.intp)
    taken = [0] * uses.shape[0]  # by event, as a set of bits
    users = uses.tocsc()
    for population, events in enumerate(np.split(users.indices, users.indptr[1:-1])):
        unavailable = 0
        for event in events.tolist():
            unavailable |= taken[event]
        first_free = ~unavailable & (unavailable + 1)
        for event in events.tolist():
            taken[event] |= first_free
        found[population] = first_free.bit_length() - 1
    return found


def slopes(
    uses: "scipy.sparse.csr_array", changes: "scipy.sparse.csr_array", colour_count: int
) -> Slopes:
    """`uses` says which populations each rate depends on."""
    lengths = np.diff(uses.indptr)
    of_rates = private_zeros(uses.nnz, _SLOPE)
    of_rates["event"] = np.repeat(np.arange(len(lengths)), lengths)
    of_rates["population"] = uses.indices
    changed = changes[of_rates["event"].astype(np.intp)].tocoo()  # a row for each slope
    cells = changed.col.astype(np.int64) * uses.shape[1] + uses.indices[changed.row]
    cells, entries = np.unique(cells, return_inverse=True)
    jacobian, shares = private_zeros(len(cells), _ENTRY), np.zeros(changed.nnz, _SHARE)
    jacobian["row"], jacobian["column"] = np.divmod(cells, uses.shape[1])
    shares["slope"], shares["entry"], shares["amount"] = changed.row, entries, changed.data
    return Slopes(of_rates, jacobian, shares, colour_count)
