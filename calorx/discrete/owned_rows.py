"""The owned rows of a rank's matrices, as PETSc matrices that use our arrays without copying them."""

from typing import Any

import numpy as np

from calorx.arrays import Floats, Indices
from calorx.discrete.pattern import Pattern
from calorx.discrete.space import Space
from calorx.petsc import PETSc

_PIECE = 1 << 15


class OwnedRows:
    """In parallel PETSc keeps the entries in owned columns apart from those in ghost columns, which here come last."""

    def __init__(self, space: Space, pattern: Pattern, ghosts: Indices) -> None:
        self._space, self._starts = space, pattern.row_starts[: space.owned + 1]
        self._columns = columns = pattern.columns[: self._starts[-1]]
        self._size = len(columns)
        if space.comm.size > 1:
            self._is_own = columns < space.owned
            self._beside = np.flatnonzero(~self._is_own)
            self._beside_starts = np.searchsorted(self._beside, self._starts).astype(PETSc.IntType)
            self._beside_columns = ghosts[columns[self._beside] - space.owned].astype(PETSc.IntType)
            self._starts, self._columns = self._starts - self._beside_starts, columns[self._is_own]

    def _close_gaps(self, entries: Floats) -> None:
        """Move the entries in owned columns to the front, in pieces so that no second matrix is needed."""
        filled = 0
        for start in range(0, len(entries), _PIECE):
            own = entries[start : start + _PIECE][self._is_own[start : start + _PIECE]]
            entries[filled : filled + len(own)] = own
            filled += len(own)

    def matrix(self, entries: Floats) -> Any:
        """Consumes `entries`, which are those of the whole pattern."""
        count, comm = len(self._columns), self._space.comm
        entries = entries[: self._size]
        arrays: Any = self._starts, self._columns, entries[:count]
        if comm.size > 1:
            beside = entries[self._beside]
            self._close_gaps(entries)
            # PETSc renumbers the ghost columns in place.
            arrays = arrays, (self._beside_starts, self._beside_columns.copy(), beside)
        return PETSc.Mat().createAIJWithArrays(((self._space.owned, self._space.size),) * 2, arrays, comm=comm)
