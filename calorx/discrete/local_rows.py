"""A rank's rows of a PETSc matrix, as arrays. petsc4py only offers copies, which cost ten products each."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from calorx.arrays import Indices
from calorx.discrete.pattern import Matrix, Pattern
from calorx.petsc import PETSc


@cache
def _petsc() -> ctypes.CDLL:
    """petsc4py's own library, through which PETSc's functions are found."""
    return ctypes.CDLL(PETSc.__file__)


def _pointers(function: str, handle: int | None, count: int) -> list[int | None]:
    """Call a function of a matrix whose other arguments are all results."""
    results = [ctypes.c_void_p() for _ in range(count)]
    if error := getattr(_petsc(), function)(ctypes.c_void_p(handle), *map(ctypes.byref, results)):
        raise PETSc.Error(error)
    return [own.value for own in results]


def _view(start: int | None, count: int, kind: Any) -> Any:
    if not start or not count:
        return np.zeros(count, dtype=kind)
    return np.frombuffer((ctypes.c_char * (count * np.dtype(kind).itemsize)).from_address(start), dtype=kind)


def _sequential(handle: int | None, rows: int) -> Matrix:
    starts, columns, entries, _ = _pointers("MatSeqAIJGetCSRAndMemType", handle, 4)
    row_starts = _view(starts, rows + 1, PETSc.IntType).astype(np.int32, copy=False)
    size = int(row_starts[-1])
    pattern = Pattern(row_starts, _view(columns, size, PETSc.IntType).astype(np.int32, copy=False))
    return Matrix(pattern, _view(entries, size, float))


def overlapping_rows(matrix: Any) -> tuple[Matrix, Indices]:
    """The square matrix of the owned nodes and then the ghosts, which are those that owned rows read; and the ghosts.

    On one rank it is a view, which lasts as long as the matrix.
    """
    start, stop = matrix.getOwnershipRange()
    if matrix.comm.size == 1:
        return _sequential(matrix.handle, stop), np.zeros(0, dtype=int)
    *handles, numbers = _pointers("MatMPIAIJGetSeqAIJ", matrix.handle, 3)
    own, beside = (_sequential(handle, stop - start) for handle in handles)
    ghosts = _view(numbers, int(beside.pattern.columns.max(initial=-1)) + 1, PETSc.IntType).copy()
    below = _ghost_rows(matrix, ghosts)
    # PETSc keeps the entries in ghost columns apart. Here they end their rows.
    owned_starts = own.pattern.row_starts + beside.pattern.row_starts
    starts = np.r_[owned_starts[:-1], owned_starts[-1] + below.pattern.row_starts].astype(np.int32)
    added = np.r_[
        np.arange(len(beside.entries)) + own.pattern.row_starts[1:].repeat(np.diff(beside.pattern.row_starts)),
        np.arange(owned_starts[-1], starts[-1]),
    ]
    is_own = np.ones(starts[-1], dtype=bool)
    is_own[added] = False
    columns, entries = np.empty(len(is_own), dtype=np.int32), np.empty(len(is_own))
    columns[is_own], columns[added] = (
        own.pattern.columns,
        np.r_[beside.pattern.columns + (stop - start), below.pattern.columns],
    )
    entries[is_own], entries[added] = own.entries, np.r_[beside.entries, below.entries]
    return Matrix(Pattern(starts, columns), entries), ghosts


def _ghost_rows(matrix: Any, ghosts: Indices) -> Matrix:
    """Their entries in the columns of owned nodes and ghosts, numbered in that order."""
    start, stop = matrix.getOwnershipRange()
    numbers = np.r_[np.arange(start, stop), ghosts].astype(PETSc.IntType)
    order = np.argsort(numbers, kind="stable").astype(np.int32)
    wanted = [PETSc.IS().createGeneral(own, comm=PETSc.COMM_SELF) for own in (ghosts, numbers[order])]
    (fetched,) = matrix.createSubMatrices(*wanted)
    (starts, columns), entries = _sequential(fetched.handle, len(ghosts))
    columns = order[columns]
    by_column = np.lexsort((columns, np.arange(len(ghosts)).repeat(np.diff(starts))))
    rows = Matrix(Pattern(starts.copy(), columns[by_column]), entries[by_column])
    for own in (fetched, *wanted):
        own.destroy()
    return rows
