"""Brings a rank the values at some nodes of other ranks, its ghosts."""

import numpy as np

from calorx.arrays import Floats, Indices
from calorx.parallel import Comm
from calorx.petsc import PETSc


class Halo:
    def __init__(self, comm: Comm, owned: int, ghosts: Indices) -> None:
        self._is_needed = comm.size > 1
        if self._is_needed:
            self._whole = PETSc.Vec().createMPI((owned, None), comm=comm)
            self._ghosts = PETSc.Vec().createSeq(len(ghosts), comm=PETSc.COMM_SELF)
            wanted = PETSc.IS().createGeneral(ghosts.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
            self._scatter = PETSc.Scatter().create(self._whole, wanted, self._ghosts, None)
            wanted.destroy()

    def extended(self, values: Floats) -> Floats:
        """The owned values, then the ghosts'. On one rank it is the array itself."""
        if not self._is_needed:
            return values
        self._whole.placeArray(values)
        self._scatter.scatter(self._whole, self._ghosts)
        self._whole.resetArray()
        return np.concatenate([values, self._ghosts.array_r])

    def collect(self, extended: Floats, owned: Floats) -> None:
        """Fill `owned` from `extended`, adding what other ranks hold for its nodes. On one rank they are one array."""
        if self._is_needed:
            owned[:], self._ghosts.array[:] = extended[: len(owned)], extended[len(owned) :]
            self._whole.placeArray(owned)
            self._scatter.scatter(self._ghosts, self._whole, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
            self._whole.resetArray()

    def destroy(self) -> None:
        for own in (self._scatter, self._ghosts, self._whole) if self._is_needed else ():
            own.destroy()
