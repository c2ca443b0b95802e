"""How the nodal unknowns are spread over the ranks. Vectors are NumPy arrays of a rank's owned values."""

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from calorx.arrays import Floats, Indices
from calorx.discrete.halo import Halo
from calorx.model.constraints import Triplets
from calorx.model.parts import Part
from calorx.parallel import Comm
from calorx.petsc import PETSc


class Space:
    """Also owns the run's PETSc objects: in parallel they must be destroyed by all ranks at once."""

    def __init__(self, comm: Comm, part: Part) -> None:
        self.comm, self.owned = comm, part.owned
        counts = comm.allgather(part.owned)
        self.size, self.start = sum(counts), sum(counts[: comm.rank])
        self._kept: list[Any] = []
        self.with_ghosts = self.keep(Halo(comm, part.owned, part.ghosts)).extended

    def keep[T](self, petsc_object: T) -> T:
        self._kept.append(petsc_object)
        return petsc_object

    def close(self) -> None:
        while self._kept:
            self._kept.pop().destroy()
        PETSc.garbage_cleanup(self.comm)

    def vec(self, values: Floats | None = None) -> Any:
        """A new PETSc vector, for the caller to keep or destroy."""
        vector = (
            PETSc.Vec().createMPI((self.owned, self.size), comm=self.comm)
            if self.comm.size > 1
            else (PETSc.Vec().createSeq(self.owned, comm=self.comm))
        )
        vector.array[:] = 0 if values is None else values
        return vector

    def total(self, values: Any, operation: MPI.Op = MPI.SUM) -> Floats:
        """Some numbers summed, or otherwise reduced, over the ranks."""
        result = np.array(values, dtype=float, ndmin=1)
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, result, operation)
        return result

    def dot(self, first: Floats, second: Floats) -> float:
        return float(self.total(first @ second)[0])

    def norm(self, values: Floats) -> float:
        return math.sqrt(self.dot(values, values))

    def extremes(self, values: Floats) -> tuple[float, float]:
        low, high = self.total([-values.min(initial=np.inf), values.max(initial=-np.inf)], MPI.MAX).tolist()
        return -low, high

    def largest(self, values: Floats) -> float:
        return max(map(abs, self.extremes(values)))

    def sparse(self, row_count: int, entries: Triplets) -> "Operator":
        """A matrix of `row_count` rows on this rank, from their entries in global columns."""
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes(((row_count, None), (self.owned, self.size)))
        matrix.setType("aij")
        first = sum(self.comm.allgather(row_count)[: self.comm.rank])
        matrix.setPreallocationCOO((entries.rows + first).astype(PETSc.IntType), entries.columns.astype(PETSc.IntType))
        matrix.setValuesCOO(np.ascontiguousarray(entries.values, dtype=float))
        return self.keep(Operator(matrix))


class Operator:
    """A PETSc matrix that acts on arrays, and goes when this is destroyed."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        self._right, self._left = matrix.createVecs()

    def destroy(self) -> None:
        for own in (self._right, self._left, self.matrix):
            own.destroy()

    def __matmul__(self, values: Floats) -> Floats:
        return applied(self.matrix.mult, values, self._right, self._left)

    def transposed(self, values: Floats) -> Floats:
        return applied(self.matrix.multTranspose, values, self._left, self._right)


def applied(product: Any, values: Floats, source: Any, target: Any) -> Floats:
    result = np.empty(target.getLocalSize())
    source.placeArray(values)
    target.placeArray(result)
    product(source, target)
    source.resetArray()
    target.resetArray()
    return result


class Gather:
    """Brings the values at some of each rank's owned nodes to rank 0, in the mesh's numbering."""

    def __init__(self, comm: Comm, part: Part, nodes: Indices | slice) -> None:
        self._comm, self._nodes = comm, nodes
        numbers = comm.gather(part.numbers[: part.owned][nodes]) or [np.zeros(0, dtype=int)]
        self._counts, self._numbers = list(map(len, numbers)), np.concatenate(numbers)

    def __call__(self, values: Floats, into: Floats) -> None:
        """`into` is only written on rank 0."""
        gathered = np.ascontiguousarray(values[self._nodes])
        if self._comm.size > 1:
            sent, gathered = gathered, np.empty(len(self._numbers))
            self._comm.Gatherv(sent, (gathered, self._counts) if self._comm.rank == 0 else None)
        into[self._numbers] = gathered
