"""Cuts a model into one part for each rank.

A rank owns some nodes and holds every cell that touches them. Its rows of every matrix and vector are then complete
without communication, and a sum over owned nodes counts each cell once.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calorx.arrays import Floats, Indices, Mask
from calorx.meshes.mesh import Block
from calorx.model.constraints import Constraints, Triplets
from calorx.model.model import Model
from calorx.model.ordering import order_nodes
from calorx.model.patches import Patch

if TYPE_CHECKING:
    from calorx.geometry.pairing import Pairing


class Share(NamedTuple):
    """A patch, less its list of cells, and the rows that it covers in each of a part's blocks."""

    patch: Patch
    rows: dict[str, Indices]


@dataclass(frozen=True, eq=False)
class Part:
    """One rank's share. Its nodes count from 0: the `owned` ones, then the ghosts, whose global numbers are `ghosts`.

    `numbers` gives the mesh's number of each. In `constraints` and `contacts`, the nodes read are global numbers.
    """

    dimension: int
    axisymmetric: bool
    owned: int
    ghosts: Indices
    numbers: Indices
    points: Floats
    blocks: dict[str, Block]
    shares: list[Share]
    constraints: Constraints
    contacts: "dict[int, Pairing]"
    has_relations: bool
    probed: Indices
    initial_of: Indices

    def cells(self, name: str, rows: Indices) -> Block:
        block = self.blocks[name]
        return block if len(rows) == len(block.ids) else Block(block.kind, block.ids[rows], block.nodes[rows])


class Partition:
    def __init__(self, model: Model, ranks: int) -> None:
        self._model, mesh, nodes = model, model.mesh, model.body.nodes
        order, self._starts = order_nodes(mesh.nodes if len(nodes) == len(mesh.nodes) else mesh.nodes[nodes], ranks)
        self._numbers = nodes[order].astype(np.int32)
        self._global = np.full(len(mesh.nodes), -1, dtype=np.int32)
        self._global[self._numbers] = np.arange(len(nodes))
        # Cells are sorted by short runs of one rank's nodes, since keys of 16 bits sort several times sooner.
        width, counts = len(nodes) // 2**15 + 1, np.diff(self._starts)
        kind = np.min_scalar_type(2**15 + ranks)
        self._run_of = (np.arange(len(nodes)) // width + np.arange(ranks).repeat(counts)).astype(kind)
        self._first_runs = (self._starts // width + np.arange(ranks + 1)).astype(kind)
        loaded = np.zeros(mesh.cell_count, dtype=bool)
        for patch in model.patches:
            if patch.role == "load":
                loaded[patch.cells] = True
        faces = mesh.blocks(np.flatnonzero(loaded), mesh.dimension - 1)
        self._blocks = [self._sorted(block) for block in (*mesh.body(), *faces)]

    def _sorted(self, block: Block) -> tuple[Block, Indices, Indices]:
        """The block in global numbers and in order of lowest node; where each rank's cells start; the shared rows."""
        nodes = self._global.take(block.nodes)
        runs = self._run_of.take(_reduced(np.minimum, nodes))
        order = np.argsort(runs, kind="stable")
        starts = np.searchsorted(runs.take(order), self._first_runs)
        nodes = nodes.take(order, axis=0)
        shared = np.zeros(0, dtype=int)
        if len(starts) > 2:
            shared = np.flatnonzero(_reduced(np.maximum, nodes) >= np.repeat(self._starts[1:], np.diff(starts)))
        return Block(block.kind, block.ids.take(order), nodes), starts, shared

    def part(self, rank: int) -> Part:
        model, (start, stop) = self._model, self._starts[rank : rank + 2].tolist()
        held = list(self._held(rank))
        used = np.zeros(len(self._numbers), dtype=bool)
        for block in held if len(self._starts) > 2 else ():
            used[block.nodes] = True
        used[start:stop] = False
        ghosts = np.flatnonzero(used).astype(np.int32)
        if len(self._starts) > 2:
            local = np.arange(-start, len(used) - start, dtype=np.int32)
            local[ghosts] = stop - start + np.arange(len(ghosts))
            held = [block._replace(nodes=local.take(block.nodes)) for block in held]
        numbers = np.r_[self._numbers[start:stop], self._numbers[ghosts]]
        blocks = {block.kind.name: model.body.solved(block) for block in held}

        def owns(nodes: Indices) -> Mask:
            return (self._global[nodes] >= start) & (self._global[nodes] < stop)

        def own(nodes: Indices) -> Indices:
            return self._global[nodes[owns(nodes)]] - start

        def own_rows(triplets: Triplets) -> Triplets:
            kept = owns(triplets.rows)
            return Triplets(own(triplets.rows), triplets.columns[kept], triplets.values[kept])

        whole = model.constraints
        constraints = Constraints(
            [fixed._replace(nodes=own(fixed.nodes)) for fixed in whole.fixed],
            own(whole.slaves),
            own_rows(whole.masters._replace(columns=self._global[whole.masters.columns])),
            own_rows(whole.offsets),
        )
        contacts: dict[int, Pairing] = {}
        for load, pairing in model.contacts.items():
            kept = owns(pairing.nodes[:, 0, 0])
            contacts[load] = type(pairing)._make(
                array[kept] for array in pairing._replace(nodes=self._global[pairing.nodes])
            )
        return Part(
            model.body.dimension,
            model.body.axisymmetric,
            stop - start,
            ghosts,
            numbers,
            np.take(model.mesh.nodes, numbers, axis=0),
            blocks,
            self._shares(held, blocks),
            constraints,
            contacts,
            len(whole.slaves) > 0,
            own(model.probes.nodes),
            model.initial_of[numbers],
        )

    def _held(self, rank: int) -> Iterator[Block]:
        start, stop = self._starts[rank : rank + 2]
        for block, starts, shared in self._blocks:
            earlier = shared[shared < starts[rank]]
            earlier = earlier[((block.nodes[earlier] >= start) & (block.nodes[earlier] < stop)).any(axis=1)]
            own = slice(starts[rank], starts[rank + 1])
            ids, nodes = (np.r_[array[earlier], array[own]] if len(earlier) else array[own] for array in block[1:])
            if len(ids):
                yield Block(block.kind, ids, nodes)

    def _shares(self, held: list[Block], solved: dict[str, Block]) -> list[Share]:
        mesh = self._model.mesh
        position = np.full(mesh.cell_count, -1, dtype=np.int32)
        starts = np.cumsum([0, *(len(block.ids) for block in held)]).tolist()
        for block, start in zip(held, starts):
            position[block.ids] = np.arange(start, start + len(block.ids), dtype=np.int32)
        shares = []
        for patch in self._model.patches:
            positions, rows = _rising(position.take(patch.cells), starts[-1]), {}
            for block, start, stop in zip(held, starts, starts[1:]):
                first, last = np.searchsorted(positions, np.array([start, stop], np.int32))
                own = positions[first:last] - start
                parts = len(solved[block.kind.name].ids) // len(block.ids)
                if len(own):
                    rows[block.kind.name] = (
                        own if parts == 1 else (own[:, None] * parts + np.arange(parts, dtype=np.int32)).ravel()
                    )
            shares.append(Share(replace(patch, cells=positions[:0].copy()), rows))
        return shares


def _rising(positions: Indices, count: int) -> Indices:
    """Distinct positions below `count`, sorted; -1 may be dropped. Many are quicker marked than sorted."""
    if len(positions) < count / 32:
        return np.sort(positions)
    marked = np.zeros(count + 1, dtype=bool)
    marked[positions] = True
    return np.flatnonzero(marked[:-1]).astype(np.int32)


def _reduced(operation: np.ufunc, rows: Indices) -> Indices:
    """Along short rows, column by column is quicker than NumPy's own reduction."""
    result = rows[:, 0].copy()
    for column in rows.T[1:]:
        operation(result, column, out=result)
    return result
