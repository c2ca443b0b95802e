"""Incomplete factors with no fill: ILU, which for a symmetric matrix is ICC. See incomplete.h."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np

from calorx.arrays import Floats
from calorx.discrete.compiler import address, routines
from calorx.discrete.pattern import Pattern
from calorx.discrete.slices import Slices

_WINDOW = 1 << 16
# Each is tried if the one before leaves a pivot that is not positive. The last makes any finite row dominant.
_SHIFTS = (0, *(2.0 ** np.arange(-10, 2)))


class IncompleteFactors:
    """They are kept in single precision, which halves their traffic; they have no unit, so they cannot overflow.

    Vectors stay in double precision, so the preconditioner is exactly linear.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._compiled, (starts, columns) = routines(Path(__file__).with_suffix(".h")), pattern
        self._diagonals, forward, backward = found = np.empty((3, len(starts) - 1), dtype=np.int32)
        self._compiled.calorx_find_stages(len(forward), _WINDOW, *map(address, (*pattern, *found)))
        self._lower = Slices(starts[:-1], self._diagonals - starts[:-1], columns, forward)
        self._upper = Slices(self._diagonals + 1, starts[1:] - self._diagonals - 1, columns, backward)
        self._inverse_pivots = np.empty(len(forward))
        self._values: tuple[Any, Any] = None, None

    def factorise(self, pattern: Pattern, entries: Floats) -> None:
        """A matrix that is not finite gives factors of NaN, and so a solve that fails."""
        factors, dense = np.zeros(len(entries), dtype=np.float32), np.zeros(len(self._diagonals))
        given = len(dense), *map(address, (*pattern, self._diagonals, entries))
        made = [address(own) for own in (factors, self._inverse_pivots, dense)]
        if not any(self._compiled.calorx_factorise(*given, ctypes.c_double(shift), *made) for shift in _SHIFTS):
            self._inverse_pivots[:] = np.nan
        self._values = self._lower.sliced(factors, self._values[0]), self._upper.sliced(factors, self._values[1])

    def solve(self, vector: Floats) -> None:
        """In place."""
        self._lower.sweep(self._values[0], vector)
        vector *= self._inverse_pivots
        self._upper.sweep(self._values[1], vector)
