"""The genealogy of one replicate, pruned as it grows."""

import numpy as np

from evosim.model.evaluate import Floats
from evosim.stochastic.genotypes.workspace import BORN_IDENTITY, BORN_PARENT


class Ancestry:
    """Lines of the birth log, in order of identity, for what is recorded and its ancestors."""

    def __init__(self, founders: Floats) -> None:
        self._lines = [founders]
        self._recorded = [founders[:, BORN_IDENTITY]]
        self._unpruned = 0

    def record(self, identities: Floats) -> None:
        self._recorded.append(identities)

    def extend(self, births: Floats, alive: Floats) -> None:
        self._lines.append(births.copy())
        self._unpruned += len(births)
        if self._unpruned >= len(self._lines[0]):  # so that pruning costs a constant per birth
            self.pruned(alive)

    def pruned(self, alive: Floats) -> Floats:
        lines, recorded = np.concatenate(self._lines), np.unique(np.concatenate(self._recorded))
        identities = lines[:, BORN_IDENTITY].copy()
        keep = np.zeros(len(lines), dtype=bool)
        wanted = np.union1d(recorded, alive)
        while wanted.size:
            found = np.searchsorted(identities, wanted)
            found = found[~keep[found]]
            keep[found] = True
            parents = lines[found, BORN_PARENT]
            wanted = np.unique(parents[parents >= 0])
        self._lines, self._recorded, self._unpruned = [lines[keep]], [recorded], 0
        return self._lines[0]
