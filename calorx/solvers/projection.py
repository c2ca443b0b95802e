"""A first guess for a linear solve, from the solutions found before with the same matrix."""

import numpy as np

from calorx.arrays import Floats
from calorx.discrete.space import Space

_CAPACITY, _KEPT_WHEN_FULL = 24, 8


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

    def guess(self, right_side: Floats) -> Floats | None:
        self._latest = [*self._latest[1 - _KEPT_WHEN_FULL :], np.zeros(_CAPACITY)]
        if not (count := self._count):
            return None
        products = self._space.total(self._basis[:count] @ right_side)
        # The diagonal is 1. A little more keeps the weights small if the basis has grown dependent.
        gram = self._gram[:count, :count] + 1e-12 * np.eye(count)
        self._latest[-1][:count] = weights = np.linalg.solve(gram, products)
        return weights @ self._basis[:count]

    def learn(self, correction: Floats, image: Floats) -> None:
        """Take in what had to be added to the last guess, and its product with the matrix."""
        if self._count == _CAPACITY:
            self._shrink()
        new = self._count
        self._basis[new] = correction
        products = self._space.total(self._basis[: new + 1] @ image)
        if products[-1] > 0:
            size = np.sqrt(products[-1])
            self._basis[new] /= size
            self._gram[new, : new + 1] = self._gram[: new + 1, new] = np.append(products[:-1] / size, 1)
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
