"""Every cell type: patch test, order of convergence, and lumping. All references are manufactured solutions."""

from dataclasses import replace
from itertools import product
from math import factorial, prod

import numpy as np
import pytest
from support import SIDES, SOLVED_TYPES, grid, hot, sides, steady, transient

import calorx as cx
from calorx.discrete import loops
from calorx.forms.elements import shape_values
from calorx.forms.quadrature import rule
from calorx.geometry.mapping import Mapping
from calorx.meshes.cells import CELL_TYPES

SLOPES = np.array([3.0, -2.0, 5.0])


def distorted(mesh):
    """Inner nodes are shaken, mid-edge ones too, so that second-order cells are curved. Some cells are mirrored."""
    inner = np.ones(len(mesh.nodes), dtype=bool)
    inner[mesh.nodes_of(np.concatenate([mesh.cell_groups[name] for name in sides(mesh)]))] = False
    kind = next(mesh.body()).kind
    shake = np.random.default_rng(1).uniform(-1, 1, mesh.nodes.shape) * (np.arange(3) < mesh.dimension)
    rows = mesh.cells[kind.name].copy()
    rows[::3] = rows[::3][:, kind.mirrored]
    return replace(
        mesh,
        nodes=mesh.nodes + inner[:, None] * shake * (0.05 if kind.order == 1 else 0.01),
        cells={**mesh.cells, kind.name: rows},
    )


@pytest.mark.parametrize("cell_type", SOLVED_TYPES)
def test_a_linear_field_is_exact_on_a_distorted_mesh(cell_type):
    mesh = distorted(grid(cell_type))
    slopes = SLOPES * (np.arange(3) < mesh.dimension)
    exact = "7 + " + " + ".join(f"{slope}*{axis}" for slope, axis in zip(slopes, "xyz"))
    loads = [hot("left", exact), cx.Exchange(on="right", h=4, ambient=f"{exact} + {2 * slopes[0] / 4}")]
    loads += [
        cx.Flux(on=name, value=2 * slopes[axis] * (2 * end - 1))
        for name, (axis, end) in SIDES.items()
        if 0 < axis < mesh.dimension
    ]
    result = cx.solve(steady(mesh, *loads, conductivity=2))
    assert result.temperature() == pytest.approx(7 + mesh.nodes @ slopes, abs=1e-10)
    points = np.random.default_rng(2).uniform(0, 1, (40, 3)) * (slopes != 0)
    assert result.temperature(at=points) == pytest.approx(7 + points @ slopes, abs=1e-9)
    for flux in (
        result.flux(),
        result.flux(at=points),
        result.flux(at=mesh.nodes),
        *result.flux_at_gauss_points().values(),
        *result.flux_in_cells().values(),
    ):
        assert np.abs(flux + 2 * slopes).max() < 1e-7


def l2_error(result, exact):
    """By a rule of its own, since the solver's Gauss points are where the error is unusually small."""
    import basix

    block = next(result.mesh.body())
    points, weights = basix.make_quadrature(basix.CellType[block.kind.shape], 7)
    mapping = Mapping(result.mesh.nodes, block, points)
    error = mapping.values(result.temperature()) - exact(mapping.positions)
    return np.sqrt((error**2 * mapping.weights(weights, block.kind.dimension, False)).sum())


@pytest.mark.parametrize("cell_type", SOLVED_TYPES)
def test_the_error_falls_at_the_order_of_the_element(cell_type):
    kind, errors = CELL_TYPES[cell_type], []
    wave = np.array([2.0, 1.5, 1.0])[: kind.dimension]
    field = f"sin({' + '.join(f'{k}*{axis}' for k, axis in zip(wave, 'xyz'))})"
    for count in (3, 6):
        mesh = grid(cell_type, count)
        result = cx.solve(steady(mesh, hot(sides(mesh), field), cx.Source(value=f"{wave @ wave} * {field}")))
        errors.append(l2_error(result, lambda x: np.sin(x[..., : kind.dimension] @ wave)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(kind.order + 1, abs=0.2)


@pytest.mark.parametrize("cell_type", ["SEG3", "TRIA6", "QUAD8"])
def test_axisymmetry_is_exact_for_a_parabola(cell_type):
    mesh = grid(cell_type)
    result = cx.solve(
        steady(mesh, cx.Exchange(on="right", h=2, ambient=0), cx.Source(value=4), geometry="axisymmetric")
    )
    assert result.temperature() == pytest.approx(2 - mesh.nodes[:, 0] ** 2, abs=1e-10)
    assert result.heat_flow()["right"] == pytest.approx(-4 * np.pi)


@pytest.mark.parametrize("cell_type", SOLVED_TYPES)
def test_shape_functions_are_nodal(cell_type):
    kind = CELL_TYPES[cell_type]
    assert shape_values(kind, kind.reference) == pytest.approx(np.eye(kind.node_count), abs=1e-12)


@pytest.mark.parametrize(("cell_type", "degree"), [("TRIA3", 2), ("TRIA6", 4), ("TETRA4", 2), ("TETRA10", 5)])
def test_simplex_rules_have_their_degree(cell_type, degree):
    points, weights = rule(CELL_TYPES[cell_type])
    for powers in product(range(degree + 1), repeat=points.shape[1]):
        if sum(powers) <= degree:
            exact = prod(map(factorial, powers)) / factorial(sum(powers) + len(powers))
            assert weights @ np.prod(points**powers, axis=1) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize("cell_type", ["TRIA3", "TRIA6", "QUAD9", "TETRA10", "PENTA18", "HEXA27", "PYRAM5"])
def test_lumped_capacity_is_diagonal_positive_and_whole(cell_type):
    problem = transient(
        grid(cell_type, 2),
        time={"initial": 0, "steps": [(1, 1)], "mass": "lumped"},
        material={"conductivity": 1, "heat_capacity": 3},
    )
    with cx.Discretisation(problem) as body:
        matrix = body.capacity_matrix().convert("dense").getDenseArray().copy()
    assert np.diag(matrix).min() > 0
    assert matrix.sum() == pytest.approx(3)
    assert np.abs(matrix - np.diag(np.diag(matrix))).max() < 1e-7 * matrix.max()


@pytest.mark.parametrize("cell_type", ["QUAD8", "HEXA20", "PENTA15", "PYRAM13"])
def test_cells_that_cannot_be_lumped_get_a_remedy(cell_type):
    problem = transient(grid(cell_type, 1), hot(), time={"initial": 0, "steps": [(1, 1)], "mass": "lumped"})
    with pytest.raises(cx.InputError, match=f"{cell_type} cells cannot be lumped.*order = 1"):
        cx.solve(problem)
    assert cx.solve(replace(problem, order=1 if cell_type == "PYRAM13" else 2)).summary[
        "temperature_max"
    ] == pytest.approx(100)


LONG_TABLE = cx.Table(T=np.linspace(0, 200, 30), values=np.linspace(1, 3, 30) ** 2)
MATERIALS = {
    "fixed": {"conductivity": "1 + (x + 1)^1.5", "heat_capacity": "3 + y^2"},
    "one term sampled": {"conductivity": LONG_TABLE, "enthalpy": "3*T + 0.01*T^2"},
    "both sampled": {"conductivity": LONG_TABLE, "heat_capacity": LONG_TABLE},
}


@pytest.mark.parametrize("cell_type", ["TRIA3", "TETRA4", "HEXA8", "TETRA10"])
@pytest.mark.parametrize("material", MATERIALS)
def test_the_batched_loop_gives_what_dolfinx_gives(cell_type, material, monkeypatch):
    problem = transient(
        distorted(grid(cell_type)),
        hot(),
        cx.Radiation(on="right", emissivity=0.5, ambient=20),
        time={"initial": 20, "steps": [(0.2, 2)]},
        material=MATERIALS[material],
    )
    plain = cx.solve(problem)
    monkeypatch.setattr(loops, "BATCHED_FROM", 0)
    batched = cx.solve(problem)
    assert batched.temperature() == pytest.approx(plain.temperature(), abs=1e-10)
    assert batched.summary["solver"]["newton_iterations"] == plain.summary["solver"]["newton_iterations"]
