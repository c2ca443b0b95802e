"""The first coarse level of multigrid: the vertices of a second-order mesh, or aggregates of nodes."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np

from calorx.arrays import Floats, Indices
from calorx.discrete.compiler import address, routines
from calorx.discrete.pattern import Matrix
from calorx.discrete.space import Space
from calorx.model.constraints import Triplets
from calorx.model.ordering import boxes
from calorx.model.parts import Part
from calorx.parallel import together
from calorx.petsc import PETSc

# By dimension. Smaller aggregates save few iterations, and make the coarse level dearer.
_MOST_IN_AGGREGATE = {1: 8, 2: 32, 3: 128}
# Nodes whose diagonals are further apart lie in different materials, and need different aggregates. Where that would
# shatter the boxes, and make the coarse level dear, the next contrast is tried.
_CONTRASTS, _MOST_IN_BOX = (10, 100, np.inf), 5


def from_aggregates(part: Part, space: Space, rows: Matrix, diagonal: Floats) -> Any:
    """The matrix that gives each node the value of its aggregate. See coarsening.h."""
    with together(space.comm):
        box = boxes(part.points[: space.owned], _MOST_IN_AGGREGATE[part.dimension])
        aggregates, queue = np.empty((2, space.owned), dtype=np.int32)
        aggregate = routines(Path(__file__).with_suffix(".h")).calorx_aggregate
        arguments = [address(own) for own in (*rows.pattern, rows.entries, diagonal, box, aggregates, queue)]
        for alike in _CONTRASTS:
            count = aggregate(space.owned, *arguments, ctypes.c_double(alike))
            if count <= _MOST_IN_BOX * (box.max(initial=0) + 1):
                break
    columns = aggregates[aggregates >= 0] + sum(space.comm.allgather(count)[: space.comm.rank])
    starts = np.r_[0, np.cumsum(aggregates >= 0)]
    arrays = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), np.ones(len(columns))
    return PETSc.Mat().createAIJ(((space.owned, space.size), (count, None)), csr=arrays, comm=space.comm)


def from_vertices(part: Part, space: Space, held: Indices) -> Any:
    """The matrix that gives each node the mean of the vertices that it lies amid. `held` nodes stay to themselves."""
    seen = np.zeros(len(part.points), dtype=bool)
    links = [Triplets(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
    for block in part.blocks.values():
        if block.kind.dimension < part.dimension:
            continue
        for column, span in enumerate(block.kind.node_spans):
            nodes, cells = np.unique(block.nodes[:, column], return_index=True)
            nodes, cells = nodes[~seen[nodes]], cells[~seen[nodes]]
            seen[nodes] = True
            links += [Triplets(block.nodes[cells, own], nodes, np.full(len(nodes), 1 / len(span))) for own in span]
    vertices, nodes, weights = Triplets._make(map(np.concatenate, zip(*links)))
    is_free = np.ones(space.owned)
    is_free[held] = 0
    free = space.with_ghosts(is_free) > 0
    kept = (vertices < space.owned) & ((free[vertices] & free[nodes]) | (vertices == nodes))
    own_vertices, rows = np.unique(vertices[kept], return_inverse=True)
    numbers = np.r_[space.start + np.arange(space.owned), part.ghosts]
    return space.sparse(len(own_vertices), Triplets(rows, numbers[nodes[kept]], weights[kept])).matrix.transpose()
