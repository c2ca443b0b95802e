"""A first guess for a linear solve, from the solutions found before with the same matrix."""

import numpy as np

from calorx.arrays import Floats
from calorx.discrete.space import Space

_CAPACITY, _KEPT_WHEN_FULL = 24, 8
_PIECE = 4096


class Projection:
    """The best guess, in energy, within the span of earlier solutions (Fischer's method).

    Diffusion keeps successive steps close to a space of few dimensions, so the guess soon needs one iteration or
    none. The basis is the corrections that earlier guesses needed, which are nearly orthogonal already: keeping their
    Gram matrix saves a pass over them. When it is full it shrinks to the span of the latest solutions.
    """

    def __init__(self, space: Space) -> None:
        self._space, self._count = space, 0
        # Pages of memory are only taken as rows are filled.
        self._basis, self._gram = np.empty((_CAPACITY, space.owned)), np.zeros((_CAPACITY, _CAPACITY))
        self._latest: list[Floats] = []
        self._unrecorded: list[Floats] = []

    def guess(self, right_side: Floats) -> Floats | None:
        self._latest = [*self._latest[1 - _KEPT_WHEN_FULL :], np.zeros(_CAPACITY)]
        if not (count := self._count):
            return None
        products = self._products([right_side, *self._unrecorded])
        if self._unrecorded:
            self._gram[count - 1, :count] = self._gram[:count, count - 1] = products[1]
            self._unrecorded = []
        # The diagonal is 1. A little more keeps the weights small if the basis has grown dependent.
        gram = self._gram[:count, :count] + 1e-12 * np.eye(count)
        self._latest[-1][:count] = weights = np.linalg.solve(gram, products[0])
        return weights @ self._basis[:count]

    def _products(self, vectors: list[Floats]) -> Floats:
        """Of each with the basis, which is read from memory once: a piece of it stays in the cache."""
        stacked, products = np.array(vectors), np.zeros((len(vectors), self._count))
        for start in range(0, self._space.owned, _PIECE):
            products += stacked[:, start : start + _PIECE] @ self._basis[: self._count, start : start + _PIECE].T
        return self._space.total(products)

    def learn(self, correction: Floats, image: Floats) -> None:
        """Take in what had to be added to the last guess, and its product with the matrix."""
        if (energy := self._space.dot(correction, image)) > 0:
            if self._count == _CAPACITY:
                self._shrink()
            new, size = self._count, np.sqrt(energy)
            np.multiply(correction, 1 / size, out=self._basis[new])
            # Its row of the Gram matrix waits for the next pass over the basis.
            self._unrecorded = [image * (1 / size)]
            self._latest[-1][new], self._count = size, new + 1

    def _shrink(self) -> None:
        # With the Gram matrix as L L^T, the solutions' coordinates in an orthonormal basis are L^T times their own.
        values, vectors = np.linalg.eigh(self._gram)
        root = vectors * np.sqrt(values.clip(min=1e-12))
        rotation, triangle = np.linalg.qr(root.T @ np.array(self._latest).T)
        self._count = count = rotation.shape[1]
        combination = np.linalg.solve(root.T, rotation)
        self._basis[:count] = combination.T @ self._basis
        self._gram[:count, :count] = combination.T @ self._gram @ combination
        self._latest = list(np.pad(triangle.T, ((0, 0), (0, _CAPACITY - count))))
