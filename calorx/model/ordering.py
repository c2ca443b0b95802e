"""Shares nodes among ranks by recursive bisection, and orders each rank's along a Morton curve for locality."""

import numpy as np

from calorx.arrays import Floats, Indices

_BITS = 21
_SPREADS = (
    (32, 0x1F00000000FFFF),
    (16, 0x1F0000FF0000FF),
    (8, 0x100F00F00F00F00F),
    (4, 0x10C30C30C30C30C3),
    (2, 0x1249249249249249),
)


def order_nodes(points: Floats, ranks: int) -> tuple[Indices, Indices]:
    """The points in their new order, and where each rank's run of them starts."""
    keys = _morton_keys(points)
    shares = [share[np.argsort(keys[share])] for share in _bisect(points, np.arange(len(points)), ranks)]
    return np.concatenate(shares), np.cumsum([0, *map(len, shares)])


def boxes(points: Floats, most: int) -> Indices:
    """Each point's box, where space is halved along each axis in turn until no box holds more than `most`."""
    keys = _morton_keys(points) if len(points) else np.zeros(0, dtype=np.int64)
    order = np.argsort(keys)
    keys = keys[order]
    # Two neighbours on the curve part at the highest bit in which they differ. It is a cut if their box is too full.
    bits = np.frexp((keys[1:] ^ keys[:-1]).astype(float))[1].clip(max=3 * _BITS)
    first = keys[1:] >> bits << bits
    counts = np.searchsorted(keys, first | ~(np.int64(-1) << bits), side="right") - np.searchsorted(keys, first)
    numbers = np.zeros(len(points), dtype=np.int32)
    numbers[order[1:]] = np.cumsum((counts > most) & (bits > 0))
    return numbers


def _bisect(points: Floats, members: Indices, ranks: int) -> list[Indices]:
    if ranks == 1 or not len(members):
        return [members] * ranks
    # The axis of the widest spread usually gives the smallest cut.
    along = max((points[:, axis].take(members) for axis in range(3)), key=np.std)
    size = len(members) * (ranks // 2) // ranks
    order = members[np.argpartition(along, size)]
    return _bisect(points, order[:size], ranks // 2) + _bisect(points, order[size:], ranks - ranks // 2)


def _morton_keys(points: Floats) -> Indices:
    axes = [axis - axis.min() for axis in points.T]
    scale = (2**_BITS - 1) / (max(axis.max() for axis in axes) or 1)
    keys = np.zeros(len(points), dtype=np.int64)
    for shift, axis in enumerate(axes):
        bits = (axis * scale).astype(np.int64)
        for distance, mask in _SPREADS:
            bits = (bits | bits << distance) & mask
        keys |= bits << shift
    return keys
