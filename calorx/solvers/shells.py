"""A matrix's product and its incomplete factors, both in SIMD slices, for PETSc's Krylov methods to call."""

from typing import Any

import numpy as np

from calorx.arrays import Indices
from calorx.discrete.halo import Halo
from calorx.discrete.local_rows import overlapping_rows
from calorx.discrete.pattern import Matrix
from calorx.discrete.slices import Slices
from calorx.discrete.space import Space
from calorx.parallel import together
from calorx.solvers.incomplete import IncompleteFactors


class Shells:
    """The context of a Python matrix, through `mult`, and of a Python preconditioner, through `apply`.

    A rank factorises its ghosts' rows with its own, and the ranks' answers add up where they overlap (additive
    Schwarz). Taking their mean instead, if `averages`, comes close to the serial count of iterations, but it stalls
    where the cut between ranks crosses thin cells. Keeping only the owner's answer is not symmetric, and stalls CG.
    """

    def __init__(self, space: Space, rows: Matrix, ghosts: Indices, *, averages: bool) -> None:
        self._space, (pattern, entries) = space, rows
        self._halo, sharers = Halo(space.comm, space.owned, ghosts), np.ones(space.owned)
        if averages:
            self._halo.collect(np.ones(space.owned + len(ghosts)), sharers)
        sharers = self._halo.extended(sharers)
        self._shared = np.flatnonzero(sharers > 1)
        self._weights = sharers[self._shared] ** -0.5
        with together(space.comm):
            self._slices, self._factors = Slices.of_rows(pattern, space.owned), IncompleteFactors(pattern)
            self._factors.factorise(pattern, entries)
            self._values = self._slices.sliced(entries)

    def refresh(self, matrix: Any) -> None:
        """Take new entries, in the same pattern. This is a rank's peak of memory, so each array goes when it can."""
        del self._values
        pattern, entries = overlapping_rows(matrix)[0]
        with together(self._space.comm):
            self._factors.factorise(pattern, entries)
            del pattern
            self._values = self._slices.sliced(entries)

    def mult(self, _matrix: Any, vector: Any, product: Any) -> None:
        self._slices.multiply([self._values], self._halo.extended(vector.array_r), [product.array_w])

    def apply(self, _preconditioner: Any, residual: Any, change: Any) -> None:
        owned = change.array_w
        owned[:] = residual.array_r
        extended = self._halo.extended(owned)
        extended[self._shared] *= self._weights
        self._factors.solve(extended)
        extended[self._shared] *= self._weights
        self._halo.collect(extended, owned)

    def release(self) -> None:
        """PETSc would call a method named `destroy`, once for each of its two objects."""
        self._halo.destroy()
