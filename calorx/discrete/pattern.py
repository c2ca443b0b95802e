"""The sparsity pattern of a rank's matrix, and matrices that share it."""

import ctypes
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calorx.arrays import Floats, Indices
from calorx.discrete.compiler import address, addresses, routines

# The batched loop searches a row 24 columns at a time, so this many follow the last one.
SPARE_COLUMNS = 24


class Pattern(NamedTuple):
    """Compressed rows over all the rank's nodes, ghosts included. A matrix is an array of entries, one per column."""

    row_starts: Indices
    columns: Indices

    def zeros(self) -> "Matrix":
        return Matrix(self, np.zeros(len(self.columns)))


class Matrix(NamedTuple):
    pattern: Pattern
    entries: Floats


def find_pattern(node_count: int, cells: Iterable[Indices]) -> Pattern:
    """An entry for every two nodes that share a cell. DOLFINx's own builder takes several times as long."""
    blocks = [np.ascontiguousarray(rows, dtype=np.int32) for rows in cells]
    counts, widths = (np.array([rows.shape[axis] for rows in blocks], dtype=np.int32) for axis in (0, 1))
    compiled = routines(Path(__file__).with_suffix(".h"))
    compiled.calorx_find_rows.restype = ctypes.c_void_p
    row_starts = np.zeros(node_count + 1, dtype=np.int32)
    rows = compiled.calorx_find_rows(
        node_count, len(blocks), addresses(blocks), *map(address, (counts, widths, row_starts))
    )
    if not rows:
        raise MemoryError
    following, columns = row_starts.copy(), np.zeros(row_starts[-1] + SPARE_COLUMNS, dtype=np.int32)[:-SPARE_COLUMNS]
    compiled.calorx_sort_rows(node_count, ctypes.c_void_p(rows), *map(address, (row_starts, following, columns)))
    return Pattern(row_starts, columns)
