"""Our own sparse routines, against SciPy and against their definitions."""

import numpy as np
import pytest
from scipy import sparse

from calorx.discrete.pattern import Pattern
from calorx.discrete.slices import Slices
from calorx.model.ordering import boxes
from calorx.solvers import incomplete

SIZES = [1, 7, 8, 9, 300]


def random_matrix(size, dominance=1.0):
    """Of a symmetric pattern with rows of many lengths, but not symmetric."""
    random = np.random.default_rng(size)
    coupled = random.random((size, size)) < 8 * random.random(size) / size
    dense = -random.random((size, size)) * (coupled | coupled.T)
    np.fill_diagonal(dense, 0)
    matrix = sparse.csr_array(dense + np.diag(0.1 - dominance * dense.sum(axis=1)))
    return matrix, Pattern(matrix.indptr, matrix.indices)


def preconditioner(matrix, pattern):
    """The matrix that the factors solve with."""
    factors, columns = incomplete.IncompleteFactors(pattern), np.eye(matrix.shape[0])
    factors.factorise(pattern, matrix.data)
    for column in columns:
        factors.solve(column)
    return np.linalg.inv(columns.T)


@pytest.mark.parametrize("size", SIZES)
def test_sliced_products_are_scipys(size):
    (matrix, pattern), vector, rows = random_matrix(size), np.cos(np.arange(size)), size - size // 3
    slices, (alone, first, second) = Slices.of_rows(pattern, rows), np.full((3, rows), np.nan)
    values = [slices.sliced(matrix.data), slices.sliced(matrix.data**2)]
    slices.multiply(values[:1], vector, [alone])
    slices.multiply(values, vector, [first, second])
    expected = [(own @ vector)[:rows] for own in (matrix, matrix, matrix.power(2))]
    assert np.array([alone, first, second]) == pytest.approx(np.array(expected), abs=1e-12)


@pytest.mark.parametrize("size", SIZES)
def test_a_sliced_matrix_is_added_back_once(size):
    matrix, pattern = random_matrix(size)
    slices, entries = Slices.of_rows(pattern, size), np.ones(matrix.nnz)
    slices.add_back(slices.sliced(matrix.data), 3, entries)
    assert entries == pytest.approx(1 + 3 * matrix.data, abs=1e-13)


@pytest.mark.parametrize("unit", [1, 1e-60, 1e60])
@pytest.mark.parametrize("size", SIZES)
def test_incomplete_factors_give_the_matrix_on_its_pattern(size, unit, monkeypatch):
    monkeypatch.setattr(incomplete, "_WINDOW", 64)
    matrix, pattern = random_matrix(size)
    product = preconditioner(unit * matrix, pattern) / unit
    assert product[matrix.nonzero()] == pytest.approx(matrix.data, abs=1e-5)


def test_the_factors_of_an_indefinite_matrix_are_shifted_to_definite():
    matrix, pattern = random_matrix(60, dominance=0.3)
    matrix = sparse.csr_array(matrix + matrix.T)
    product = preconditioner(matrix, pattern)
    assert product == pytest.approx(product.T, abs=1e-5)
    assert np.linalg.eigvalsh(matrix.toarray()).min() < 0 < np.linalg.eigvalsh(product).min()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_boxes_follow_a_graded_mesh(dimension):
    points = np.random.default_rng(0).random((5000, 3)) ** 3 * (np.arange(3) < dimension)
    counts = np.bincount(numbers := boxes(points, 50))
    assert counts.max() <= 50
    assert counts.mean() > 20
    # No box reaches into another.
    for number in range(len(counts)):
        own = points[numbers == number]
        assert ((points >= own.min(axis=0)) & (points <= own.max(axis=0))).all(axis=1).sum() == len(own)
