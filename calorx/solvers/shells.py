"""A matrix's product and its incomplete factors, both in SIMD slices, for PETSc's Krylov methods to call."""

from typing import Any

from calorx.discrete.halo import Halo
from calorx.discrete.local_rows import overlapping_rows
from calorx.discrete.slices import Slices
from calorx.discrete.space import Space
from calorx.parallel import together
from calorx.solvers.incomplete import IncompleteFactors


class Shells:
    """The context of a Python matrix, through `mult`, and of a Python preconditioner, through `apply`.

    A rank factorises its ghosts' rows with its own and keeps the owned part of the answer (restricted Schwarz).
    That holds the count of iterations at the serial one.
    """

    def __init__(self, space: Space, matrix: Any) -> None:
        self._space, self._matrix = space, matrix
        (pattern, entries), ghosts = overlapping_rows(matrix)
        self._halo = Halo(space.comm, space.owned, ghosts)
        with together(space.comm):
            self._slices, self._factors = Slices.of_rows(pattern, space.owned), IncompleteFactors(pattern)
            self._factors.factorise(pattern, entries)
            self._values = self._slices.sliced(entries)

    def refresh(self) -> None:
        """Take the matrix's new entries."""
        (pattern, entries), _ = overlapping_rows(self._matrix)
        with together(self._space.comm):
            self._factors.factorise(pattern, entries)
            self._slices.sliced(entries, self._values)

    def mult(self, _matrix: Any, vector: Any, product: Any) -> None:
        self._slices.multiply([self._values], self._halo.extended(vector.array_r), [product.array_w])

    def apply(self, _preconditioner: Any, residual: Any, change: Any) -> None:
        owned = change.array_w
        owned[:] = residual.array_r
        self._factors.solve(extended := self._halo.extended(owned))
        if extended is not owned:
            owned[:] = extended[: len(owned)]

    def release(self) -> None:
        """PETSc would call a method named `destroy`, once for each of its two objects."""
        self._halo.destroy()
