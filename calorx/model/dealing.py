"""Deals cells out to the ranks that own their nodes."""

import numpy as np

from calorx.arrays import Indices
from calorx.meshes.mesh import Block
from calorx.model.patches import Patch

_RUNS = 2**15


class DealtBlock:
    """`block` is in global numbers, of which rank r owns those from `starts[r]` on.

    Cells are put in order of their lowest node, whose owner is their home. They visit the owners of their other nodes.
    """

    def __init__(self, block: Block, starts: Indices) -> None:
        self._starts, ranks = starts.tolist(), np.arange(len(starts) - 1)
        owner = ranks.repeat(np.diff(starts))
        # The order is by short runs of one rank's nodes, since keys of 16 bits sort several times sooner.
        width, kind = len(owner) // _RUNS + 1, np.min_scalar_type(_RUNS + len(starts))
        runs = (np.arange(len(owner)) // width + owner).astype(kind).take(_reduced(np.minimum, block.nodes))
        order = np.argsort(runs, kind="stable")
        self.block = block = Block(block.kind, block.ids.take(order), block.nodes.take(order, axis=0))
        self._homes = np.searchsorted(runs.take(order), (starts // width + np.arange(len(starts))).astype(kind))
        self._shared = np.zeros(0, dtype=int)
        if len(ranks) > 1:
            ends = starts[1:].astype(np.int32).repeat(np.diff(self._homes))
            self._shared = np.flatnonzero(_reduced(np.maximum, block.nodes) >= ends)
        owners = owner.take(block.nodes[self._shared])
        visits = (owners * len(order) + self._shared[:, None])[owners > _reduced(np.minimum, owners)[:, None]]
        visits.sort()
        hosts, rows = np.divmod(visits[np.diff(visits, prepend=-1) > 0], len(order))
        self._visitors = np.split(rows, np.searchsorted(hosts, ranks[1:]))

    def _on_border(self, rank: int) -> Indices:
        """The rank's rows that hold nodes of others: its visitors, then some at home."""
        first, last = np.searchsorted(self._shared, self._homes[rank : rank + 2])
        return np.r_[self._visitors[rank], self._shared[first:last]]

    def ghosts(self, rank: int) -> Indices:
        """With repeats."""
        nodes, (start, stop) = self.block.nodes[self._on_border(rank)], self._starts[rank : rank + 2]
        return nodes[(nodes < start) | (nodes >= stop)]

    def held(self, rank: int, ghosts: Indices) -> Block:
        """The visitors, then the cells at home, in the rank's own numbers. Its sorted `ghosts` follow its nodes."""
        if len(self._visitors) == 1:
            return self.block
        visitors, home = self._visitors[rank], slice(*self._homes[rank : rank + 2])
        ids, nodes = (np.concatenate([array[visitors], array[home]]) for array in (self.block.ids, self.block.nodes))
        (start, stop), border = self._starts[rank : rank + 2], self.held_rows(rank, self._on_border(rank))
        mixed = nodes[border]
        nodes -= start
        is_ghost = (mixed < start) | (mixed >= stop)
        nodes[border] = np.where(is_ghost, stop - start + np.searchsorted(ghosts, mixed), mixed - start)
        return Block(self.block.kind, ids, nodes)

    def held_rows(self, rank: int, rows: Indices) -> Indices:
        """Where those of some sorted rows that a rank holds are among its own."""
        visitors, home = self._visitors[rank].astype(rows.dtype), self._homes[rank : rank + 2].astype(rows.dtype)
        visiting = np.flatnonzero(np.searchsorted(rows, visitors, side="right") > np.searchsorted(rows, visitors))
        at_home = rows[slice(*np.searchsorted(rows, home))] + (len(visitors) - int(home[0]))
        return np.concatenate([visiting, at_home], dtype=np.int32)


def rows_in_blocks(blocks: list[Block], patches: list[Patch], cell_count: int) -> list[list[Indices]]:
    """For each patch, the sorted rows that it covers in each block."""
    position = np.full(cell_count, -1, dtype=np.int32)
    starts = np.cumsum([0, *(len(block.ids) for block in blocks)], dtype=np.int32)
    for block, start in zip(blocks, starts):
        position[block.ids] = np.arange(start, start + len(block.ids), dtype=np.int32)
    found = []
    for patch in patches:
        positions = _rising(position.take(patch.cells), int(starts[-1]))
        cuts = np.searchsorted(positions, starts)
        found.append([positions[first:last] - start for start, first, last in zip(starts, cuts, cuts[1:])])
    return found


def _rising(positions: Indices, count: int) -> Indices:
    """Distinct positions below `count`, sorted. Many are quicker marked than sorted."""
    if len(positions) < count / 32:
        return np.sort(positions)
    marked = np.zeros(count, dtype=bool)
    marked[positions] = True
    return np.flatnonzero(marked).astype(np.int32)


def _reduced(operation: np.ufunc, rows: Indices) -> Indices:
    """Along short rows, column by column is quicker than NumPy's own reduction."""
    result = rows[:, 0].copy()
    for column in rows.T[1:]:
        operation(result, column, out=result)
    return result
